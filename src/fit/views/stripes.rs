//! The stripes of a sinogram, which become rings. A bin's gain adds the same to its line integral at every angle.
//!
//! Such offsets are noise that all angles share. Their size is measured, and a step takes as much of each bin's mean off
//! the data and the prediction alike as makes that noise white. Bins that are far worse than their neighbours are set aside.

use crate::api::views::{Kind, Step};
use crate::model::noise::level::{NORMAL_MEDIAN, median};

/// A bin is judged by this quantile of its spikes over the angles, against the bins within this reach. A sharp
/// feature stays in one bin where its path turns, but for fewer angles.
const QUANTILE: f64 = 0.8;
const REACH: usize = 8;
/// It is faulty from so many deviations of the noise on, if that is also so many times what its neighbours have.
const FAULTY: [f64; 2] = [5.0, 3.0];
/// Offsets count if the bins' medians scatter this many times more than their noise explains, in the square.
const LEAST_EXCESS: f64 = 2.0;
const FEWEST_ANGLES: usize = 10;

pub(super) struct Sinogram<'a> {
    pub values: &'a mut [f32],
    pub precisions: &'a [f32],
    pub bins: usize,
}

/// The deviation that the median of some `sizes` gives, if there are any.
fn deviation(sizes: impl Iterator<Item = f64>) -> Option<f64> {
    let sizes: Vec<f64> = sizes.filter(|own| !own.is_nan()).map(f64::abs).collect();
    (!sizes.is_empty()).then(|| median(sizes) / NORMAL_MEDIAN)
}

impl Sinogram<'_> {
    /// The fourth difference along the detector, which passes white noise as it is and little of an object.
    fn roughness(&self, at: usize) -> f64 {
        let taps = [1.0, -4.0, 6.0, -4.0, 1.0].into_iter().zip(&self.values[at - 2..]);
        taps.map(|(tap, &value)| tap * f64::from(value)).sum::<f64>() / 70f64.sqrt()
    }

    /// The indices of a bin.
    fn column(&self, bin: usize) -> impl Iterator<Item = usize> + use<> {
        (bin..self.values.len()).step_by(self.bins)
    }

    /// That of a datum of precision 1, apart from the offsets.
    fn noise(&self) -> Option<f64> {
        let inner = (2..self.bins.saturating_sub(2)).flat_map(|bin| self.column(bin).skip(1));
        let change = |at: usize| {
            (self.roughness(at) - self.roughness(at - self.bins)) * f64::from(self.precisions[at] / 2.0).sqrt()
        };
        deviation(inner.map(change)).filter(|&own| own > 0.0 && self.values.len() >= FEWEST_ANGLES * self.bins)
    }

    /// Makes NaN of the faulty bins, and returns them. An edge that is round about the `centre` shows on both sides of it.
    pub fn set_aside(&mut self, centre: f64) -> Vec<usize> {
        let Some(noise) = self.noise() else { return Vec::new() };
        let score = |bin: usize| {
            let spike = |at: usize| {
                let reach = bin.min(self.bins - 1 - bin).min(2);
                let around = self.values[at - reach..=at + reach].iter().filter(|own| !own.is_nan());
                (f64::from(self.values[at]) - median(around.map(|&own| own.into()).collect())).abs()
                    * f64::from(self.precisions[at]).sqrt()
            };
            let mut spikes: Vec<f64> = self.column(bin).filter(|&at| !self.values[at].is_nan()).map(spike).collect();
            spikes.sort_by(f64::total_cmp);
            spikes
                .get(((QUANTILE * spikes.len() as f64) as usize).min(spikes.len().saturating_sub(FEWEST_ANGLES / 2)))
                .map_or(0.0, |own| own / noise)
        };
        let scores: Vec<f64> = (0..self.bins).map(score).collect();
        let near = |bin: usize, reach: usize| {
            &scores[bin.saturating_sub(reach).min(self.bins)..self.bins.min(bin + reach + 1)]
        };
        let is_faulty = |&bin: &usize| {
            let opposite = (2.0 * centre - bin as f64).round();
            let is_round =
                opposite >= 0.0 && near(opposite as usize, 1).iter().any(|own| FAULTY[1] * own > scores[bin]);
            // At the edge of the object, one side is air.
            let sides = [&scores[bin.saturating_sub(REACH)..bin], &scores[bin + 1..self.bins.min(bin + 1 + REACH)]];
            let usual =
                sides.into_iter().filter(|side| !side.is_empty()).map(|side| median(side.to_vec())).fold(0.0, f64::max);
            // A faulty bin also shifts the medians beside it.
            let is_cause = near(bin, 2).iter().all(|&own| own < FAULTY[1] * scores[bin]);
            scores[bin] > FAULTY[0].max(FAULTY[1] * usual) && is_cause && !is_round
        };
        let faulty: Vec<usize> = (0..self.bins).filter(is_faulty).collect();
        faulty.iter().for_each(|&bin| self.values[bin..].iter_mut().step_by(self.bins).for_each(|own| *own = f32::NAN));
        faulty
    }

    /// The deviation of the offsets and the step that allows for them, if there are any. The values take that step too.
    pub fn level(&mut self) -> Option<(f64, Step)> {
        let noise = self.noise()?;
        let of_bin = |bin: usize| {
            let own: Vec<f64> = self.column(bin).map(|at| self.roughness(at)).filter(|own| !own.is_nan()).collect();
            let centre = (own.len() >= FEWEST_ANGLES).then(|| median(own.clone()))?;
            // The standard error of a median.
            Some((centre, 1.25 * deviation(own.iter().map(|own| own - centre))? / (own.len() as f64).sqrt()))
        };
        let bins: Vec<(f64, f64)> = (2..self.bins - 2).filter_map(of_bin).collect();
        let excess = deviation(bins.iter().map(|(centre, error)| centre / error))?.powi(2);
        let offsets =
            deviation(bins.iter().map(|own| own.0)).filter(|_| excess > LEAST_EXCESS)? * (1.0 - excess.recip()).sqrt();

        let mut table = vec![0.0; self.values.len()];
        for bin in 0..self.bins {
            let measured: Vec<usize> = self.column(bin).filter(|&at| !self.values[at].is_nan()).collect();
            let total: f64 = measured.iter().map(|&at| f64::from(self.precisions[at])).sum();
            let share = 1.0 - (1.0 + total * (offsets / noise).powi(2)).sqrt().recip();
            measured.iter().for_each(|&at| table[at] = (share / total) as f32 * self.precisions[at]);
            let level: f32 = measured.iter().map(|&at| table[at] * self.values[at]).sum();
            measured.iter().for_each(|&at| self.values[at] -= level);
        }
        Some((offsets, Step { kind: Kind::Level { bins: self.bins }, table }))
    }
}
