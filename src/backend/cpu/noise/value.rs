//! The losses themselves, up to a constant for each datum, for `--metropolis`. `shaders/noise/value.wgsl` is the twin.

use std::f64::consts::{SQRT_2, TAU};

use crate::model::noise::DatumLoss;
use crate::model::noise::bounds::{Bounds, Wall};
use crate::model::noise::counts::Counts;
use crate::model::regression::loss::RowLoss;

/// The weighted sum over the data, without the wall.
pub(crate) fn of_data(loss: DatumLoss, bounds: Bounds, predictions: &[f32], [values, weights]: [&[f32]; 2]) -> f64 {
    let (ceiling, _) = bounds.both();
    let deviation = f64::from(ceiling.deviation);
    let of_datum = |((&prediction, &datum), &weight): ((&f32, &f32), &f32)| {
        let [z, y, weight] = [prediction, datum, weight].map(f64::from);
        match loss {
            _ if weight == 0.0 => 0.0,
            _ if datum >= ceiling.level => deviation * deviation * surprise((z - y) * weight.sqrt() / deviation),
            DatumLoss::Squared => weight * RowLoss::Squared.value(z, y),
            DatumLoss::Huber { limit } => RowLoss::Huber { limit: limit.into() }.value((z - y) * weight.sqrt(), 0.0),
            DatumLoss::Logistic => weight * RowLoss::Logistic.value(z, y),
            DatumLoss::Poisson(counts) => poisson(counts, z, y, weight),
        }
    };
    predictions.iter().zip(values).zip(weights).map(of_datum).sum()
}

pub(crate) fn of_wall(wall: Wall, pixels: &[f32]) -> f64 {
    let squares: f64 = pixels.iter().map(|pixel| f64::from((pixel - wall.level).min(0.0)).powi(2)).sum();
    f64::from(wall.weight) * squares / 2.0
}

/// `-log Φ(t)`.
fn surprise(t: f64) -> f64 {
    if t > -30.0 { -(libm::erfc(-t / SQRT_2) / 2.0).ln() } else { t * t / 2.0 + (-t * TAU.sqrt()).ln() + 1.0 / (t * t) }
}

fn poisson(counts: Counts, z: f64, y: f64, weight: f64) -> f64 {
    let [zero, pull, least] = [counts.zero, counts.pull, counts.least].map(f64::from);
    let (rate, count) = (z - zero, y - zero);
    let held = rate.max((count.abs().max(least) * pull / weight).sqrt());
    let below = rate - held;
    pull * (held - count * held.ln() + (held - count) / held * below) + weight * below * below / 2.0
}
