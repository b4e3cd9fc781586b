//! From older records to the newest. The defaults and rules here are those of the release that wrote the format, and
//! must not follow the rest of the program.

use serde_json::json;

use super::{v1, v2, v3, v8};
use crate::api::problem::Measurement;
use crate::model::space::Space;
use crate::{Effort, NoiseModel, Problem, Psf, Task, Wavelet};

/// Before format 6, the curvatures under every blur had this shape.
pub(crate) const FLATTENING: f32 = 0.45;

/// Before format 8, the adaptive prior lay about its guide only in a blurred volume and under a linear instrument.
pub(crate) fn prior_7(has_guide: bool, problem: &Problem) -> v8::Prior {
    let is_centred = match problem.measurement {
        Measurement::Blur(_) => Space::of_image(problem.shape()).is_volume(),
        Measurement::Linear(_) => true,
        Measurement::Identity | Measurement::Design { .. } | Measurement::Custom(_) => false,
    };
    v8::Prior { is_centred: has_guide && is_centred, ..v8::Prior::default() }
}

/// Before format 8, every run was thorough.
pub(crate) fn share_7(mut header: v2::ShareHeader) -> v2::ShareHeader {
    header.identity.settings.insert("effort".into(), json!("thorough"));
    header.summary.settings.effort = Some(Effort::Thorough);
    header
}

pub(crate) fn checkpoint_7(mut header: v3::CheckpointHeader) -> v3::CheckpointHeader {
    header.identity.settings.insert("effort".into(), json!("thorough"));
    header.setup.defaulted.push("effort".into());
    header
}

/// Before format 5, no step was Metropolis-adjusted.
pub(crate) fn share_4(mut header: v2::ShareHeader) -> v2::ShareHeader {
    header.identity.settings.insert("metropolis".into(), json!(false));
    header
}

pub(crate) fn checkpoint_4(mut header: v3::CheckpointHeader) -> v3::CheckpointHeader {
    header.identity.settings.insert("metropolis".into(), json!(false));
    header.setup.defaulted.push("metropolis".into());
    header
}

/// Before format 4 the noise was white, and a regression had one penalty for all columns.
fn settings_3() -> v1::Fields {
    let unset = ["gain", "offset", "read_noise", "saturation"].map(|name| (name, json!(null)));
    let set = [("noise", json!("white")), ("positive", json!(false)), ("unscaled", json!(true))];
    unset.into_iter().chain(set).map(|(name, value)| (name.to_owned(), value)).collect()
}

pub(crate) fn share_3(mut header: v2::ShareHeader) -> v2::ShareHeader {
    header.identity.settings.extend(settings_3());
    header.summary.settings.noise = NoiseModel::White;
    header.summary.settings.unscaled = true;
    header
}

pub(crate) fn checkpoint_3(mut header: v3::CheckpointHeader) -> v3::CheckpointHeader {
    header.identity.settings.extend(settings_3());
    header.setup.defaulted.extend(settings_3().keys().cloned());
    header
}

/// Before format 3, every run was plain.
pub(crate) fn share_2(mut header: v2::ShareHeader) -> v2::ShareHeader {
    header.identity.settings.insert("plain".into(), json!(true));
    header.summary.settings.plain = true;
    header
}

pub(crate) fn checkpoint_2(old: v2::CheckpointHeader) -> v3::CheckpointHeader {
    let v2::CheckpointHeader { mut identity, mut setup, state, paused, has_maps, finished_regions } = old;
    identity.settings.insert("plain".into(), json!(true));
    setup.defaulted.push("plain".into());
    let courses = |plan: &[v1::PatchPlan]| vec![v3::Course { motion: v3::Motion::Plain, earlier: (0, 0) }; plan.len()];
    let (plan, history) = (courses(&state.plan), courses(&state.history));
    let state = v3::RunState { base: state, plan, history, repeat: 0, is_continued: false, direct_updates: 0 };
    let (nestings, ends) = (Vec::new(), Vec::new());
    v3::CheckpointHeader { identity, setup, state, paused, has_maps, finished_regions, nestings, ends }
}

pub(crate) fn share_1(old: v1::ShareHeader) -> v2::ShareHeader {
    let v1::ShareHeader { mut identity, mut summary, units, totals, regions } = old;
    identity.settings.insert("wavelets".into(), json!([]));
    summary.bases = bases(summary.task, &identity.settings);
    v2::ShareHeader {
        identity,
        named_settings: vec![Vec::new(); summary.warnings.len()],
        summary,
        units,
        totals,
        regions,
    }
}

/// `problem` is the one that the checkpoint is of.
pub(crate) fn checkpoint_1(old: v1::CheckpointHeader, problem: &Problem) -> v2::CheckpointHeader {
    let v1::CheckpointHeader { mut identity, state, paused, has_maps, finished_regions } = old;
    // `--wavelet haar` now goes here, and a command that says so must still match.
    let wavelets = if identity.settings.get("wavelet") == Some(&json!("haar")) { json!(["haar"]) } else { json!([]) };
    identity.settings.insert("wavelets".into(), wavelets);
    v2::CheckpointHeader { setup: setup(&identity, problem), identity, state, paused, has_maps, finished_regions }
}

fn setup(identity: &v1::Identity, problem: &Problem) -> v2::Setup {
    let v1::Identity { settings, choices, .. } = identity;
    let space = Space::of_image(problem.shape());
    let is_signal = space.dimensions() == 1;
    let shifts = shifts(choices.shifts, choices.levels, is_signal);
    let psf = problem.psf_in_space();
    let setting = |name: &str| settings.get(name).and_then(|value| value.as_str()).unwrap_or_default();
    let is_pointwise = matches!(problem.task, Task::Inpaint | Task::Denoise);
    let tiled = is_pointwise && setting("wavelet") == "haar" && !is_signal && (1..=5).contains(&choices.levels);

    let block = 1usize << choices.levels;
    let round = |size: usize| size.next_multiple_of(block);
    let for_fft = psf.as_ref().is_some_and(|psf| setting("sampler") == "gibbs" || has_many_taps(psf, is_signal));
    let side = |axis: usize| {
        let len = space.sides[axis];
        let reach = psf.as_ref().map_or(0, |psf| [0, psf.height / 2, psf.width / 2][axis]);
        let for_haar = |shift: &[usize; 3]| round(shift[axis] + len + reach) + round(reach.saturating_sub(shift[axis]));
        let padded = match (setting("boundary"), setting("wavelet")) {
            _ if problem.task == Task::Regress || (axis == 1 && is_signal) => return len,
            ("periodic", _) => return round(len),
            (_, "haar") => shifts.iter().map(for_haar).max().unwrap_or(len),
            (_, "db2") => round(len + 2 * reach + 2 * block),
            _ => round(len + 2 * reach + 4 * block),
        };
        (padded..).step_by(block).find(|&side| !for_fft || is_seven_smooth(side)).unwrap_or(padded)
    };
    let grid = [1, side(1), side(2)];
    v2::Setup {
        defaulted: defaulted(settings),
        bases: bases(problem.task, settings),
        guide_margin: [0; 3],
        shifts,
        grid,
        tiled,
    }
}

fn bases(task: Task, settings: &v1::Fields) -> Vec<Wavelet> {
    let wavelet = settings.get("wavelet").and_then(|name| name.as_str()?.parse().ok());
    wavelet.filter(|_| task != Task::Regress).into_iter().collect()
}

/// The settings at their default. Of the numbers of chains and of Haar, nothing tells whether they were given.
fn defaulted(settings: &v1::Fields) -> Vec<String> {
    let defaults = json!({
        "lambda_ratio": 1.0, "wavelet": "haar", "boundary": "unknown", "prior": "l1", "loss": "squared",
        "huber_delta": 1.345, "sampler": "hld-kinetic", "seed": 0, "target_ess": 400.0, "quantiles": [0.05, 0.5, 0.95],
        "save_draws": 0,
    });
    let is_defaulted = |name: &&String| {
        ["chains", "save_chains", "wavelets"].contains(&name.as_str()) || settings[*name] == defaults[name]
    };
    settings.keys().filter(is_defaulted).cloned().collect()
}

fn shifts(count: usize, levels: u32, is_signal: bool) -> Vec<[usize; 3]> {
    let bits = if is_signal { 1 } else { 2 };
    let free = count.next_power_of_two().ilog2().div_ceil(bits).max(1) as usize;
    let offset = |index: usize| {
        let mut digits: Vec<usize> = (0..free).map(|level| (index >> (bits as usize * level)) % (1 << bits)).collect();
        for level in free..levels as usize {
            let oldest = if is_signal { digits[level - free] } else { [0, 2, 3, 1][digits[level - free]] };
            digits.push(if free == 1 { oldest } else { oldest ^ digits[level - 1] });
        }
        let along = |moves: [usize; 4]| digits.iter().rev().fold(0, |offset, &digit| 2 * offset + moves[digit]);
        [0, if is_signal { 0 } else { along([0, 1, 1, 0]) }, along([0, 1, 0, 1])]
    };
    (0..count).map(offset).collect()
}

fn is_seven_smooth(size: usize) -> bool {
    size == 1 || [2, 3, 5, 7].into_iter().any(|prime| size.is_multiple_of(prime) && is_seven_smooth(size / prime))
}

/// Over 32 multiplications a pixel, or 160 in a signal, with a separable kernel taken as two passes.
fn has_many_taps(psf: &Psf, is_signal: bool) -> bool {
    let nonzero = |weights: &[f64]| weights.iter().filter(|weight| **weight != 0.0).count();
    let [down, across] = [true, false].map(|of_rows| psf.marginal(of_rows).weights);
    let product = down.iter().flat_map(|down| across.iter().map(move |across| down * across));
    let misfit: f64 = psf.weights.iter().zip(product).map(|(weight, product)| (weight - product).abs()).sum();
    let is_separable = misfit < 1e-6 && psf.height > 1 && psf.width > 1;
    let taps = if is_separable { nonzero(&down) + nonzero(&across) } else { nonzero(&psf.weights) };
    taps > if is_signal { 160 } else { 32 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::device::Cpu;
    use crate::model::choices::Choices;
    use crate::store::identity;
    use crate::testing::cases;

    /// This holds for as long as the program still pads as the first release did. The fixtures hold for ever.
    #[test]
    fn the_grid_of_format_1_is_recovered_for_every_kind_of_problem() {
        for case in cases::all().into_iter().filter(|case| {
            case.settings.wavelets.is_empty()
                && !case.target().space.is_volume()
                && case.problem.task != Task::Reconstruct
        }) {
            let (choices, _) =
                Choices::new(&Cpu::new(), &case.problem, &case.settings, 2, &Default::default()).unwrap();
            let identity = identity::describe(
                &case.problem,
                &case.settings,
                (crate::Backend::Cpu, None),
                None,
                &choices,
                case.target().slots(),
            );
            let v2::Setup { shifts, grid, tiled, .. } = setup(&identity, &case.problem);
            assert_eq!((shifts, grid, tiled), (choices.shifts, choices.grid, choices.tiled), "{}", case.name);
        }
    }
}
