//! A small blur of the estimate of a volume, which keeps multiplicative steps from turning its objects into spikes.
//!
//! The rounds fit the image before that blur (Snyder and Miller 1985).

use crate::Psf;
use crate::model::space::{self, PerAxis, Space};

/// Its variance along each axis, as a share of that of the PSF's core, and at most.
const SHARE: f64 = 0.25;
const WIDEST: f64 = 0.4;

/// The weight of each of the two neighbours along each axis.
pub(super) struct Sieve(PerAxis<f64>);

impl Sieve {
    pub fn new(psf: &Psf) -> Self {
        let space = Space { sides: psf.sides(), channels: 1 };
        let peak = (0..psf.weights.len()).max_by(|&a, &b| psf.weights[a].total_cmp(&psf.weights[b])).unwrap_or(0);
        Self([0, 1, 2].map(|axis| {
            let beside = |step: isize| {
                let mut place = space.place(peak);
                place[axis] = place[axis].checked_add_signed(step).filter(|&at| at < space.sides[axis])?;
                Some(psf.weights[space.index(place)].max(0.0))
            };
            // The variance of a Gaussian whose peak is so many times its neighbours.
            let core = 0.5 / (2.0 * psf.weights[peak] / [-1, 1].into_iter().filter_map(beside).sum::<f64>().abs()).ln();
            (SHARE * core).min(WIDEST) / 2.0
        }))
    }

    /// What the image before the sieve is seen through.
    pub fn and(&self, psf: &Psf) -> Psf {
        let wider = Space { sides: psf.sides().map(|side| side + 2), channels: 1 };
        let mut weights = vec![0.0; wider.values()];
        for (place, &weight) in space::places(psf.sides().map(|side| 1..side + 1)).zip(&psf.weights) {
            weights[wider.index(place)] = weight as f32;
        }
        self.apply(&mut weights, wider.sides);
        Psf::computed(wider.sides, weights.into_iter().map(f64::from).collect())
    }

    /// To a volume with these `sides`, which keeps its sum.
    pub fn apply(&self, values: &mut [f32], sides: PerAxis) {
        for (axis, share) in self.0.into_iter().enumerate() {
            let stride: usize = sides[axis + 1..].iter().product();
            for line in values.chunks_mut(stride * sides[axis]) {
                let flows: Vec<f32> =
                    line.iter().zip(&line[stride..]).map(|(here, next)| share as f32 * (next - here)).collect();
                line.iter_mut().zip(&flows).for_each(|(here, flow)| *here += flow);
                line[stride..].iter_mut().zip(&flows).for_each(|(next, flow)| *next -= flow);
            }
        }
    }
}
