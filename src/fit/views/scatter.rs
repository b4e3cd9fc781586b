//! The noise of frames, from how they disagree with their least-squares image.
//!
//! In one frame, fine texture passes for noise. All frames share that texture, and so it leaves no residual.

use crate::api::failure::Result;
use crate::api::sensing::Sensed;
use crate::backend::cpu::device::Cpu;
use crate::backend::device::Device;
use crate::backend::operator::{LeastSquares, Operator};
use crate::model::noise::level::{NORMAL_MEDIAN, median};
use crate::numerics::linalg::normals;

/// The weight of the squared slope, over that of the data of a pixel.
const SMOOTHNESS: f64 = 1e-3;
const STEPS: usize = 25;
/// Where the residuals keep less of the noise's deviation, the frames say too little of each other.
const LEAST_KEPT: f64 = 0.4;
/// Keeps copies of one frame from counting as free of noise.
const LEAST_FACTOR: f64 = 0.1;
/// The most levels of brightness, and the data that each needs to know its noise to 2.5%.
const LEVELS: usize = 8;
const FOR_A_LEVEL: usize = 4000;
/// A level has its own noise from so many standard errors on.
const CLEAR: f32 = 4.0;

/// For each datum of so many `frames`, its noise over the deviation `sigma / √weight` that it is taken to have.
///
/// `None` if the frames say too little of each other.
pub(super) fn factors(sensed: &std::sync::Arc<Sensed>, frames: usize, sigma: f64) -> Result<Option<Vec<f32>>> {
    let (cpu, weights, rows) = (Cpu::new(), sensed.measured(), sensed.rows());
    let operator = cpu.operator(Operator::Sensed(sensed))?;
    let gain_squared = weights.iter().map(|&own| f64::from(own)).sum::<f64>() / weights.len() as f64
        * (rows as f64 / sensed.pixels() as f64).powi(2)
        / frames as f64;
    let residuals = |data: &[f32]| -> Result<Vec<f32>> {
        let of_channel = |(data, weights): (&[f32], &[f32])| -> Result<Vec<f32>> {
            let (smoothness, width) = ((SMOOTHNESS * gain_squared) as f32, sensed.sides()[1]);
            let image = operator.solve(&LeastSquares {
                data,
                weights,
                ridge: 0.0,
                smoothness,
                width,
                gain_squared,
                most_steps: STEPS,
            })?;
            Ok(operator
                .apply_to(&image)?
                .iter()
                .zip(data)
                .zip(weights)
                .map(|((own, datum), weight)| (datum - own) * weight.sqrt())
                .collect())
        };
        Ok(data.chunks(rows).zip(weights.chunks(rows)).map(of_channel).collect::<Result<Vec<_>>>()?.concat())
    };
    let measured = || (0..weights.len()).filter(|&row| weights[row] > 0.0);
    let (values, of_ones) = (sensed.data.values(), operator.apply_to(&vec![1.0; sensed.pixels()])?);
    let level = median(measured().map(|row| values[row].into()).collect());
    let in_deviations = |row: usize| {
        if weights[row] > 0.0 {
            ((f64::from(values[row]) - level * f64::from(of_ones[row % rows])) / sigma) as f32
        } else {
            0.0
        }
    };
    let data: Vec<f32> = (0..weights.len()).map(in_deviations).collect();
    let noise = normals(weights.len(), 6)
        .into_iter()
        .zip(&weights)
        .map(|(own, &weight)| if weight > 0.0 { own / weight.sqrt() } else { 0.0 });
    let (own, of_noise) = (residuals(&data)?, residuals(&Vec::from_iter(noise))?);

    let mut factors = vec![1.0f32; weights.len()];
    let ratio = |some: &[usize], factors: &[f32]| {
        let size = |of: &dyn Fn(usize) -> f32| median(some.iter().map(|&row| of(row).abs().into()).collect());
        let kept = if some.is_empty() { 0.0 } else { size(&|row| of_noise[row]) };
        (kept > LEAST_KEPT * NORMAL_MEDIAN)
            .then(|| (size(&|row| own[row] / factors[row]) / kept).max(LEAST_FACTOR) as f32)
    };
    let frame_of = |row: usize| row % rows / (rows / frames);
    let mut of_frames = vec![Vec::new(); frames];
    measured().for_each(|row| of_frames[frame_of(row)].push(row));
    // Frames that do not fit each other must not pass for noisy.
    let of_frames: Option<Vec<f32>> = of_frames.iter().map(|some| Some(ratio(some, &factors)?.min(1.0))).collect();
    let Some(of_frames) = of_frames else { return Ok(None) };
    measured().for_each(|row| factors[row] = of_frames[frame_of(row)]);
    let predicted = |row: usize| data[row] - own[row] / weights[row].sqrt();
    let mut by_level: Vec<usize> = measured().collect();
    by_level.sort_unstable_by(|&a, &b| predicted(a).total_cmp(&predicted(b)));
    for some in by_level.chunks(by_level.len().div_ceil((by_level.len() / FOR_A_LEVEL).clamp(1, LEVELS))) {
        // A ratio of two medians errs by `1.65 / √count`.
        let is_clear = |factor: &f32| factor.ln().abs() * (some.len() as f32).sqrt() > CLEAR * 1.65;
        let factor = ratio(some, &factors).filter(is_clear).unwrap_or(1.0);
        some.iter().for_each(|&row| factors[row] *= factor);
    }
    Ok(Some(factors))
}
