//! How many dispatches a step takes, and that the host notices when some are lost.

use serde_json::json;

use super::Program;
use crate::backend::device::{Pass, PatchRun, Paused, Team};
use crate::backend::gpu::batch::Batch;
use crate::backend::gpu::buffers::{self, Buffers};
use crate::backend::gpu::runner::Provider;
use crate::backend::gpu::shelf::Shelf;
use crate::backend::gpu::stages::Abilities;
use crate::backend::gpu::tests::gpu;
use crate::scheme::TransitionPolicy;
use crate::scheme::schedule::{Schedule, Transition};
use crate::stats::tally::{Range, Tally};
use crate::testing::cases::{self, Case};
use crate::{Operators, Psf};

fn lower(case: &Case, subgroups: bool) -> (Program, Vec<f32>) {
    let target = case.target();
    Program::new(
        target,
        target.prior.bases[0],
        (case.settings.sampler, Transition::Plain),
        Operators::Device,
        Abilities::least(subgroups),
    )
    .unwrap()
}

/// Those of a step that records a draw, which is one more than the others take.
fn assert_dispatches(psf: &Psf, expected: usize) {
    for wavelet in ["haar", "dct4", "dct8", "dct16", "dct32"] {
        for shape in [&[70, 50][..], &[70, 50, 3]] {
            let case = Case::new(cases::deconvolve(shape, psf), json!({"wavelets": [wavelet], "levels": 5}));
            for subgroups in [false, true] {
                let Program { gradient, record, update, .. } = lower(&case, subgroups).0;
                let entries: Vec<_> = gradient.iter().chain(&record).chain(&update).map(|one| one.entry).collect();
                assert_eq!(entries.len(), expected, "{}: {entries:?}", case.name);
            }
        }
    }
}

#[test]
fn a_step_with_a_direct_blur_takes_five_dispatches() {
    assert_dispatches(&Psf::gaussian(1.5).unwrap(), 5);
    assert_dispatches(&cases::psf(&[9, 9]), 5);
}

#[test]
fn a_step_with_a_wide_separable_blur_takes_six_dispatches() {
    assert_dispatches(&cases::separable_psf(61, 61), 6);
}

#[test]
fn a_step_by_fft_takes_nine_dispatches() {
    assert_dispatches(&cases::psf(&[14, 13]), 9);
}

/// Submits stretches of steps up to each of the `ends`, but for that which ends at `lost`, and inspects the chains.
fn inspect_after(case: &Case, ends: &[u32], lost: Option<u32>) -> Result<(), String> {
    let gpu = gpu(Operators::Device, Default::default());
    let (context, lowered, scheme) = (&gpu.context, &case.posterior.lowered, &case.scheme);
    let pass =
        Pass { lowered, scheme, key: [1; 4], policy: TransitionPolicy::Plain, fills_histograms: false, pooling: None };
    let resources = gpu.resources(pass).unwrap();
    let space = case.target().space;
    let tally = Tally::new(space.whole(), vec![Range { centre: 0.0, inverse_span: 1.0 }; space.values()]);
    let schedule = Schedule { burn_in: 4, draws: 8, friction: 0.05, ..Schedule::EMPTY };
    let [patch, _] = case.patches();
    let teams = [Team { run: PatchRun::alone(patch, &tally, schedule, 1), chains: 0..1, family: None, start: None }];
    let (mut shelf, from) = (Shelf::new(0), [Paused::default()]);
    let workspace = context.allocate_named(&buffers::words_for(&resources, &shelf, &teams)).unwrap();
    let buffers = Buffers::fill(&resources, &workspace, &mut shelf, &teams, &from);
    let mut batch = Batch::load(&resources, buffers, &[], (0, &teams), &from).unwrap();
    for &end in ends {
        let commands = batch.encode_steps(end).finish();
        context.queue.submit((lost != Some(end)).then_some(commands));
    }
    batch.inspect().map(drop).map_err(|error| error.to_string())
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_lost_submission_is_noticed_even_after_later_ones() {
    let ends = [1, 3, 4, 7];
    for problem in [cases::inpaint(&[20, 21]), cases::regress(50, 7)] {
        let case = Case::new(problem, json!({}));
        assert_eq!(inspect_after(&case, &ends, None), Ok(()));
        for lost in ends {
            let error = inspect_after(&case, &ends, Some(lost)).unwrap_err();
            assert!(error.contains("dropped work"), "{error}");
        }
    }
}
