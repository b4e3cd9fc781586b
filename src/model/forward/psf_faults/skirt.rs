//! Smooths the part of a measured PSF that is lost in noise, and keeps what its wings hold on average.

use crate::Psf;

/// Standard errors by which the mean of a pixel's neighbourhood must exceed zero for it to be kept as measured.
const CLEAR: f64 = 3.0;
/// The same for the mean of a ring of the skirt.
const FAINT: f64 = 2.0;
/// Each ring ends this much farther out than it starts, so that wider rings make up for fainter wings.
const RING_GROWTH: f64 = 1.25;

/// `psf` has no offset, and noise of this `deviation` in each pixel.
pub(super) fn smooth(psf: &mut Psf, deviation: f64, centre: [f64; 2]) {
    let is_clear = clear_pixels(psf, deviation);
    let skirt = (0..psf.weights.len()).filter(|&at| !is_clear[at]);
    let mut rings: Vec<Vec<usize>> = Vec::new();
    for at in skirt {
        let ring = (1.0 + psf.distance(at, centre)).log(RING_GROWTH) as usize;
        rings.resize_with(rings.len().max(ring + 1), Vec::new);
        rings[ring].push(at);
    }
    let mut have_ended = false;
    for ring in rings.iter().filter(|ring| !ring.is_empty()) {
        let count = ring.len() as f64;
        let mean = ring.iter().map(|&at| psf.weights[at]).sum::<f64>() / count;
        // The few pixels of an inner ring may be faint by chance, so only a ring that could show wings ends them.
        let is_lost = mean < FAINT * deviation / count.sqrt();
        let level = if is_lost || have_ended { 0.0 } else { mean };
        have_ended |= is_lost && count >= FAINT * FAINT * CLEAR * CLEAR;
        ring.iter().for_each(|&at| psf.weights[at] = level);
    }
}

/// With each pixel the mean of its neighbourhood.
pub(super) fn softened(psf: &Psf) -> Psf {
    let mut softened = psf.clone();
    for (at, weight) in softened.weights.iter_mut().enumerate() {
        *weight = around(psf, at).map(|at| psf.weights[at]).sum::<f64>() / around(psf, at).count() as f64;
    }
    softened
}

/// The pixels that stand clear of the noise and are joined to the brightest neighbourhood by others that do.
fn clear_pixels(psf: &Psf, deviation: f64) -> Vec<bool> {
    let count = psf.weights.len();
    let score = |at: usize| {
        let (sum, pixels) =
            around(psf, at).fold((0.0, 0.0f64), |(sum, pixels), at| (sum + psf.weights[at], pixels + 1.0));
        sum / (deviation * pixels.sqrt())
    };
    let scores: Vec<f64> = (0..count).map(score).collect();
    let mut is_clear = vec![false; count];
    let mut pending = Vec::from_iter((0..count).max_by(|&a, &b| scores[a].total_cmp(&scores[b])));
    // A piece that is far above the noise is real even if it stands apart, as the parts of a broken trail do.
    pending.extend((0..count).filter(|&at| scores[at] > 2.0 * CLEAR));
    while let Some(at) = pending.pop() {
        if !std::mem::replace(&mut is_clear[at], true) {
            pending.extend(around(psf, at).filter(|&next| !is_clear[next] && scores[next] > CLEAR));
        }
    }
    is_clear
}

/// A pixel and its neighbours.
fn around(psf: &Psf, at: usize) -> impl Iterator<Item = usize> + use<> {
    let Psf { height, width, .. } = *psf;
    let beside = |index: usize, side: usize| index.saturating_sub(1)..(index + 2).min(side);
    beside(at / width, height).flat_map(move |row| beside(at % width, width).map(move |column| row * width + column))
}
