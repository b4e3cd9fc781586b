//! Searches for the settings at which each sampler with one step size reaches an accurate deviation map soonest.
//!
//! A candidate runs once, on the whole image, or on the tiles under a strip of a large one. Its sums are kept stretch by stretch, so that this
//! one run scores every length and every burn-in. It is dropped when it costs more than the best or levels off.

use hld_gpu_chart::{Axis, Figure, GREY, Panel, Plot, Series};
use serde::Serialize;
use serde_json::json;

use super::ensemble::{Ensemble, Reference, Sums};
use super::findings::{Findings, OVERVIEW};
use super::lab::Lab;
use super::ladder;
use super::samplers::colour_of;
use super::scene::{self, Damage, ImageOptions, Scene};
use super::table::{Table, short};
use super::tuning::{SHIFTS, STARTS, Tuning};
use crate::api::failure::ensure;
use crate::model::space::Region;
use crate::{Error, Result, Sampler, Settings};

/// A candidate is scored whenever it has grown by this factor.
const GROWTH: f64 = 1.15;
/// The width of the strip, and the widest image that is searched whole, in pixels.
const STRIP: usize = 16;
const WHOLE: usize = 64;
/// A start that is unstable is shortened by half at most so often.
const MOST_HALVINGS: i32 = 12;
const COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("gamma", "gamma"),
    ("step", "step"),
    ("chains", "chains"),
    ("burn_in_share", "burn-in share"),
    ("steps_to_goal", "steps to the goal"),
    ("std_error_percent", "last error, %"),
    ("candidates", "candidates"),
];

impl Tuning {
    pub(super) fn settings(&self, scene: &Scene) -> Settings {
        let unit = scene.time_unit();
        Settings {
            sampler: self.sampler,
            gamma: self.gamma.map(|gamma| gamma * unit),
            step: Some(self.step * unit),
            chains: Some(self.chains),
            // Rare enough that recording takes little time, and often enough that it loses little.
            thin: Some(match self.sampler {
                Sampler::Skrock => 4,
                Sampler::HldKinetic | Sampler::Hld | Sampler::Gibbs | Sampler::Myula | Sampler::Pgld => 16,
            }),
            ..scene.settings.clone()
        }
    }
}

/// A candidate that has run.
#[derive(Serialize)]
struct Trial {
    /// With the burn-in that served it best.
    tuning: Tuning,
    steps_to_goal: Option<f64>,
    /// The gradient steps, and the error at the best burn-in. Empty if it diverged.
    errors: Vec<(f64, f64)>,
}

impl Trial {
    fn last_error(&self) -> f64 {
        self.errors.last().map_or(f64::INFINITY, |&(_, error)| error)
    }

    fn has_levelled(&self) -> bool {
        let Some(&last) = self.errors.last() else { return false };
        self.errors.iter().rfind(|point| point.0 <= last.0 / 4.0).is_some_and(|&before| ladder::is_floor(before, last))
    }

    /// Less is better.
    fn score(&self) -> (f64, f64) {
        (self.steps_to_goal.unwrap_or(f64::INFINITY), self.last_error())
    }
}

struct Search<'a> {
    scene: &'a Scene,
    window: &'a Region,
    reference: &'a Reference,
}

/// The pixels on which candidates are scored. A strip from top to bottom meets more kinds of scenery than a square does.
pub(super) fn window(scene: &Scene) -> Region {
    let space = scene.patches.target().space;
    let [_, height, width] = space.sides;
    match scene.damage {
        Damage::Inpaint if height > 1 && width > WHOLE => {
            Region { spans: [0..1, 0..height, scene::middle(width, STRIP)], space }
        }
        Damage::Inpaint | Damage::Deconvolve => space.whole(),
    }
}

/// The candidates of each sampler, the best first. `reference` is of the [`window`].
fn search(lab: &Lab, scene: &Scene, reference: &Reference) -> Result<Vec<Vec<Trial>>> {
    let search = Search { scene, window: &window(scene), reference };
    let mut found = Vec::<Vec<Trial>>::new();
    for (index, start) in STARTS.into_iter().enumerate() {
        // SK-ROCK with one stage is all but MYULA, so a candidate that takes longer than MYULA's best is of no use.
        let myula = found.iter().map(|trials| &trials[0]).find(|best| best.tuning.sampler == Sampler::Myula);
        let most = myula.filter(|_| start.sampler == Sampler::Skrock).and_then(|best| best.steps_to_goal);
        found.push(search.descend(&lab.part(index, STARTS.len()), start, most.unwrap_or(scene.max_steps as f64))?);
    }
    Ok(found)
}

/// The best settings of each sampler, with the table of them.
pub(super) fn best(lab: &Lab, scene: &Scene, reference: &Reference) -> Result<(Vec<Tuning>, Table)> {
    let found = search(lab, scene, reference)?;
    Ok((found.iter().map(|trials| trials[0].tuning).collect(), table(&found)))
}

fn table(found: &[Vec<Trial>]) -> Table {
    let mut table = Table::new("best", "The best settings; gamma and step in units of 1 / (beta lambda²)", COLUMNS);
    for trials in found {
        let best @ Trial { tuning, steps_to_goal, .. } = &trials[0];
        let Tuning { gamma, step, chains, burn_in_share, .. } = tuning;
        table.push(json!([
            tuning.sampler,
            gamma,
            step,
            chains,
            burn_in_share,
            steps_to_goal,
            100.0 * best.last_error(),
            trials.len()
        ]));
    }
    table
}

pub(super) fn run(lab: &Lab, options: &ImageOptions) -> Result<Findings> {
    let scene = Scene::new(&lab.part(0, 40), options)?;
    let Region { spans: [_, rows, columns], space } = window(&scene);
    let reference = Reference::new(&lab.part(0, 20), &scene, &window(&scene))?;
    let found = search(lab, &scene, &reference)?;
    let panels = found.iter().map(|trials| panel(trials, scene.goal)).collect();
    Ok(Findings {
        caption: scene.caption(),
        settings: json!({
            "problem": scene.describe(), "max_steps": scene.max_steps, "goal": scene.goal,
            "window": {"rows": rows, "columns": columns, "image_width": space.sides[2], "channels": space.channels},
            "reference": {"steps": reference.steps, "errors": reference.noise},
        }),
        tables: vec![table(&found)],
        details: json!(Vec::from_iter(found.iter().flatten())),
        figures: vec![(OVERVIEW, Figure::new("The search for the best steps", STARTS.len(), panels))],
        ..Findings::default()
    })
}

impl Search<'_> {
    /// A compass search in factors of 2 and then of √2, and a try of twice the chains. The best trial comes first.
    fn descend(&self, lab: &Lab, start: Tuning, most: f64) -> Result<Vec<Trial>> {
        let mut trials = Vec::<Trial>::new();
        let mut tried = Vec::new();
        // A place is `gamma` and the step in half octaves from the start, and the chains.
        let mut improves = |place: (i32, i32, usize)| -> Result<bool> {
            if tried.contains(&place) {
                return Ok(false);
            }
            tried.push(place);
            let scaled = |value: f64, halves: i32| value * (f64::from(halves) / 2.0).exp2();
            let gamma = start.gamma.map(|gamma| scaled(gamma, place.0));
            let step = scaled(start.step, place.1);
            let most = trials.first().and_then(|best| best.steps_to_goal).unwrap_or(most);
            lab.report(start.sampler, 1.0 - 0.9f64.powi(trials.len() as i32))?;
            let trial = self.try_out(lab, Tuning { gamma, step, chains: place.2, ..start }, most)?;
            let is_best = !trial.errors.is_empty() && trials.first().is_none_or(|best| trial.score() < best.score());
            trials.insert(if is_best { 0 } else { trials.len() }, trial);
            Ok(is_best)
        };
        let compass = [(0, 1), (0, -1), (-1, 0), (1, 0), (1, 1), (-1, -1)];
        let compass = &compass[..if start.gamma.is_some() { compass.len() } else { 2 }];
        // The bias of SK-ROCK jumps with its number of stages, which leaves local optima. So it looks further round.
        let around = (-2..=2).flat_map(|across| (-3..=3).map(move |up| (across, up)));
        let around = Vec::from_iter(around.filter(|_| start.sampler == Sampler::Skrock));
        let mut best = (0, 0, start.chains);
        while !improves(best)? {
            best.1 -= 2;
            ensure!(best.1 >= -2 * MOST_HALVINGS, Data, "{} is unstable at every step that was tried", start.sampler);
        }
        for (stride, moves) in [(2, compass), (1, compass), (1, &around)] {
            let mut untried = moves.iter();
            while let Some((across, up)) = untried.next() {
                let place = (best.0 + stride * across, best.1 + stride * up, best.2);
                if improves(place)? {
                    (best, untried) = (place, moves.iter());
                }
            }
        }
        improves((best.0, best.1, 2 * best.2))?;
        lab.note(format!("{}, the best of {}", describe(&trials[0]), trials.len()));
        Ok(trials)
    }

    /// Runs a candidate until it reaches the goal or has taken `most` gradient steps.
    fn try_out(&self, lab: &Lab, tuning: Tuning, most: f64) -> Result<Trial> {
        let mut trial = Trial { tuning, steps_to_goal: None, errors: Vec::new() };
        match self.score(lab, &mut trial, most) {
            // The step is too long to be stable, or for the stages that skrock may take.
            Err(Error::Diverged(_) | Error::Setting(_)) => trial.errors.clear(),
            outcome => outcome?,
        }
        Ok(trial)
    }

    fn score(&self, lab: &Lab, trial: &mut Trial, most: f64) -> Result<()> {
        let copies = 0..(trial.tuning.chains / SHIFTS) as u32;
        let mut ensemble = Ensemble::new(self.scene, self.window, &trial.tuning.settings(self.scene), copies)?;
        let last_step = (most / ensemble.cost(1) as f64).ceil() as u32;
        let mut stretches: Vec<(u32, Sums)> = Vec::new();
        while trial.steps_to_goal.is_none() && !trial.has_levelled() && ensemble.steps < last_step {
            let first = ensemble.steps;
            let length = ((f64::from(first) * (GROWTH - 1.0)) as u32).min(last_step - first).max(16);
            let mut sums = ensemble.advance(lab, length)?;
            stretches.push((first, sums.clone()));
            let mut error = self.reference.errors(&ensemble.maps(&sums)).std;
            let mut burn_in = first;
            for (first, earlier) in stretches.iter().rev().skip(1) {
                sums = sums.add(earlier);
                let longer = self.reference.errors(&ensemble.maps(&sums)).std;
                if longer < error {
                    (error, burn_in) = (longer, *first);
                }
            }
            let point = (ensemble.cost(ensemble.steps) as f64, error);
            trial.tuning.burn_in_share = f64::from(burn_in) / f64::from(ensemble.steps);
            if error <= self.scene.goal {
                trial.steps_to_goal = Some(
                    trial.errors.last().map_or(point.0, |&before| ladder::crossing(before, point, self.scene.goal)),
                );
            }
            trial.errors.push(point);
        }
        Ok(())
    }
}

fn name(Tuning { gamma, step, chains, .. }: Tuning) -> String {
    let gamma = gamma.map(|gamma| format!("gamma {}, ", short(gamma))).unwrap_or_default();
    format!("{gamma}step {}, {chains} chains", short(step))
}

fn describe(trial: &Trial) -> String {
    let outcome = match (trial.steps_to_goal, trial.errors.last()) {
        (Some(steps), _) => format!("at the goal after {steps:.0} steps"),
        (_, Some((steps, error))) => format!("{:.2}% after {steps:.0} steps", 100.0 * error),
        _ => "unstable".into(),
    };
    format!("{}, {}: {outcome}", trial.tuning.sampler, name(trial.tuning))
}

fn panel(trials: &[Trial], goal: f64) -> Panel {
    let best = &trials[0];
    let sampler = trials[0].tuning.sampler;
    let curve = |trial: &Trial| {
        let late = trial.errors.iter().filter(|(steps, _)| *steps >= ladder::FIRST_STEPS as f64);
        late.map(|&(steps, error)| (steps, 100.0 * error)).collect()
    };
    let plot = Plot::new(&sampler.to_string(), Axis::log("gradient steps"), Axis::log("error of the deviation map, %"));
    let others = trials[1..].iter().map(|trial| Series::line("", [200, 203, 208], curve(trial)));
    let plot = others.fold(plot.sized(560, 500), Plot::with).with(Series::horizontal("", GREY, 100.0 * goal));
    plot.with(Series::line(&name(best.tuning), colour_of(sampler), curve(best))).into()
}
