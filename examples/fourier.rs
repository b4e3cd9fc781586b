//! A user's own likelihood: recovers an image from a third of its Fourier coefficients, as in MRI.
//! `Problem::fourier` has this very operator built in, with a better prior.
//!
//! `cargo run --release --example fourier [cpu|gpu]` writes the result to the folder `fourier.hld`.

use std::sync::Arc;

use hld_gpu::{Array, DeviceSettings, Engine, Likelihood, Problem, Settings};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

const SIDE: usize = 128;
const SIGMA: f32 = 0.02;

/// `G(image) = |M F image - y|² / 2`, with `F` unitary and `M` the choice of frequencies.
struct Undersampled {
    fft: Arc<dyn Fft<f32>>,
    /// `None` at the frequencies that were not measured.
    data: Vec<Option<Complex32>>,
}

impl Undersampled {
    fn transform(&self, values: impl Iterator<Item = Complex32>) -> Vec<Complex32> {
        (0..2).fold(values.collect(), |mut values: Vec<_>, _| {
            self.fft.process(&mut values);
            (0..SIDE * SIDE).map(|at| values[at % SIDE * SIDE + at / SIDE] / (SIDE as f32).sqrt()).collect()
        })
    }
}

impl Likelihood for Undersampled {
    fn gradient(&self, image: &[f32], gradient: &mut [f32]) {
        let spectrum = self.transform(image.iter().map(Complex32::from));
        // The real part of the inverse transform is that of the forward transform of the conjugate.
        let residual =
            spectrum.iter().zip(&self.data).map(|(value, y)| y.map_or(Complex32::ZERO, |y| (value - y).conj()));
        gradient.iter_mut().zip(self.transform(residual)).for_each(|(gradient, value)| *gradient = value.re);
    }

    fn lipschitz(&self) -> f64 {
        1.0
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let photo = image::load_from_memory(include_bytes!("../assets/camera.png"))?.thumbnail(SIDE as u32, SIDE as u32);
    let truth = Array::new(&[SIDE, SIDE], photo.to_luma32f().into_raw())?;

    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut scanner = Undersampled { fft: FftPlanner::new().plan_fft_forward(SIDE), data: Vec::new() };
    let measure = |(at, value): (usize, Complex32)| {
        let [down, across] = [at / SIDE, at % SIDE].map(|k| k.min(SIDE - k) as f64);
        let noise = Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * SIGMA;
        rng.random_bool((13.0 / down.hypot(across)).min(1.0)).then_some(value + noise)
    };
    scanner.data =
        scanner.transform(truth.values().iter().map(Complex32::from)).into_iter().enumerate().map(measure).collect();
    println!("measured {} of {} frequencies", scanner.data.iter().flatten().count(), SIDE * SIDE);

    // The gradient at a black image is minus the zero-filled reconstruction, which makes a good first guess.
    let mut guess = vec![0.0; SIDE * SIDE];
    scanner.gradient(&[0.0; SIDE * SIDE], &mut guess);
    let guess = Array::new(&[SIDE, SIDE], guess.into_iter().map(|value| -value).collect())?;

    let (mut device, mut settings) = (DeviceSettings::default(), Settings::default());
    device.backend = std::env::args().nth(1).map_or(Ok(device.backend), |name| name.parse())?;
    settings.sigma = Some(SIGMA.into());
    let mut posterior = Engine::new(&device)?.sample(&Problem::custom(guess, scanner)?, &settings)?;
    posterior.score(&truth)?;

    let summary = &posterior.summary;
    let (psnr, coverage) = (summary.psnr.unwrap_or(f64::NAN), summary.coverage.unwrap_or(f64::NAN));
    println!("{psnr:.1} dB, coverage {coverage:.3}, converged: {}, on {}", summary.converged, summary.adapter);
    Ok(posterior.save("fourier.hld")?)
}
