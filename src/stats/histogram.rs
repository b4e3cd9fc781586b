//! Per-pixel histograms whose bins widen away from the centre, so that 64 of them resolve heavy tails too.
//!
//! A draw `t` spans from the centre falls in the bin given by the top bits of the float `1 + |t|`: eight bins for each
//! doubling. The outermost bins, from 14 spans on, are the overflow.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

pub(crate) const BINS: usize = 64;
pub(crate) const HALF: i32 = BINS as i32 / 2;
/// Keeps the exponent of a float and three bits of its mantissa.
pub(crate) const SHIFT: u32 = 20;

pub(crate) type BinCounts = [u32; BINS];

/// The counts of each value of a region. They are integers, so the order of additions does not matter.
#[derive(Default)]
pub(crate) struct Histograms(Vec<Mutex<BinCounts>>);

impl Histograms {
    pub fn new(len: usize) -> Self {
        Self((0..len).into_par_iter().map(|_| Mutex::new([0; BINS])).collect())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    pub fn at(&self, index: usize) -> MutexGuard<'_, BinCounts> {
        self.0[index].lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline(always)]
    pub fn add<T: Copy + Into<u32>>(&self, index: usize, counts: &[T; BINS], weight: u32) {
        for (sum, &count) in self.at(index).iter_mut().zip(counts) {
            *sum = sum.wrapping_add(count.into().wrapping_mul(weight));
        }
    }
}

/// [`RegionRunner::rescale`](crate::backend::device::RegionRunner::rescale).
pub(crate) fn rescale_all(histograms: &Histograms, totals: &[f64]) {
    let changed = totals[..histograms.len()].par_iter().enumerate().filter(|(_, total)| **total >= 0.0);
    changed.for_each(|(index, &total)| rescale(&mut histograms.at(index), total));
}

/// For each value in turn, the [`quantile`] of each probability.
pub(crate) fn quantiles(histograms: &Histograms, probabilities: &[f64]) -> Vec<f64> {
    let mut all = vec![0.0; histograms.len() * probabilities.len()];
    all.par_chunks_mut(probabilities.len()).enumerate().for_each(|(index, own)| {
        let counts = *histograms.at(index);
        own.iter_mut().zip(probabilities).for_each(|(spans, &probability)| *spans = quantile(&counts, probability));
    });
    all
}

/// Whether a quantile lies in one of the outermost bins.
pub(crate) fn is_in_overflow(spans: f64) -> bool {
    spans <= edge(1) || spans > edge(BINS - 1)
}

/// Scales the counts so that they sum to about `total`.
fn rescale(counts: &mut BinCounts, total: f64) {
    let factor = total / counts.iter().map(|&count| u64::from(count)).sum::<u64>().max(1) as f64;
    counts.iter_mut().for_each(|count| *count = (f64::from(*count) * factor + 0.5) as u32);
}

/// The lower edge of `bin`, in spans from the centre.
fn edge(bin: usize) -> f64 {
    let outward = bin as i32 - HALF;
    f64::from(f32::from_bits(1f32.to_bits() + (outward.unsigned_abs() << SHIFT)) - 1.0) * f64::from(outward.signum())
}

/// The density within `bin` is taken to be linear. This is its change across the bin, over its mean.
fn tilt(counts: &BinCounts, bin: usize) -> f64 {
    let density = |bin: usize| f64::from(counts[bin]) / (edge(bin + 1) - edge(bin));
    let middle = |bin: usize| (edge(bin) + edge(bin + 1)) / 2.0;
    if bin == 0 || bin == BINS - 1 || counts[bin] == 0 {
        return 0.0;
    }
    let slope = (density(bin + 1) - density(bin - 1)) / (middle(bin + 1) - middle(bin - 1));
    (slope * (edge(bin + 1) - edge(bin)) / density(bin)).clamp(-2.0, 2.0)
}

/// In spans from the centre.
pub(crate) fn quantile(counts: &BinCounts, probability: f64) -> f64 {
    let mut rest = probability * counts.iter().map(|&count| u64::from(count)).sum::<u64>() as f64;
    let mut bin = 0;
    while bin < BINS - 1 && rest > f64::from(counts[bin]) {
        rest -= f64::from(counts[bin]);
        bin += 1;
    }
    let (share, tilt) = ((rest / f64::from(counts[bin].max(1))).min(1.0), tilt(counts, bin));
    // Solves share = f + tilt f (f - 1) / 2 in the form that does not cancel.
    let linear = 1.0 - tilt / 2.0;
    let within = 2.0 * share / (linear + (linear * linear + 2.0 * tilt * share).max(0.0).sqrt()).max(1e-12);
    edge(bin) + within * (edge(bin + 1) - edge(bin))
}

/// The same draws in the bins of another range, in which a point `t` of this one lies at `(t - centre) / span`.
pub(crate) fn rebin(counts: &BinCounts, centre: f64, span: f64) -> BinCounts {
    let (mut source, mut passed, mut counted) = (0, 0.0, 0);
    std::array::from_fn(|bin| {
        let top = if bin == BINS - 1 { f64::MAX } else { centre + span * edge(bin + 1) };
        while source < BINS - 1 && edge(source + 1) <= top {
            passed += f64::from(counts[source]);
            source += 1;
        }
        let f = ((top - edge(source)) / (edge(source + 1) - edge(source))).clamp(0.0, 1.0);
        let below = passed + f64::from(counts[source]) * (f + tilt(counts, source) * f * (f - 1.0) / 2.0);
        let total = (below.round() as u32).max(counted);
        total - std::mem::replace(&mut counted, total)
    })
}

/// The bin of a draw, by search among the edges.
#[cfg(test)]
pub(crate) fn bin_of(t: f64) -> usize {
    // The kernels round `1 + |t|` to single precision.
    let size = f64::from(t.abs() as f32 + 1.0) - 1.0;
    let outward = (1..BINS / 2).take_while(|k| edge(BINS / 2 + k) <= size).count();
    if t < 0.0 { BINS / 2 - 1 - outward } else { BINS / 2 + outward }
}
