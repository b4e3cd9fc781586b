//! Records the draws of one chain on the CPU. `shaders/shared/record.wgsl` is the twin.

use fearless_simd::{i32x16, u32x16};

use crate::backend::frame::Frame;
use crate::model::target::OUTSIDE;
use crate::numerics::simd::*;
use crate::scheme::schedule::Schedule;
use crate::stats::histogram::{BINS, HALF, Histograms, SHIFT};
use crate::stats::tally::TOTALS;

/// Planes that a chain keeps: the sum and squares of the open batch, then [`TOTALS`] more.
pub(crate) const PLANES: usize = 6;
/// Draws in the log of a small patch. No count of one pixel can then pass 8 bits.
const LOG_DRAWS: usize = 255;
const LOG_BYTES: usize = 1 << 26;

/// The bins of recent draws, one byte each. Counting them later, pixel by pixel, keeps the histograms out of the loop.
pub(crate) struct BinLog {
    /// For each chunk, `capacity` draws of one word a quad.
    words: Vec<[u32; LANES]>,
    capacity: usize,
    len: usize,
}

impl BinLog {
    pub fn capacity(slots: usize) -> usize {
        (LOG_BYTES / slots).clamp(15, LOG_DRAWS) | 1
    }

    pub fn new(slots: usize) -> Self {
        let capacity = Self::capacity(slots);
        Self { words: vec![[0; LANES]; capacity * slots / CHUNK], capacity, len: 0 }
    }

    pub fn is_full(&self) -> bool {
        self.len == self.capacity
    }

    /// Empties the log into the histograms, if there are any.
    #[inline(always)]
    pub fn flush(&mut self, frame: &Frame, histograms: Option<&Histograms>, weight: u32) {
        let len = std::mem::take(&mut self.len);
        let Some(histograms) = histograms.filter(|_| len > 0) else { return };
        for (draws, indices) in self.words.chunks_exact(self.capacity).zip(frame.indices.as_chunks::<CHUNK>().0) {
            if indices.iter().all(|&index| index == OUTSIDE) {
                continue;
            }
            let mut counts = [[0u8; BINS]; CHUNK];
            for draw in &draws[..len] {
                for (counts, &bin) in counts.iter_mut().zip(bytemuck::cast_ref::<_, [u8; CHUNK]>(draw)) {
                    let count = &mut counts[usize::from(bin) % BINS];
                    *count = count.wrapping_add(1);
                }
            }
            for (byte, counts) in counts.iter().enumerate() {
                let index = indices[byte % 4 * LANES + byte / 4];
                if index != OUTSIDE {
                    histograms.add(index as usize, counts, weight);
                }
            }
        }
    }
}

/// Adds draw number `draw` to the chain's `sums`, which hold [`PLANES`] planes, and to the log.
#[inline(always)]
pub(crate) fn record<S: Simd>(
    simd: S,
    pixels: &Floats,
    frame: &Frame,
    (schedule, draw): (&Schedule, u32),
    sums: &mut Floats,
    log: &mut BinLog,
) {
    let vectors = pixels.lanes().len();
    let (open, closed) = sums.lanes_mut().split_at_mut(2 * vectors);
    let (open, _) = open.as_chunks_mut::<2>();
    let [pixels, centre, inverse_span] =
        [pixels, &frame.centre, &frame.inverse_span].map(|f| f.lanes().as_chunks::<4>().0);
    let inputs = pixels.iter().zip(centre).zip(inverse_span);
    let outputs = open.as_chunks_mut::<4>().0.iter_mut().zip(log.words.chunks_exact_mut(log.capacity));
    for (((pixels, centre), inverse_span), (open, words)) in inputs.zip(outputs) {
        let mut packed = i32x16::splat(simd, 0);
        for k in 0..4 {
            let t = (pixels[k].get(simd) - centre[k].get(simd)) * inverse_span[k].get(simd);
            let [sum, squares] = &mut open[k];
            sum.set(sum.get(simd) + t);
            squares.set(t.mul_add(t, squares.get(simd)));
            let outward = (((t.abs() + 1.0).bitcast::<i32x16<S>>() - 1f32.to_bits() as i32) >> SHIFT).min(HALF - 1);
            // The sign bit, spread over the word, turns `outward` into `-1 - outward`.
            packed |= ((outward ^ (t.bitcast::<i32x16<S>>() >> 31u32)) + HALF) << (8 * k as u32);
        }
        packed.bitcast::<u32x16<S>>().store_array(&mut words[log.len]);
    }
    log.len += 1;

    if let Some((half, length)) = schedule.closes(draw) {
        for (open, closed) in open.iter_mut().zip(closed.as_chunks_mut::<TOTALS>().0) {
            let (sum, squares) = (open[0].get(simd), open[1].get(simd));
            *open = Default::default();
            closed[half].set(closed[half].get(simd) + sum);
            closed[2].set(closed[2].get(simd) + squares);
            closed[3].set((sum * sum).mul_add((length as f32).recip(), closed[3].get(simd)));
        }
    }
}

/// Adds a finished chain to the [`TOTALS`] planes of its team.
pub(crate) fn add_to_totals(sums: &[f32], schedule: &Schedule, totals: &mut [f32]) {
    let slots = totals.len() / TOTALS;
    let halves = schedule.halves().map(|draws| (draws.max(1) as f32).recip());
    let (closed, _) = sums[2 * slots..].as_chunks::<LANES>().0.as_chunks::<TOTALS>();
    for (plane, totals) in totals.chunks_exact_mut(slots).enumerate() {
        for (totals, [first, second, squares, batches]) in totals.as_chunks_mut::<LANES>().0.iter_mut().zip(closed) {
            for lane in 0..LANES {
                totals[lane] += match plane {
                    0 => first[lane] + second[lane],
                    1 => squares[lane],
                    2 => first[lane].powi(2) * halves[0] + second[lane].powi(2) * halves[1],
                    _ => batches[lane],
                };
            }
        }
    }
}
