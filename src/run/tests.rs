//! Whole runs under the adaptive prior, against an exact sampler of the posterior with the same frozen scales.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use serde_json::json;

use super::setup::{self, Hardware, Request};
use crate::backend::cpu::device::Cpu;
use crate::backend::device::Device;
use crate::backend::gpu::device::Gpu;
use crate::backend::patch::Patch;
use crate::model::basis::Basis;
use crate::model::target::PatchKey;
use crate::numerics::linalg::{Columns, mean_and_deviation};
use crate::testing::operator::apply_basis;
use crate::testing::{normals, widen};
use crate::{Array, Backend, Control, DeviceSettings, Problem, Settings};

const BATCHES: usize = 30;
const SWEEPS: usize = 100;

/// An edge and a stripe pattern in noise of deviation 1, with scattered holes. A `texture` makes the data stiff.
fn scene(side: usize, texture: f32) -> Problem {
    let value = |(at, noise): (usize, f32)| {
        let (y, x) = ((at / side) as f32, (at % side) as f32);
        if at % 11 == 3 {
            f32::NAN
        } else {
            noise
                + 5.0 * f32::from(2.0 * x + y > 1.3 * side as f32)
                + (0.9 * y).sin()
                + texture * (1.2 * x - 0.5 * y).sin()
        }
    };
    let values = normals(side * side, 1).into_iter().enumerate().map(value).collect();
    Problem::inpaint(Array::new(&[side, side], values).unwrap()).unwrap()
}

/// The mean of each pixel and of its square, in each batch of a Gibbs sampler that shares nothing with the program's.
/// It draws the missing data, and then each coefficient from a slice under its Laplace prior and its Gaussian datum.
fn exact_moments(basis: Basis, side: usize, patch: &Patch) -> Vec<[Vec<f64>; 2]> {
    let len = side * side;
    let slot = |at: usize| at / side * 32 + at % side;
    let unit = |column: usize| (0..len).map(|at| f64::from(at == column)).collect::<Vec<_>>();
    let functions: Vec<Vec<f64>> =
        (0..len).map(|column| apply_basis(basis, (side, side), &unit(column), true)).collect();
    let synthesis = Columns::from_fn(len, len, |row, column| functions[column][row]);
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut x: Vec<f64> = (0..len).map(|at| patch.data.guess[slot(at)].into()).collect();
    let mut sweep = || {
        let centre = |at: usize| f64::from(patch.data.centre.as_ref().unwrap()[slot(at)]);
        let pixels: Vec<f64> =
            synthesis.times(&x).into_iter().enumerate().map(|(at, pixel)| pixel + centre(at)).collect();
        let mut datum = |at: usize| match patch.data.weights[slot(at)] {
            0.0 => pixels[at] + rng.sample::<f64, _>(StandardNormal),
            _ => patch.data.values[slot(at)].into(),
        };
        let observed = synthesis.transposed_times(&(0..len).map(|at| datum(at) - centre(at)).collect::<Vec<_>>());
        for (at, (x, y)) in x.iter_mut().zip(observed).enumerate() {
            for _ in 0..4 {
                let by_prior = x.abs() + f64::from(patch.scale[slot(at)]) * rng.sample::<f64, _>(Exp1);
                let by_datum = ((*x - y).powi(2) + 2.0 * rng.sample::<f64, _>(Exp1)).sqrt();
                *x = rng.random_range((-by_prior).max(y - by_datum)..=by_prior.min(y + by_datum));
            }
        }
        pixels
    };
    let batch = |_| {
        let draws: Vec<Vec<f64>> = (0..SWEEPS).map(|_| sweep()).collect();
        [1, 2].map(|power| {
            (0..len).map(|at| draws.iter().map(|draw| draw[at].powi(power)).sum::<f64>() / SWEEPS as f64).collect()
        })
    };
    (0..=BATCHES).map(batch).skip(1).collect()
}

/// The basis, the side and the texture of each scene. The last takes the move in the holes.
const CASES: [(&str, usize, f32); 5] =
    [("dct8", 16, 0.0), ("dct16", 16, 0.0), ("dct32", 32, 0.0), ("dct4", 8, 0.0), ("dct8", 16, 25.0)];

fn check_cosines(device: &dyn Device, cases: &[(&str, usize, f32)], thin: u32, samples: u32) {
    let hardware = Hardware {
        device,
        backend: Backend::Cpu,
        adapter: String::new(),
        operators: None,
        memory: None,
        default_chains: 8,
    };
    let mut moved = Vec::new();
    for &(name, side, texture) in cases {
        let fields = json!({"sigma": 1.0, "wavelets": [name], "shifts": 1, "burn_in": 25 * thin, "thin": thin, "samples": samples});
        let settings: Settings = serde_json::from_value(fields).unwrap();
        let request =
            Request { problem: &scene(side, texture), settings: &settings, control: &Control::default(), shard: None };
        let posterior = super::sample(&hardware, request).unwrap().posterior;
        moved.push(posterior.summary.direct_fraction > 0.0);
        let model = setup::open(&hardware, request, super::rehearse).unwrap().0.model;
        let patch = model.build(PatchKey { shift: 0, tile: [0; 3] });
        let scales = widen(&patch.scale);
        // Some are wider than the noise, and without texture some so much narrower that the prior decides.
        let narrow = 0.5 + texture / 5.0;
        assert!(scales.iter().any(|&scale| scale > 2.0) && scales.iter().any(|&scale| scale < narrow.into()), "{name}");

        let batches = exact_moments(model.target().prior.bases[0], side, &patch);
        let offset = f64::from(model.target().units.offsets[0]);
        let mut ratios = Vec::new();
        for at in 0..side * side {
            let of_batches = |moment: &dyn Fn(&[Vec<f64>; 2]) -> f64| {
                mean_and_deviation(&batches.iter().map(moment).collect::<Vec<_>>())
            };
            let (mean, scatter) = of_batches(&|batch| batch[0][at]);
            let std = (of_batches(&|batch| batch[1][at]).0 - mean * mean).sqrt();
            let ess = f64::from(posterior.ess.values()[at]).min(8.0 * f64::from(samples));
            let error = (scatter * scatter / (BATCHES - 1) as f64 + std * std / ess).sqrt();
            let got = f64::from(posterior.mean.values()[at]) - offset;
            // Five Monte Carlo errors, and the bias of the step.
            assert!(
                (got - mean).abs() < 5.0 * error + 0.02 * std,
                "{name}: the mean at {at} is {got}, not {mean} ± {error}"
            );
            ratios.push((f64::from(posterior.std.values()[at]) / std, error / std));
        }
        // A deviation is known about as well as a mean, or better. Neighbours are alike, so their errors are not averaged.
        assert!(ratios.iter().all(|(ratio, error)| (ratio - 1.0).abs() < 5.0 * error + 0.02), "{name}: {ratios:?}");
        let [ratio, error] = [|pair: &(f64, f64)| pair.0, |pair: &(f64, f64)| pair.1]
            .map(|part| ratios.iter().map(part).sum::<f64>() / ratios.len() as f64);
        assert!((ratio - 1.0).abs() < error + 0.02, "{name}: the deviations are {ratio} of the exact ones");
    }
    assert!(
        moved.contains(&false) && moved.last() == Some(&true),
        "both the own steps and the move must be tested: {moved:?}"
    );
}

#[test]
fn each_cosine_basis_with_frozen_scales_matches_an_exact_sampler() {
    check_cosines(&Cpu::new(), &CASES, 4, 1000);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_steps_and_the_move_of_cosines_match_an_exact_sampler_on_the_shaders() {
    let gpu = Gpu::open(&DeviceSettings { backend: Backend::Gpu, ..Default::default() }).unwrap().unwrap();
    check_cosines(&gpu, &[CASES[1], CASES[4]], 2, 60);
}
