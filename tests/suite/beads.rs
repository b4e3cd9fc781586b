//! The default prior of a blurred volume, on beads under photon noise.

use hld_gpu::{Array, Engine, Operators, Posterior, Problem, Psf};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, Poisson};
use serde_json::json;

use crate::library::{cpu, gpu, mean, normals, settings};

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
    counts_of(&truth())
}

fn counts_of(truth: &[f64]) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    blurred(truth).into_iter().map(|rate| Poisson::new(rate).unwrap().sample(&mut random)).collect()
}

fn sample(engine: &Engine, profile: [f64; 5], samples: u32) -> Posterior {
    sample_of(counts(), engine, profile, samples)
}

fn sample_of(counts: Vec<f64>, engine: &Engine, profile: [f64; 5], samples: u32) -> Posterior {
    let kernel = (0..125).map(|at| place(at, [5; 3]).map(|at| profile[at] as f32).iter().product()).collect();
    let psf = Psf::new(&Array::new(&[5; 3], kernel).unwrap()).unwrap();
    let data = Array::new(&SIDES, counts.into_iter().map(|count| count as f32).collect()).unwrap();
    let run = json!({"gain": 1, "offset": 0, "chains": if samples > 8 { 8 } else { 3 }, "burn_in": 48, "samples": samples, "thin": 3});
    engine.sample(&Problem::deconvolve(data, &psf).unwrap(), &settings(run)).unwrap()
}

/// Of the voxels that are well above the background.
fn coverage_inside(posterior: &Posterior, truth: &[f64]) -> f64 {
    let [low, high] = [0.05, 0.95].map(|probability| posterior.quantile(probability).unwrap().values());
    let inside = (0..VOXELS).filter(|&at| truth[at] > 60.0);
    mean(inside.map(|at| f32::from((low[at]..=high[at]).contains(&(truth[at] as f32)))))
}

fn counts_as_noisier(posterior: &Posterior) -> bool {
    posterior.summary.noise.iter().any(|sentence| sentence.contains("as if the PSF were off"))
}

#[test]
fn a_psf_wider_than_the_beads_makes_the_data_count_as_noisier() {
    assert!(counts_as_noisier(&sample(&cpu(), [0.3, 0.1, 0.2, 0.1, 0.3], 8)));
}

#[test]
fn the_mean_of_beads_beats_richardson_lucy_keeps_their_flux_and_its_intervals_hold_them() {
    let (truth, counts) = (truth(), counts());
    let error = |image: &[f64]| image.iter().zip(&truth).map(|(found, truth)| (found - truth).powi(2)).sum::<f64>();
    let (mut estimate, mut least) = (vec![1.0; VOXELS], f64::MAX);
    for _ in 0..200 {
        let ratios: Vec<f64> = counts.iter().zip(blurred(&estimate)).map(|(count, rate)| count / rate).collect();
        estimate.iter_mut().zip(blurred(&ratios)).for_each(|(voxel, factor)| *voxel *= factor);
        least = least.min(error(&estimate));
    }
    let posterior = sample(&cpu(), PROFILE, 120);
    assert!(!counts_as_noisier(&posterior));
    let mean: Vec<f64> = posterior.mean.values().iter().map(|&value| value.into()).collect();
    assert!(coverage_inside(&posterior, &truth) > 0.8);
    assert!(error(&mean) < least, "the squared error is {}, and Richardson-Lucy's {least}", error(&mean));
    let flux = mean.iter().sum::<f64>() / counts.iter().sum::<f64>();
    assert!((flux - 1.0).abs() < 0.02, "{flux}");
}

#[test]
fn the_intervals_inside_a_grainy_cell_hold_neither_too_little_nor_too_much() {
    let grain = blurred(&normals(VOXELS, 1).into_iter().map(f64::from).collect::<Vec<_>>());
    let light = |voxel: usize| {
        let radius =
            place(voxel, SIDES).into_iter().zip([7.5, 9.0, 10.0]).map(|(at, centre)| (at as f64 - centre).powi(2));
        20.0 + 150.0 * (1.0 + 1.5 * grain[voxel]) / (1.0 + (4.0 * (radius.sum::<f64>().sqrt() - 6.0)).exp())
    };
    let truth: Vec<f64> = (0..VOXELS).map(light).collect();
    let coverage = coverage_inside(&sample_of(counts_of(&truth), &cpu(), PROFILE, 120), &truth);
    assert!((0.8..0.97).contains(&coverage), "{coverage}");
}

#[test]
fn flipping_the_volume_and_its_psf_flips_the_deviations() {
    let (counts, skewed) = (counts(), [0.04, 0.3, 0.36, 0.2, 0.1]);
    let flipped = std::array::from_fn(|at| skewed[4 - at]);
    let own = sample_of(counts.clone(), &cpu(), skewed, 60).std;
    let other = sample_of(counts.into_iter().rev().collect(), &cpu(), flipped, 60).std;
    let ratios = truth().into_iter().zip(own.values().iter().zip(other.values().iter().rev()));
    let inside: Vec<f32> =
        ratios.filter(|(light, _)| *light > 60.0).map(|(_, (own, other))| (own / other).ln()).collect();
    // A deviation from these draws is good to a tenth, and the few shifts of the grid are not their own mirror images.
    let (bias, spread) = (mean(inside.iter().copied()), mean(inside.iter().map(|ratio| ratio * ratio)).sqrt());
    assert!(bias.abs() < 0.1 && spread < 0.25, "{bias}, {spread}");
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
