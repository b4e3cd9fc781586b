//! Takes one wave of a stand-in problem through any device.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use super::family::Family;
use crate::api::failure::{Result, failure};
use crate::backend::cpu::record::Frame;
use crate::backend::device::{Device, Monitor, Outcome, Pass, PatchRun, Paused, Team, Totals};
use crate::model::linalg::normals;
use crate::model::space::Region;
use crate::model::target::Target;
use crate::run::patches::Patches;
use crate::scheme::Manner;
use crate::scheme::schedule::{Motion, Schedule};
use crate::scheme::{Scheme, stream};
use crate::stats::histogram::{BinCounts, Histograms};
use crate::stats::tally::{self, Tally};

/// The most pixels that have sums and histograms, which take 64 times the room of a draw.
const RECORDED: usize = 256;

pub(super) struct StandIn {
    pub patches: Patches,
    scheme: Scheme,
    manner: Manner,
}

pub(super) struct Wave {
    /// Its number among the bases of the prior.
    pub basis: usize,
    pub motion: Motion,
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

struct Watcher {
    is_watching: bool,
    draws: Mutex<BTreeMap<(usize, u32, u32), Vec<f32>>>,
}

impl Monitor for Watcher {
    fn advanced(&self, _steps: u64) {}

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

impl StandIn {
    pub fn new(family: &Family) -> Result<Self> {
        let (problem, settings) = family.stand_in()?;
        let lambdas =
            |target: &Target| target.prior.bands.lambdas(settings.lambda.unwrap_or(1.0), settings.lambda_ratio);
        let mut patches = Patches::with_lambdas(&problem, &settings, settings.wavelets.len().max(1), lambdas)?;
        if family.is_centred {
            patches = patches.centred_on(|slots| normals(slots, 4))?;
        }
        Ok(Self {
            manner: family.manner,
            scheme: Scheme::new(patches.target(), &settings, patches.stiffness_at(1))?,
            patches,
        })
    }

    pub fn target(&self) -> &Target {
        self.patches.target()
    }

    pub fn run(&self, device: &dyn Device, wave: &Wave) -> Result<Trial> {
        let region = self.recorded();
        let histograms = Histograms::new(region.values());
        let ranges = vec![tally::Range { centre: 0.3, inverse_span: 0.7 }; region.values()];
        let (teams, from) = self.line_up(wave, &Tally::new(region, ranges));
        let watcher = Watcher { is_watching: wave.is_watched, draws: Mutex::default() };
        let mut runner = device.begin(Pass {
            lowered: &self.patches.lowered,
            scheme: &self.scheme,
            key: stream::key(0x1234_5678_9abc, 1),
            histograms: wave.is_watched.then_some(&histograms),
            manner: self.manner,
        })?;
        let clock = Instant::now();
        let totals = match runner.run(&teams, from, &watcher)? {
            Outcome::Finished(totals) => totals,
            Outcome::TooLarge(_) => return Err(failure!(Unsupported, "the GPU is out of memory")),
            Outcome::Paused(_) => unreachable!("the watcher asks for no pause"),
        };
        let seconds = clock.elapsed().as_secs_f64();
        runner.settle()?;
        let watched = watcher.draws.into_inner().unwrap_or_else(PoisonError::into_inner);
        // The slots that fill up the last chunk are no pixels, and each back end leaves its own values in them.
        let layout = &self.target().layout;
        let planes = watched.values().flat_map(|draw| draw.chunks(layout.plane()));
        let draws = planes.flat_map(|plane| &plane[..layout.patch_sides().iter().product()]).copied().collect();
        let counts = (0..histograms.len()).map(|index| *histograms.at(index)).collect();
        Ok(Trial { draws, totals, counts, seconds })
    }

    /// The teams of the wave, and where their chains start.
    fn line_up(&self, wave: &Wave, tally: &Tally) -> (Vec<Team>, Vec<Paused>) {
        let Wave { burn_in, thin, draws, motion, .. } = *wave;
        let first_tempering = if self.scheme.can_temper() && !motion.is_direct() { 0.4 } else { 1.0 };
        let schedule = Schedule { burn_in, thin, draws, batch: 2, first_tempering, friction: 0.05, motion };
        let patch_run = |&key| {
            let patch = self.patches.build_for(key, motion);
            Arc::new(PatchRun { frame: Frame::new(tally, &patch.data.sources), patch, schedule, weight: 3 })
        };
        let runs: Vec<_> = self.target().patches(wave.basis, &tally.region).iter().take(2).map(patch_run).collect();
        // Every other team goes on from given coefficients.
        let team = |(number, chains): (usize, &Range<u32>)| {
            let run = runs[number.min(runs.len() - 1)].clone();
            let start = (number % 2 == 1).then(|| Arc::new(run.patch.data.guess.to_vec()));
            Team { run, chains: chains.clone(), start }
        };
        let chains = wave.teams.iter().map(Range::len).sum();
        (wave.teams.iter().enumerate().map(team).collect(), vec![Paused::default(); chains])
    }

    /// A corner that reaches into two tiles.
    fn recorded(&self) -> Region {
        let space = self.target().space;
        let [_, height, width] = space.sides;
        let rows = height.min(4);
        Region { spans: [0..1, 0..rows, 0..width.min(RECORDED / rows)], space }
    }
}
