//! Takes one wave of a stand-in problem through any device.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use super::family::Family;
use crate::api::failure::{Result, failure};
use crate::backend::device::{Device, Ends, Monitor, Outcome, Pass, PatchRun, Paused, Team, Totals, WaveRunner};
use crate::fit::model::FittedModel;
use crate::model::space::Region;
use crate::model::target::Target;
use crate::numerics::linalg::normals;
use crate::scheme::TransitionPolicy;
use crate::scheme::schedule::{Schedule, Transition};
use crate::scheme::{Scheme, stream};
use crate::stats::histogram::BinCounts;
use crate::stats::sums::RegionStatistics;
use crate::stats::tally::{self, Tally};

/// The most pixels that have sums and histograms, which take 64 times the room of a draw.
const RECORDED: usize = 256;

pub(super) struct StandIn {
    pub model: FittedModel,
    scheme: Scheme,
    policy: TransitionPolicy,
}

pub(super) struct Wave {
    /// Its number among the bases of the prior.
    pub basis: usize,
    pub transition: Transition,
    /// The chains of each team. The first team has one patch, and the others another if there is one.
    pub teams: Vec<Range<u32>>,
    pub burn_in: u32,
    pub thin: u32,
    pub draws: u32,
    /// Whether draws and histograms are kept.
    pub is_watched: bool,
}

/// What came of a wave.
pub(super) struct Trial {
    /// The pixels of each draw of each chain, in order.
    pub draws: Vec<f32>,
    pub totals: Vec<Totals>,
    pub counts: Vec<BinCounts>,
    pub seconds: f64,
}

#[derive(Default)]
pub(super) struct Watcher {
    is_watching: bool,
    draws: Mutex<BTreeMap<(usize, u32, u32), Vec<f32>>>,
}

impl Watcher {
    /// Takes the `teams` from their start to their end.
    pub fn run(&self, runner: &mut dyn WaveRunner, teams: &[Team]) -> Result<Vec<Totals>> {
        let chains = teams.iter().map(|team| team.chains.len()).sum();
        match runner.run(teams, vec![Paused::default(); chains], chains, self)? {
            Outcome::Finished(totals) => Ok(totals),
            Outcome::TooLarge(_) => Err(failure!(Unsupported, "the GPU is out of memory")),
            Outcome::Paused(..) => unreachable!("the watcher asks for no pause"),
        }
    }
}

impl Monitor for Watcher {
    fn advanced(&self, _team: usize, _steps: u64) {}

    fn should_pause(&self) -> bool {
        false
    }

    fn next_wanted(&self, _team: usize, _chain: u32, draw: u32) -> Option<u32> {
        self.is_watching.then_some(draw)
    }

    fn observe(&self, team: usize, chain: u32, draw: u32, pixels: &[f32]) {
        self.draws.lock().unwrap_or_else(PoisonError::into_inner).insert((team, chain, draw), pixels.to_vec());
    }
}

/// Of some planes. The slots that fill up the last chunk are no pixels, and each back end leaves its own values in them.
pub(super) fn only_pixels(Target { layout, .. }: &Target, planes: &[f32]) -> Vec<f32> {
    planes.chunks(layout.plane()).flat_map(|plane| &plane[..layout.patch_sides().iter().product()]).copied().collect()
}

impl StandIn {
    pub fn new(family: &Family) -> Result<Self> {
        let (problem, settings) = family.stand_in()?;
        let lambdas =
            |target: &Target| target.prior.bands.lambdas(settings.lambda.unwrap_or(1.0), settings.lambda_ratio);
        let mut model = FittedModel::with_lambdas(&problem, &settings, settings.wavelets.len().max(1), lambdas)?;
        if family.is_centred {
            model = model.centred_on(|slots| normals(slots, 4))?;
        }
        Ok(Self {
            policy: family.policy,
            scheme: Scheme::new(model.target(), &settings, model.stiffness_at(1))?,
            model,
        })
    }

    pub fn target(&self) -> &Target {
        self.model.target()
    }

    pub fn pass(&self, fills_histograms: bool, pooling: Option<f64>) -> Pass<'_> {
        let (lowered, key) = (&self.model.lowered, stream::key(0x1234_5678_9abc, 1));
        Pass { lowered, scheme: &self.scheme, key, policy: self.policy, fills_histograms, pooling }
    }

    /// Of a corner that reaches into two tiles.
    pub fn tally(&self) -> Tally {
        let space = self.target().space;
        let [_, height, width] = space.sides;
        let rows = height.min(4);
        let region = Region { spans: [0..1, 0..rows, 0..width.min(RECORDED / rows)], space };
        let ranges = vec![tally::Range { centre: 0.3, inverse_span: 0.7 }; region.values()];
        Tally::new(region, ranges)
    }

    pub fn run(&self, device: &dyn Device, wave: &Wave) -> Result<Trial> {
        let mut statistics = RegionStatistics::from(self.tally());
        let teams = self.line_up(wave, &statistics.tally);
        let watcher = Watcher { is_watching: wave.is_watched, ..Watcher::default() };
        let mut region = device.begin(self.target(), self.policy, 0)?;
        let mut runner = region.pass(self.pass(wave.is_watched, None), &mut statistics)?;
        let clock = Instant::now();
        let totals = watcher.run(&mut *runner, &teams)?;
        let seconds = clock.elapsed().as_secs_f64();
        runner.settle(&mut statistics, &mut Ends::new())?;
        let histograms = &statistics.tally.histograms;
        let watched = watcher.draws.into_inner().unwrap_or_else(PoisonError::into_inner);
        let draws = watched.values().flat_map(|draw| only_pixels(self.target(), draw)).collect();
        let counts = (0..histograms.len()).map(|index| *histograms.at(index)).collect();
        Ok(Trial { draws, totals, counts, seconds })
    }

    fn line_up(&self, wave: &Wave, tally: &Tally) -> Vec<Team> {
        let Wave { burn_in, thin, draws, transition, .. } = *wave;
        let first_tempering = if self.scheme.can_temper() && !transition.is_direct() { 0.4 } else { 1.0 };
        let schedule = Schedule { burn_in, thin, draws, batch: 2, first_tempering, friction: 0.05, transition };
        let patch_run =
            |&key| PatchRun::alone(self.model.with_hole_factor(self.model.build(key), transition), tally, schedule, 3);
        let runs: Vec<_> = self.target().patches(wave.basis, &tally.region).iter().take(2).map(patch_run).collect();
        // Every other team goes on from given coefficients.
        let team = |(number, chains): (usize, &Range<u32>)| {
            let run = runs[number.min(runs.len() - 1)].clone();
            let start = (number % 2 == 1).then(|| Arc::new(run.patch.data.guess.to_vec()));
            Team { run, chains: chains.clone(), family: None, start }
        };
        wave.teams.iter().enumerate().map(team).collect()
    }
}
