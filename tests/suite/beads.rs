//! The default prior of a blurred volume, on beads under photon noise.

use hld_gpu::{Array, Engine, Operators, Posterior, Problem, Psf};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, Poisson};
use serde_json::json;

use crate::library::{cpu, gpu, settings};

const SIDES: [usize; 3] = [16, 20, 20];
const VOXELS: usize = SIDES[0] * SIDES[1] * SIDES[2];
const PROFILE: [f64; 5] = [0.08, 0.25, 0.34, 0.25, 0.08];
const BEADS: [[f64; 3]; 4] = [[7.0, 4.0, 5.0], [8.0, 6.5, 13.0], [7.5, 14.0, 6.0], [8.0, 15.0, 14.5]];

fn place(voxel: usize, sides: [usize; 3]) -> [usize; 3] {
    [voxel / sides[2] / sides[1], voxel / sides[2] % sides[1], voxel % sides[2]]
}

fn truth() -> Vec<f64> {
    let light = |voxel: usize, bead: &[f64; 3]| {
        let square: f64 = place(voxel, SIDES).iter().zip(bead).map(|(&at, centre)| (at as f64 - centre).powi(2)).sum();
        1500.0 * (-square / 1.6).exp()
    };
    (0..VOXELS).map(|voxel| 20.0 + BEADS.iter().map(|bead| light(voxel, bead)).sum::<f64>()).collect()
}

/// With mirrored edges, which makes it its own adjoint.
fn blurred(values: &[f64]) -> Vec<f64> {
    (0..3).fold(values.to_vec(), |values, axis| {
        let (stride, side) = (SIDES[axis + 1..].iter().product::<usize>(), SIDES[axis] as isize);
        let sum = |voxel: usize| {
            let at = place(voxel, SIDES)[axis];
            let tap = |(from, weight): (isize, f64)| {
                let from = from.max(-1 - from).min(2 * side - 1 - from) as usize;
                weight * values[voxel + from * stride - at * stride]
            };
            (at as isize - 2..).zip(PROFILE).map(tap).sum()
        };
        (0..VOXELS).map(sum).collect()
    })
}

fn counts() -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    blurred(&truth()).into_iter().map(|rate| Poisson::new(rate).unwrap().sample(&mut random)).collect()
}

fn sample(engine: &Engine, profile: [f64; 5], samples: u32) -> Posterior {
    let kernel = (0..125).map(|at| place(at, [5; 3]).map(|at| profile[at] as f32).iter().product()).collect();
    let psf = Psf::new(&Array::new(&[5; 3], kernel).unwrap()).unwrap();
    let data = Array::new(&SIDES, counts().into_iter().map(|count| count as f32).collect()).unwrap();
    let run = json!({"gain": 1, "offset": 0, "chains": 3, "burn_in": 48, "samples": samples, "thin": 3});
    engine.sample(&Problem::deconvolve(data, &psf).unwrap(), &settings(run)).unwrap()
}

fn counts_as_noisier(posterior: &Posterior) -> bool {
    posterior.summary.noise.iter().any(|sentence| sentence.contains("as if the PSF were off"))
}

#[test]
fn a_psf_wider_than_the_beads_makes_the_data_count_as_noisier() {
    assert!(counts_as_noisier(&sample(&cpu(), [0.3, 0.1, 0.2, 0.1, 0.3], 8)));
}

#[test]
fn the_mode_of_beads_beats_richardson_lucy_and_the_mean_keeps_their_flux() {
    let (truth, counts) = (truth(), counts());
    let error = |image: &[f64]| image.iter().zip(&truth).map(|(found, truth)| (found - truth).powi(2)).sum::<f64>();
    let (mut estimate, mut least) = (vec![1.0; VOXELS], f64::MAX);
    for _ in 0..200 {
        let ratios: Vec<f64> = counts.iter().zip(blurred(&estimate)).map(|(count, rate)| count / rate).collect();
        estimate.iter_mut().zip(blurred(&ratios)).for_each(|(voxel, factor)| *voxel *= factor);
        least = least.min(error(&estimate));
    }
    let posterior = sample(&cpu(), PROFILE, 300);
    assert!(!counts_as_noisier(&posterior));
    let Posterior { mode, mean, .. } = posterior;
    let [mode, mean] = [mode, mean].map(|map| map.values().iter().map(|&value| value.into()).collect::<Vec<f64>>());
    assert!(error(&mode) < least, "the squared error is {}, and Richardson-Lucy's {least}", error(&mode));
    let flux = mean.iter().sum::<f64>() / counts.iter().sum::<f64>();
    assert!((flux - 1.0).abs() < 0.02, "{flux}");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_shaders_fit_the_same_prior_take_the_same_steps_and_find_the_same_mode() {
    let [host, device] = [cpu(), gpu(Operators::Device)].map(|engine| sample(&engine, PROFILE, 8));
    let apart = |map: fn(&Posterior) -> &Array, unit: &Array| {
        let square = |at: usize| ((map(&host).values()[at] - map(&device).values()[at]) / unit.values()[at]).powi(2);
        ((0..VOXELS).map(square).sum::<f32>() / VOXELS as f32).sqrt()
    };
    let of_prior = apart(|it| it.prior.as_ref().unwrap(), host.prior.as_ref().unwrap());
    let [of_means, of_modes] = [apart(|it| &it.mean, &host.std), apart(|it| &it.mode, &host.std)];
    // With other random numbers, the means of these 24 draws would lie at least 0.29 deviations apart.
    assert!(of_prior < 0.01 && of_means < 0.1 && of_modes < 0.1, "{of_prior}, {of_means}, {of_modes}");
}
