//! Probes an operator with random vectors: whether its adjoint is right, its size, and what it sees.

use std::sync::Arc;

use crate::Array;
use crate::api::failure::{Result, ensure, failure};
use crate::api::sensing::Sensed;
use crate::api::shape;
use crate::backend::device::Device;
use crate::backend::operator::{LeastSquares, LinearOp, Operator, normaliser};
use crate::model::forward::linear::fourier::Transform;
use crate::model::forward::linear::probes::{Pedestal, Probes, beyond};
use crate::numerics::iterate::power_iteration;
use crate::numerics::linalg::{dot_of_singles as dot, normals, weighted};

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
/// An image that adds less than this share to the data of a constant is centred first.
const LEAST_RELIEF: f64 = 0.05;

/// Only a prior that does not depend on the level of the image `may_centre` it.
pub(super) fn probe(device: &dyn Device, sensed: &Arc<Sensed>, may_centre: bool) -> Result<Probes> {
    let operator = &*device.operator(Operator::Sensed(sensed))?;
    // One probe serves all channels, with the highest weight that any has.
    let (of_all, transform) = (sensed.measured(), Transform::new(sensed.sides()));
    let highest = |row: usize| of_all[row..].iter().step_by(sensed.rows()).copied().fold(0.0, f32::max);
    let measured: Vec<f32> = (0..sensed.rows()).map(highest).collect();
    let roots: Vec<f32> = measured.iter().map(|weight| weight.sqrt()).collect();
    let pixels = sensed.pixels();
    test_adjoint(operator)?;

    let [mut spectrum, mut coverage] = [(); 2].map(|()| vec![0.0f64; pixels]);
    let (count, mut squares) = ((BATCH as u64 * BATCHES) as f64, 0.0);
    for batch in 0..BATCHES {
        let images = operator.adjoint_of(&weighted(normals(BATCH * sensed.rows(), 10 + batch), &roots))?;
        let back = weighted(operator.apply_to(&images)?, &roots);
        squares += dot(&back, &back) / count;
        for image in images.chunks(pixels) {
            coverage.iter_mut().zip(image).for_each(|(sum, &value)| *sum += f64::from(value).powi(2) / count);
            let waves = transform.of_image(image);
            spectrum.iter_mut().zip(waves).for_each(|(sum, wave)| *sum += f64::from(wave.norm()).powi(2) / count);
        }
    }
    let trace: f64 = coverage.iter().sum();
    ensure!(trace > 0.0, Data, "the operator makes 0 of every image, wherever there are data");
    // The geometric mean of `tr(AᵀA) / rank`, which eigenvalues near 0 pull down, and of `tr((AᵀA)²) / tr(AᵀA)`, which
    // one large eigenvalue pulls up.
    let plain = trace / measured.iter().filter(|&&weight| weight > 0.0).count().min(pixels) as f64;
    let gain_squared = (plain * squares / trace).sqrt().min(4.0 * plain);
    ensure!(
        (1e-16..1e16).contains(&gain_squared),
        Data,
        "the operator scales an image by about {:.1e}, which single precision cannot follow; scale it and the data alike",
        plain.sqrt()
    );

    let over = |sums: Vec<f64>, unit: f64| {
        Array::new(shape::of_pixels(&sensed.shape), sums.iter().map(|sum| (sum / unit) as f32).collect())
    };
    let pedestal = if may_centre { pedestal(operator, sensed)? } else { None };
    Ok(Probes {
        norm_squared: MARGIN * largest_eigenvalue(operator, &measured, gain_squared)?,
        gain_squared,
        spectrum: over(spectrum, gain_squared)?,
        coverage: over(coverage, trace / pixels as f64)?,
        start: Arc::new(least_squares(operator, sensed, sensed.data.values(), (gain_squared, pedestal.as_ref()))?),
        pedestal,
    })
}

/// The constant image that fits the data best, if it leaves little of them.
fn pedestal(operator: &dyn LinearOp, sensed: &Sensed) -> Result<Option<Pedestal>> {
    let of_ones = operator.apply_to(&vec![1.0; sensed.channels() * sensed.pixels()])?;
    let pairs = || {
        of_ones
            .iter()
            .zip(sensed.data.values())
            .filter(|pair| !pair.1.is_nan())
            .map(|(&a, &y)| (f64::from(a), f64::from(y)))
    };
    let sum = |of: fn(f64, f64) -> f64| pairs().map(|(a, y)| of(a, y)).sum::<f64>();
    let (cross, own) = (sum(|a, y| a * y), sum(|a, _| a * a));
    let is_nearly_all = cross * cross > (1.0 - LEAST_RELIEF.powi(2)) * own * sum(|_, y| y * y);
    Ok(is_nearly_all.then(|| Pedestal { level: (cross / own) as f32, of_ones }))
}

/// Compares `<A x, y>` with `<x, Aᵀ y>` for random `x` and `y`. Their relative difference estimates that of the adjoint.
fn test_adjoint(operator: &dyn LinearOp) -> Result<()> {
    let [pixels, rows] = operator.lengths();
    let (images, data) = (normals(BATCH * pixels, 1), normals(BATCH * rows, 2));
    let (predicted, pulled_back) = (operator.apply_to(&images)?, operator.adjoint_of(&data)?);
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

fn largest_eigenvalue(operator: &dyn LinearOp, measured: &[f32], gain_squared: f64) -> Result<f64> {
    let (arrays, [pixels, rows], scale) = (operator.arrays(), operator.lengths(), normaliser(gain_squared));
    let (weights, mut data) = (arrays.upload(&[&weighted(measured.to_vec(), &[scale])])?, arrays.zeros(1, rows)?);
    let start = arrays.upload(&[&normals(pixels, 3)])?;
    let square = power_iteration(arrays, start, ROUNDS, |x, out| operator.normal(&weights, x, &mut data, out))?;
    Ok(f64::from(arrays.download(&square)?[0]).sqrt() / f64::from(scale))
}

/// The regularised least-squares image.
pub(super) fn least_squares(
    operator: &dyn LinearOp,
    sensed: &Sensed,
    data: &[f32],
    (gain_squared, pedestal): (f64, Option<&Pedestal>),
) -> Result<Array> {
    let data = beyond(pedestal, data, 1.0);
    // `max` passes over the NaN of the data that were not measured.
    let largest = data.iter().fold(f32::MIN_POSITIVE, |most, value| most.max(value.abs()));
    let solve = |(data, weights): (&[f32], &[f32])| {
        operator.solve(&LeastSquares {
            data: &data.iter().map(|datum| if datum.is_nan() { 0.0 } else { datum / largest }).collect::<Vec<_>>(),
            weights,
            ridge: 0.0,
            smoothness: (SMOOTHNESS * gain_squared) as f32,
            width: sensed.sides()[1],
            gain_squared,
            most_steps: STEPS,
        })
    };
    let image = data
        .chunks(sensed.rows())
        .zip(sensed.measured().chunks(sensed.rows()))
        .map(solve)
        .collect::<Result<Vec<_>>>()?
        .concat();
    let image: Vec<f32> = image.iter().map(|value| value * largest + pedestal.map_or(0.0, |own| own.level)).collect();
    ensure!(image.iter().all(|value| value.is_finite()), Data, "the image is beyond the range of single precision");
    Ok(sensed.image(&image)?)
}
