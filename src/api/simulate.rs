//! Degrades a known image, so that a reconstruction can be scored.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use rayon::prelude::*;

use super::failure::ensure;
use super::problem::check_image_shape;
use super::{shape, volume};
use crate::{Array, Boundary, Psf, Result};

/// The width, in pixels, of the smoothing that makes holes patchy.
const PATCH_SIGMA: f64 = 2.0;

/// How to degrade an image: blur, then noise, then holes. The default does nothing; assign to the fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Degradation {
    /// The blur.
    pub psf: Option<Psf>,
    /// How the blur continues the image: periodically, or by reflection for an unknown boundary.
    pub boundary: Boundary,
    /// The deviation of the Gaussian noise.
    pub sigma: f64,
    /// The share of the pixels lost in patchy holes.
    pub missing: f64,
    /// The seed of the noise and the holes.
    pub seed: u64,
}

impl Degradation {
    /// The observation of `truth`, NaN in the holes and wherever the blur reaches a NaN of the truth.
    pub fn apply(&self, truth: &Array) -> Result<Array> {
        Ok(self.try_apply(truth)?)
    }

    pub(crate) fn try_apply(&self, truth: &Array) -> super::failure::Result<Array> {
        let Self { sigma, missing, .. } = *self;
        if shape::is_volume(truth.shape()) {
            volume::check_shape(truth.shape())?;
        } else {
            check_image_shape(truth.shape())?;
        }
        ensure!((0.0..1.0).contains(&missing), Setting, "{MISSING} must be at least 0 and under 1, not {missing}");
        ensure!(sigma >= 0.0 && sigma.is_finite(), Setting, "{SIGMA} must be a positive number, not {sigma}");
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let mut normal = || -> f64 { StandardNormal.sample(&mut rng) };

        let mut observed = match &self.psf {
            Some(psf) => blur(truth, psf, self.boundary)?,
            None => truth.clone(),
        };
        observed.values_mut().iter_mut().for_each(|value| *value += (sigma * normal()) as f32);

        let mut field = Array::zeros(shape::of_pixels(truth.shape()));
        let pixels = field.values().len();
        let holes = ((missing * pixels as f64).round() as usize).min(pixels - 1);
        if holes > 0 {
            field.values_mut().fill_with(|| normal() as f32);
            let field = blur(&field, &Psf::gaussian(PATCH_SIGMA)?, Boundary::Periodic)?;
            let cut = *field.values().to_vec().select_nth_unstable_by(holes, f32::total_cmp).1;
            let channels = truth.values().len() / pixels;
            for (pixel, &height) in observed.values_mut().chunks_mut(channels).zip(field.values()) {
                if height < cut {
                    pixel.fill(f32::NAN);
                }
            }
        }
        Ok(observed)
    }
}

fn blur(image: &Array, psf: &Psf, boundary: Boundary) -> Result<Array> {
    let ([depth, height, width], psf) = match *image.shape() {
        [depth, height, width] if shape::is_volume(image.shape()) => ([depth, height, width], psf.in_a_volume()?),
        _ if psf.depth > 1 => return Err(crate::Error::Data("a PSF with three axes needs a volume".into())),
        [length] => ([1, 1, length], psf.along_a_line()?),
        ref shape => ([1, shape[0], shape[1]], psf.clone()),
    };
    let channels = image.values().len() / (depth * height * width);
    let inside = |index: isize, side: usize| match boundary {
        Boundary::Periodic => index.rem_euclid(side as isize) as usize,
        Boundary::Unknown => {
            let folded = index.rem_euclid(2 * side as isize) as usize;
            folded.min(2 * side - 1 - folded)
        }
    };
    let (line, margin) = (width * channels, psf.width / 2);
    let extended: Vec<Vec<f32>> = (image.values().chunks(line))
        .map(|row| {
            let pixel = |x: usize| &row[inside(x as isize - margin as isize, width) * channels..][..channels];
            (0..width + 2 * margin).flat_map(pixel).copied().collect()
        })
        .collect();
    let taps: Vec<_> = psf.voxels().filter(|(_, weight)| *weight != 0.0).collect();
    let mut blurred = Array::zeros(image.shape());
    blurred.values_mut().par_chunks_mut(line).enumerate().for_each(|(number, row)| {
        let [z, y] = [number / height, number % height].map(|at| at as isize);
        for &([deep, down, right], weight) in &taps {
            let source = &extended[inside(z - deep, depth) * height + inside(y - down, height)];
            let source = &source[(margin as isize - right) as usize * channels..];
            row.iter_mut().zip(source).for_each(|(sum, value)| *sum += weight as f32 * value);
        }
    });
    Ok(blurred)
}
