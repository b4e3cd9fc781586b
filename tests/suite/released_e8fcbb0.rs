//! A program written against release e8fcbb0, which uses every name that it added to those of `released_api.rs`.
//!
//! Never edit this file. If it stops compiling or passing, users' programs have broken too.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use hld_gpu::{
    Array, Backend, DeviceSettings, Engine, Error, Likelihood, Loss, Matrix, NoiseModel, Optics, Posterior, Prior,
    Problem, Psf, RegionSum, Settings, Task, Timing, Wavelet,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

const SHAPE: [usize; 2] = [8, 12];
const VOLUME: [usize; 3] = [4, 8, 12];

/// It rises along the last axis, which has 12 values.
fn ramp(shape: &[usize]) -> Array {
    Array::new(shape, (0..shape.iter().product()).map(|at: usize| 0.2 + 0.05 * (at % 12) as f32).collect()).unwrap()
}

fn quick() -> Settings {
    let mut settings = Settings::default();
    settings.sigma = Some(0.02);
    settings.chains = Some(4);
    settings.burn_in = Some(40);
    settings.samples = Some(20);
    settings
}

fn sample(problem: &Problem, settings: &Settings) -> Posterior {
    let mut device = DeviceSettings::default();
    device.backend = Backend::Cpu;
    Engine::new(&device).unwrap().sample(problem, settings).unwrap()
}

#[track_caller]
fn assert_near(found: &Array, expected: &Array, tolerance: f32) {
    assert_eq!(found.shape(), expected.shape());
    for (found, expected) in found.values().iter().zip(expected.values()) {
        assert!((found - expected).abs() <= tolerance, "{found} for {expected}");
    }
}

#[track_caller]
fn assert_survives_json<T: Clone + Debug + PartialEq + Serialize + DeserializeOwned>(value: &T) {
    assert_eq!(serde_json::from_str::<T>(&serde_json::to_string(value).unwrap()).unwrap(), value.clone());
}

// The traits that no test below calls for. The compiler checks these.
const _: () = {
    const fn plain<T: Clone + Debug + PartialEq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static>() {}
    plain::<Matrix>();
    plain::<Optics>();
    plain::<RegionSum>();
    plain::<Timing>();
};

#[test]
fn the_new_choices_keep_their_names() {
    fn check<T>(variants: &[(T, &str)])
    where
        T: Copy + Debug + Default + Display + Eq + Hash + FromStr<Err = Error> + Serialize + DeserializeOwned,
    {
        for &(variant, name) in variants {
            assert_eq!((variant.to_string(), json!(variant)), (name.into(), json!(name)));
            assert_eq!(name.parse::<T>().unwrap(), variant);
            assert_survives_json(&variant);
        }
    }
    check(&[(NoiseModel::Auto, "auto"), (NoiseModel::White, "white")]);
    check(&[(Prior::Adaptive, "adaptive"), (Prior::Auto, "auto")]);
    check(&[(Wavelet::Dct4, "dct4"), (Wavelet::Dct8, "dct8"), (Wavelet::Dct16, "dct16"), (Wavelet::Dct32, "dct32")]);
    check(&[(Loss::Poisson, "poisson")]);
    check(&[(Task::Reconstruct, "reconstruct")]);
}

#[test]
fn a_result_has_its_new_maps_and_figures() {
    let mut settings = quick();
    settings.prior = Prior::Adaptive;
    settings.noise = NoiseModel::White;
    settings.wavelets = vec![Wavelet::Dct4, Wavelet::Haar];
    settings.plain = true;
    let posterior = sample(&Problem::denoise(ramp(&SHAPE)).unwrap(), &settings);
    let maps: [&Option<Array>; 3] = [&posterior.prior, &posterior.noise, &posterior.residual];
    assert!(maps.iter().all(|map| map.as_ref().unwrap().shape() == SHAPE));

    let summary = &posterior.summary;
    let (voxel, blocks, acceptance): (Option<[f64; 3]>, Option<usize>, Option<f64>) =
        (summary.voxel, summary.blocks, summary.acceptance);
    assert_eq!((voxel, blocks, acceptance), (None, None, None));
    let (noise, bases): (&Vec<String>, &Vec<Wavelet>) = (&summary.noise, &summary.bases);
    assert_eq!((noise.len(), bases), (0, &settings.wavelets));
    let (families, direct, fits): (usize, f64, Option<bool>) =
        (summary.families, summary.direct_fraction, summary.model_fits);
    assert!(families == 0 && direct == 0.0 && fits.is_some());

    let Timing { model, fit, survey, sampling, statistics, mode, device_busy, round_trips, .. } = summary.timing;
    let (phases, busy, trips): ([f64; 6], Option<f64>, Option<u64>) =
        ([model, fit, survey, sampling, statistics, mode], device_busy, round_trips);
    assert!(sampling > 0.0 && phases.iter().sum::<f64>() <= 1.01 * summary.seconds + 0.01);
    assert_eq!((busy, trips), (None, None));
    assert_survives_json(&summary.timing);
    assert_eq!(Timing::default().sampling, 0.0);
}

#[test]
fn a_camera_is_described_in_its_counts() {
    let mut settings = quick();
    settings.sigma = None;
    settings.loss = Loss::Poisson;
    (settings.gain, settings.offset, settings.read_noise) = (Some(0.5), Some(10.0), Some(0.0));
    settings.saturation = Some(990.0);
    settings.positive = true;
    let posterior = sample(&Problem::denoise(ramp(&SHAPE)).unwrap().with_full_scale(1000.0).unwrap(), &settings);
    assert_near(&posterior.mean, &ramp(&SHAPE), 0.1);

    settings = quick();
    settings.sigma = None;
    let variance = Array::new(&SHAPE, vec![4e-4; 96]).unwrap();
    let posterior = sample(&Problem::denoise(ramp(&SHAPE)).unwrap().with_variance(variance).unwrap(), &settings);
    assert!(posterior.noise.unwrap().values().iter().all(|deviation| (deviation - 0.02).abs() < 1e-4));
}

#[test]
fn volumes_take_voxels_and_computed_psfs() {
    let voxel = [0.5, 0.2, 0.2];
    let psfs: [Psf; 2] = [Optics::widefield(1.2, 500.0, 1.333), Optics::confocal(1.2, 500.0, 1.333, 1.0)]
        .map(|optics| optics.psf(voxel, VOLUME[0]).unwrap());
    assert!(psfs.iter().all(|psf| psf.to_array().shape().len() == 3));
    let mut holed = ramp(&VOLUME);
    holed.values_mut()[130] = f32::NAN;
    let mut settings = quick();
    settings.prior = Prior::L1;
    for problem in [
        Problem::inpaint_volume(holed),
        Problem::denoise_volume(ramp(&VOLUME)),
        Problem::deconvolve_volume(ramp(&VOLUME), &psfs[1]),
    ] {
        let posterior = sample(&problem.unwrap().with_voxel(voxel).unwrap(), &settings);
        assert_eq!(posterior.summary.voxel, Some(voxel));
        assert_near(&posterior.mean, &ramp(&VOLUME), 0.25);
    }
}

#[test]
fn finer_maps_have_the_sums_of_their_regions() {
    let labels: Vec<u32> = (0..16 * 24).map(|at| if at % 24 < 2 { 7 } else { 0 }).collect();
    let problem = Problem::denoise(ramp(&SHAPE)).unwrap().with_upscale(2).unwrap().with_regions(&labels).unwrap();
    let posterior = sample(&problem, &quick());
    assert_eq!(posterior.mean.shape(), [16, 24]);
    let regions: &Vec<RegionSum> = &posterior.regions;
    let RegionSum { label, pixels, mean, std, q05, q50, q95, ess, .. } = regions[0];
    let (counts, figures): ((u32, u64), [f64; 6]) = ((label, pixels), [mean, std, q05, q50, q95, ess]);
    assert_eq!(counts, (7, 32));
    assert!((mean / 32.0 - 0.2).abs() < 0.05 && q05 < q50 && q50 < q95 && figures.iter().all(|figure| *figure > 0.0));
    assert_survives_json(&regions[0]);
}

#[test]
fn an_image_is_reconstructed_from_a_matrix_or_a_spectrum() {
    let diagonal: Vec<(usize, usize, f32)> = (0..96).map(|at| (at, at, 1.0)).collect();
    let sparse = Matrix::sparse(96, 96, &diagonal).unwrap();
    let dense = Array::new(&[96, 96], (0..96 * 96).map(|at| f32::from(at % 97 == 0)).collect()).unwrap();
    assert_eq!((sparse.shape(), Matrix::dense(&dense).unwrap().shape()), ([96, 96], [96, 96]));
    let posterior = sample(&Problem::reconstruct(sparse, ramp(&[96]), &SHAPE).unwrap(), &quick());
    assert_eq!(posterior.summary.task, Task::Reconstruct);
    assert_near(&posterior.mean, &ramp(&SHAPE), 0.1);

    let mut spectrum = Array::new(&[8, 12, 2], vec![0.0; 192]).unwrap();
    spectrum.values_mut()[0] = 0.5 * 96f32.sqrt();
    let posterior = sample(&Problem::fourier(spectrum).unwrap(), &quick());
    assert_near(&posterior.mean, &Array::new(&SHAPE, vec![0.5; 96]).unwrap(), 0.1);
}

#[test]
fn a_regression_takes_an_intercept_and_unscaled_columns() {
    let design = Array::new(&[24, 1], (0..24).map(|row| row as f32 / 24.0 - 0.5).collect()).unwrap();
    let response = Array::new(&[24], design.values().iter().map(|x| 2.0 * x + 3.0).collect()).unwrap();
    let problem = Problem::regress(design, response).unwrap().with_intercept().unwrap();
    for unscaled in [false, true] {
        let mut settings = quick();
        settings.unscaled = unscaled;
        assert_near(&sample(&problem, &settings).mean, &Array::new(&[2], vec![2.0, 3.0]).unwrap(), 0.1);
    }
}

#[test]
fn a_likelihood_with_its_value_can_be_adjusted_by_metropolis() {
    struct NearOne;
    impl Likelihood for NearOne {
        fn gradient(&self, image: &[f32], gradient: &mut [f32]) {
            gradient.iter_mut().zip(image).for_each(|(gradient, pixel)| *gradient = pixel - 1.0);
        }

        fn lipschitz(&self) -> f64 {
            1.0
        }

        fn value(&self, image: &[f32]) -> Option<f64> {
            Some(image.iter().map(|&pixel| f64::from(pixel - 1.0).powi(2) / 2.0).sum())
        }
    }
    let ones = Array::new(&[4, 4], vec![1.0; 16]).unwrap();
    let mut settings = quick();
    settings.lambda = Some(0.001);
    settings.burn_in = Some(400);
    settings.metropolis = true;
    let posterior = sample(&Problem::custom(ones.clone(), NearOne).unwrap(), &settings);
    assert!(posterior.summary.acceptance.is_some_and(|share| share > 0.0 && share <= 1.0));
    assert_near(&posterior.mean, &ones, 0.1);
}
