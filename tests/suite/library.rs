//! What the tests of the library share.

use hld_gpu::{
    Array, Backend, Boundary, Degradation, DeviceSettings, Engine, Operators, Posterior, Problem, Psf, Settings,
};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use serde_json::Value;

/// What 90% intervals of the default prior hold of one image. Its widths are fitted, so they vary beyond chance.
pub const COVERAGE: std::ops::Range<f64> = 0.82..0.96;

pub fn engine(backend: Backend, change: impl FnOnce(&mut DeviceSettings)) -> Engine {
    let mut device = DeviceSettings::default();
    device.backend = backend;
    change(&mut device);
    Engine::new(&device).unwrap()
}

pub fn cpu() -> Engine {
    engine(Backend::Cpu, |_| {})
}

pub fn gpu(operators: Operators) -> Engine {
    engine(Backend::Gpu, |device| device.operators = operators)
}

pub fn settings(fields: Value) -> Settings {
    serde_json::from_value(fields).unwrap()
}

pub fn normals(len: usize, seed: u64) -> Vec<f32> {
    StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed)).take(len).collect()
}

pub fn image(height: usize, width: usize, pixel: impl Fn(usize, usize) -> f32) -> Array {
    Array::new(&[height, width], (0..height * width).map(|at| pixel(at / width, at % width)).collect()).unwrap()
}

/// A square of the photograph in assets/.
pub fn camera(top: usize, left: usize, side: usize) -> Array {
    let photo = image::load_from_memory(include_bytes!("../../assets/camera.png")).unwrap().into_luma8();
    image(side, side, |y, x| f32::from(photo[((left + x) as u32, (top + y) as u32)][0]) / 255.0)
}

pub fn add_noise(mut image: Array, sigma: f32, seed: u64) -> Array {
    let noise = normals(image.values().len(), seed);
    image.values_mut().iter_mut().zip(noise).for_each(|(value, noise)| *value += sigma * noise);
    image
}

/// Makes NaN the pixels of a grey image for which `is_hole(y, x)`.
pub fn punch(grey: &Array, is_hole: impl Fn(usize, usize) -> bool) -> Array {
    let (height, width) = (grey.shape()[0], grey.shape()[1]);
    image(height, width, |y, x| if is_hole(y, x) { f32::NAN } else { grey.values()[y * width + x] })
}

pub fn mean(values: impl IntoIterator<Item = f32>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + f64::from(value), count + 1.0));
    sum / count
}

pub fn degrade(truth: &Array, sigma: f64, missing: f64, psf: Option<&Psf>, boundary: Boundary) -> Array {
    let mut degradation = Degradation::default();
    (degradation.sigma, degradation.missing, degradation.psf, degradation.boundary) =
        (sigma, missing, psf.cloned(), boundary);
    degradation.apply(truth).unwrap()
}

pub fn scored(problem: &Problem, fields: Value, truth: &Array) -> Posterior {
    let mut posterior = cpu().sample(problem, &settings(fields)).unwrap();
    posterior.score(truth).unwrap();
    posterior
}
