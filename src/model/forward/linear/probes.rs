//! What random vectors show of an operator: whether its adjoint is right, its size, and what it sees.

use std::sync::Arc;

use super::products::{LeastSquares, Products, dot, weighted};
use crate::Array;
use crate::api::failure::{Result, ensure, failure};
use crate::model::linalg::normals;

/// Vectors that are probed at once, and so many batches of them.
const BATCH: usize = 8;
const BATCHES: u64 = 4;
/// Rounding in single precision leaves about 1e-6 of this.
const ADJOINT_TOLERANCE: f64 = 2e-3;
/// Power iteration approaches the largest eigenvalue from below, to within the margin after this many rounds.
const ROUNDS: usize = 30;
const MARGIN: f64 = 1.05;
/// The weight of the squared slope in the first image, over the gain.
const SMOOTHNESS: f64 = 0.02;
const STEPS: usize = 60;

/// All of it is of the measured rows alone. A checkpoint keeps it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Probes {
    /// A bound on the largest eigenvalue of `AᵀA`, and a typical one among those that are not 0.
    pub norm_squared: f64,
    pub gain_squared: f64,
    /// The energy that passes of a wave of each frequency, over the gain.
    pub spectrum: Array,
    /// The same of each pixel, over that of the average pixel.
    pub coverage: Array,
    /// The regularised least-squares image.
    pub start: Arc<Array>,
}

impl Probes {
    pub fn new(products: &Products) -> Result<Self> {
        let (sensed, measured) = (&products.sensed, products.measured());
        let pixels = sensed.pixels();
        test_adjoint(products)?;

        let [mut spectrum, mut coverage] = [(); 2].map(|()| vec![0.0f64; pixels]);
        let (count, mut squares) = ((BATCH as u64 * BATCHES) as f64, 0.0);
        for batch in 0..BATCHES {
            let images = products.adjoint(&weighted(normals(BATCH * sensed.rows(), 10 + batch), &measured));
            let back = weighted(products.apply(&images), &measured);
            squares += dot(&back, &back) / count;
            for image in images.chunks(pixels) {
                coverage.iter_mut().zip(image).for_each(|(sum, &value)| *sum += f64::from(value).powi(2) / count);
                let waves = products.transform.of_image(image);
                spectrum.iter_mut().zip(waves).for_each(|(sum, wave)| *sum += f64::from(wave.norm()).powi(2) / count);
            }
        }
        products.require_sound()?;
        let trace: f64 = coverage.iter().sum();
        ensure!(trace > 0.0, Data, "the operator makes 0 of every image, wherever there are data");
        // The plain mean of the eigenvalues counts those that a blur erases, and the weighted one follows a single outlier.
        let plain = trace / dot(&measured, &measured).min(pixels as f64);
        let gain_squared = (plain * squares / trace).sqrt().min(4.0 * plain);
        ensure!(
            (1e-16..1e16).contains(&gain_squared),
            Data,
            "the operator scales an image by about {:.1e}, which single precision cannot follow; scale it and the data alike",
            plain.sqrt()
        );

        let over =
            |sums: Vec<f64>, unit: f64| Array::new(&sensed.shape, sums.iter().map(|sum| (sum / unit) as f32).collect());
        let probes = Self {
            norm_squared: MARGIN * largest_eigenvalue(products, &measured),
            gain_squared,
            spectrum: over(spectrum, gain_squared)?,
            coverage: over(coverage, trace / pixels as f64)?,
            start: Arc::new(least_squares(products, &measured, gain_squared)?),
        };
        products.require_sound().map(|()| probes)
    }
}

/// Holds `<A x, y>` against `<x, Aᵀ y>`. Their difference is to them as the error of the adjoint is to the operator.
fn test_adjoint(products: &Products) -> Result<()> {
    let (pixels, rows) = (products.sensed.pixels(), products.sensed.rows());
    let (images, data) = (normals(BATCH * pixels, 1), normals(BATCH * rows, 2));
    let (predicted, pulled_back) = (products.apply(&images), products.adjoint(&data));
    products.require_sound()?;
    for (values, name) in [(&predicted, "the operator"), (&pulled_back, "the operator's adjoint")] {
        ensure!(values.iter().all(|value| value.is_finite()), Data, "{name} gives NaN or infinite values");
    }
    let of_each = |a: &[f32], b: &[f32], len: usize| a.chunks(len).zip(b.chunks(len)).map(|(a, b)| dot(a, b)).collect();
    let (forth, back): (Vec<f64>, Vec<f64>) =
        (of_each(&predicted, &data, rows), of_each(&images, &pulled_back, pixels));
    let sum = |of: &dyn Fn(f64, f64) -> f64| forth.iter().zip(&back).map(|(&a, &b)| of(a, b)).sum::<f64>();
    let error_at = |factor: f64| (sum(&|a, b| (factor * a - b).powi(2)) / sum(&|a, b| (a * a).max(b * b))).sqrt();
    if error_at(1.0) > ADJOINT_TOLERANCE {
        let factor = sum(&|a, b| a * b) / sum(&|a, _| a * a);
        let cause = match error_at(factor) < ADJOINT_TOLERANCE * factor.abs().min(1.0) {
            true => format!("it is {factor:.4} times the right one, so check its scale"),
            false => "check its order of axes, its edges and its conjugates, and that the operator is linear".into(),
        };
        let percent = 100.0 * error_at(1.0);
        return Err(failure!(
            Data,
            "the operator's adjoint is wrong: <A x, y> and <x, Aᵀ y> differ by {percent:.1}%; {cause}"
        ));
    }
    Ok(())
}

fn largest_eigenvalue(products: &Products, measured: &[f32]) -> f64 {
    let mut image = normals(products.sensed.pixels(), 3);
    for _ in 0..ROUNDS {
        let size = dot(&image, &image).sqrt().max(f64::MIN_POSITIVE);
        image.iter_mut().for_each(|value| *value = (f64::from(*value) / size) as f32);
        image = products.adjoint(&weighted(products.apply(&image), measured));
    }
    dot(&image, &image).sqrt()
}

fn least_squares(products: &Products, measured: &[f32], gain_squared: f64) -> Result<Array> {
    let largest = products.data(1.0).iter().fold(f32::MIN_POSITIVE, |most, value| most.max(value.abs()));
    let (data, smoothness) = (&products.data(largest.into()), (SMOOTHNESS * gain_squared) as f32);
    let image = products.solve(&LeastSquares { data, weights: measured, ridge: 0.0, smoothness, most_steps: STEPS });
    let image = weighted(image, &[largest]);
    ensure!(image.iter().all(|value| value.is_finite()), Data, "the image is beyond the range of single precision");
    Ok(Array::new(&products.sensed.shape, image)?)
}
