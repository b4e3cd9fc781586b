//! Periodic convolution: directly for small or separable kernels, and by FFT for the rest.
//! `shaders/forward/blur.wgsl` is the twin.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::fft::{self, Form, Spectrum};
use crate::model::forward::blur::{self, Blur, Sliced, Tap};
use crate::model::grid::wrap;
use crate::numerics::simd::*;

/// The pixels of a slice that are blurred along the depth at once, so that those of the slices in reach stay in cache.
const STRIP: usize = 256;

pub(crate) struct Convolution {
    pub(super) blur: Blur,
    /// Unless the FFT is faster here. An image has no taps in depth.
    direct: Option<Sliced>,
    /// A direct blur needs these only under `gibbs`.
    spectra: OnceLock<Spectra>,
    complement: OnceLock<Spectrum>,
}

struct Spectra {
    plan: fft::Plan,
    transfer: Spectrum,
}

/// The working memory of one [`Convolution`].
#[derive(Default)]
pub(crate) struct Room {
    /// A slice with a periodic margin on both sides of each row.
    extended: Floats,
    /// A strip of every slice.
    strips: Vec<f32>,
    taps: Vec<(usize, f32)>,
    pub(super) fft: fft::Scratch,
}

impl Convolution {
    pub fn new(blur: &Blur) -> Self {
        let direct = match blur.sides {
            [1, ..] if blur::prefers_fft(&blur.psf, blur.sides) && blur::is_fast(blur.points()) => None,
            [1, ..] => blur.passes.clone().map(|passes| Sliced { deep: Vec::new(), passes }),
            _ => blur.sliced.clone(),
        };
        Self { blur: blur.clone(), direct, spectra: OnceLock::new(), complement: OnceLock::new() }
    }

    pub(super) fn is_by_fft(&self) -> bool {
        self.direct.is_none()
    }

    pub(super) fn plane(&self) -> usize {
        self.blur.points().next_multiple_of(CHUNK)
    }

    fn spectra(&self) -> &Spectra {
        self.spectra.get_or_init(|| {
            let Blur { psf, sides, .. } = &self.blur;
            let plan = fft::Plan::new(*sides);
            Spectra { transfer: plan.spectrum(&blur::wrapped(psf, *sides)), plan }
        })
    }

    fn complement(&self) -> &Spectrum {
        self.complement.get_or_init(|| self.spectra().transfer.map(|gain| self.blur.complement(gain)))
    }

    /// Its plan and its gains, unless it is direct or a signal's.
    pub(super) fn in_strips(&self) -> Option<(&fft::Grid, &Spectrum)> {
        match self.is_by_fft().then(|| self.spectra())? {
            Spectra { plan: fft::Plan::Grid(plan), transfer } => Some((plan, transfer)),
            Spectra { plan: fft::Plan::Signal(_), .. } => None,
        }
    }

    /// Replaces each plane of `grids` by `H` times it, or by `Hᵀ` times it.
    pub fn apply(&self, level: Level, grids: &mut [f32], adjoint: bool, room: &mut Room) {
        let Some(Sliced { deep, passes }) = &self.direct else {
            let form = if adjoint { Form::Conjugate } else { Form::Plain };
            return self.filter(level, grids, &self.spectra().transfer, form, room);
        };
        let ([depth, height, width], sign) = (self.blur.sides, if adjoint { 1 } else { -1 });
        for grid in grids.chunks_mut(self.plane()) {
            for slice in grid.chunks_exact_mut(height * width).take(depth) {
                self.convolve_slice(level, passes, slice, sign, room);
            }
            if deep.len() > 1 || deep.iter().any(|&(offset, _)| offset != 0) {
                dispatch!(level, simd => self.convolve_in_depth(simd, deep, grid, sign, room));
            }
        }
    }

    /// The same from one plane to another. Under a direct blur, all threads share the slices of a volume.
    pub fn apply_from(&self, level: Level, (from, to): (&[f32], &mut [f32]), adjoint: bool, room: &mut Room) {
        let [depth, height, width] = self.blur.sides;
        let Some(Sliced { deep, passes }) = self.direct.as_ref().filter(|_| depth > 1) else {
            to.copy_from_slice(from);
            return self.apply(level, to, adjoint, room);
        };
        let (slice, sign) = (height * width, if adjoint { 1 } else { -1 });
        to[..depth * slice].par_chunks_mut(slice).enumerate().for_each_init(Room::default, |room, (z, to)| {
            let taps: Vec<_> =
                deep.iter().map(|&(dz, weight)| (wrap(z as isize + sign * dz, depth) * slice, weight)).collect();
            dispatch!(level, simd => weighted_sum(simd, to, from, &taps));
            self.convolve_slice(level, passes, to, sign, room);
        });
        to[depth * slice..].copy_from_slice(&from[depth * slice..]);
    }

    fn convolve_slice(&self, level: Level, passes: &[Vec<Tap>], slice: &mut [f32], sign: isize, room: &mut Room) {
        dispatch!(level, simd => self.convolve(simd, passes, slice, sign, room));
    }

    /// Replaces each plane by `HᵀH` times it.
    pub(super) fn apply_twice(&self, level: Level, grids: &mut [f32], room: &mut Room) {
        self.filter(level, grids, &self.spectra().transfer, Form::Power, room);
    }

    /// Turns white noise into noise of covariance `L - HᵀH`.
    pub(super) fn colour(&self, level: Level, noise: &mut [f32], room: &mut Room) {
        self.filter(level, noise, self.complement(), Form::Plain, room);
    }

    /// Multiplies the spectrum of each plane by that `form` of the `gains`.
    fn filter(&self, level: Level, grids: &mut [f32], gains: &Spectrum, form: Form, room: &mut Room) {
        let (plan, scratch) = (&self.spectra().plan, &mut room.fft);
        grids.chunks_mut(self.plane()).for_each(|grid| plan.filter(level, grid, (gains, form), scratch));
    }

    #[inline(always)]
    fn convolve_in_depth<S: Simd>(
        &self,
        simd: S,
        deep: &[(isize, f32)],
        grid: &mut [f32],
        sign: isize,
        room: &mut Room,
    ) {
        let [depth, height, width] = self.blur.sides;
        let slice = height * width;
        room.taps.clear();
        for z in 0..depth as isize {
            room.taps.extend(deep.iter().map(|&(dz, weight)| (wrap(z + sign * dz, depth) * STRIP, weight)));
        }
        room.strips.resize(depth * STRIP, 0.0);
        for first in (0..slice).step_by(STRIP) {
            let strip = first..slice.min(first + STRIP);
            for (copy, slice) in room.strips.chunks_mut(STRIP).zip(grid.chunks(slice)) {
                copy[..strip.len()].copy_from_slice(&slice[strip.clone()]);
            }
            for (slice, taps) in grid.chunks_mut(slice).zip(room.taps.chunks(deep.len())) {
                weighted_sum(simd, &mut slice[strip.clone()], &room.strips, taps);
            }
        }
    }

    /// One slice. The `sign` is 1 for the adjoint, and else -1.
    #[inline(always)]
    fn convolve<S: Simd>(&self, simd: S, passes: &[Vec<Tap>], grid: &mut [f32], sign: isize, room: &mut Room) {
        let Room { extended, taps, .. } = room;
        let [_, height, width] = self.blur.sides;
        let [_, reach, margin] = blur::reach(&self.blur.psf);
        let stride = width + 2 * margin;
        if extended.is_empty() {
            *extended = Floats::zeros(height * stride);
        }
        // The pass down, if there is one, fills the extended rows; the last pass reads them.
        for (y, row) in extended.chunks_exact_mut(stride).take(height).enumerate() {
            if let [down, _] = passes {
                let first = list_taps(taps, down, (y, reach, height), |dy, _| (sign * dy, 0), width);
                weighted_sum(simd, &mut row[margin..][..width], &grid[first..], taps);
            } else {
                row[margin..][..width].copy_from_slice(&grid[y * width..][..width]);
            }
            for k in 0..margin {
                row[margin - 1 - k] = row[margin + width - 1 - k];
                row[margin + width + k] = row[margin + k];
            }
        }
        let offsets = |dy: isize, dx: isize| (sign * dy, (margin as isize + sign * dx) as usize);
        for (y, row) in grid.chunks_exact_mut(width).take(height).enumerate() {
            let first = list_taps(taps, &passes[passes.len() - 1], (y, reach, height), offsets, stride);
            weighted_sum(simd, row, &extended[first..], taps);
        }
    }
}

/// Lists the taps of row `y`, and returns the index from which they count. Rows that do not wrap round keep those of the
/// row before. `offsets` gives a tap's rows and columns.
#[inline(always)]
fn list_taps(
    list: &mut Vec<(usize, f32)>,
    taps: &[Tap],
    (y, reach, height): (usize, usize, usize),
    offsets: impl Fn(isize, isize) -> (isize, usize),
    stride: usize,
) -> usize {
    if y > reach && y + reach < height {
        return (y - reach) * stride;
    }
    list.clear();
    list.extend(taps.iter().map(|&(dy, dx, weight)| {
        let (rows, columns) = offsets(dy, dx);
        (wrap(y as isize + rows, height) * stride + columns, weight)
    }));
    0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Psf;
    use crate::model::space::{self, PerAxis, Space};
    use crate::testing::{assert_close, cases, normals};

    #[test]
    fn a_volume_is_blurred_directly_where_its_kernel_has_factors_and_gets_the_periodic_sum() {
        let product = |deep: &[f64], flat: Psf| {
            let weights = deep.iter().flat_map(|slice| flat.weights.iter().map(move |weight| slice * weight));
            Psf::computed([deep.len(), flat.height, flat.width], weights.collect())
        };
        for (psf, is_direct) in [
            (product(&[1.0, 5.0, 0.0, 2.0, -1.0, 3.0], Psf::gaussian(1.0).unwrap()), true),
            (product(&[0.0, 0.0, 1.0], cases::psf(&[4, 3])), true),
            (cases::psf(&[3, 4]), true),
            (cases::psf(&[3, 3, 2]), false),
            (product(&[1.0, 2.0], cases::psf(&[8, 9])), false),
        ] {
            for sides in [[7, 18, 21], [2, 3, 5]] {
                let (grid, convolution) =
                    (Space { sides, channels: 1 }, Convolution::new(&Blur::new(psf.clone(), sides)));
                assert_eq!(convolution.is_by_fft(), !is_direct);
                let values = normals(grid.values(), 1);
                for (is_adjoint, sign) in [(false, -1), (true, 1)] {
                    let sum = |place: PerAxis| {
                        let from = |by: [isize; 3]| {
                            [0, 1, 2].map(|axis| wrap(place[axis] as isize + sign * by[axis], sides[axis]))
                        };
                        psf.voxels().map(|(by, weight)| weight * f64::from(values[grid.index(from(by))])).sum()
                    };
                    let expected: Vec<f64> = space::places(grid.whole().spans).map(sum).collect();
                    for level in levels() {
                        let mut blurred = values.clone();
                        convolution.apply(level, &mut blurred, is_adjoint, &mut Room::default());
                        assert_close(&blurred, &expected, 1e-5, &format!("{:?} on {sides:?}", psf.sides()));
                    }
                }
            }
        }
    }
}
