//! How an image of any size is brought to the size of a picture, without copying its maps.

use std::ops::Range;

use crate::api::shape;
use crate::{Array, Posterior};

/// The most values that a percentile or a histogram looks at.
const SAMPLE_SIZE: usize = 1 << 15;

/// The indices below `count`, or a well-spread sample of them that falls in step with no image width.
pub(super) fn sample(count: usize) -> impl Iterator<Item = usize> {
    const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
    let spread = move |turn: usize| ((turn as f64 * GOLDEN_RATIO).fract() * count as f64) as usize;
    (0..count.min(SAMPLE_SIZE)).map(move |turn| if count <= SAMPLE_SIZE { turn } else { spread(turn) })
}

/// The values below which `shares` of the finite ones lie, or NaN if there is none.
pub(super) fn percentiles<const N: usize>(values: impl Iterator<Item = f32>, shares: [f64; N]) -> [f64; N] {
    let mut values: Vec<f32> = values.filter(|value| value.is_finite()).collect();
    let Some(last) = values.len().checked_sub(1) else { return [f64::NAN; N] };
    shares.map(|share| {
        f64::from(*values.select_nth_unstable_by((share * last as f64).round() as usize, f32::total_cmp).1)
    })
}

/// The least and the greatest finite value.
pub(super) fn extremes(values: impl IntoIterator<Item = f32>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    let (least, most) = finite.fold((f32::MAX, f32::MIN), |(least, most), value| (least.min(value), most.max(value)));
    (least <= most).then_some((least.into(), most.into()))
}

/// How several values become one.
#[derive(Clone, Copy)]
pub(super) enum Pool {
    /// Of those that are not NaN.
    Mean,
    /// Their sum over the root of their number, which leaves white noise its size.
    Standard,
    /// NaN if any is.
    Least,
    /// NaN if any is.
    Most,
}

impl Pool {
    pub fn of(self, values: impl Iterator<Item = f32>) -> f32 {
        match self {
            Self::Mean => {
                let (sum, count) = sum_and_count(values);
                (sum / count) as f32
            }
            Self::Standard => {
                let (sum, count) = sum_and_count(values);
                (sum / count.sqrt()) as f32
            }
            Self::Least => values.fold(f32::INFINITY, |a, b| if b < a || b.is_nan() { b } else { a }),
            Self::Most => values.fold(f32::NEG_INFINITY, |a, b| if b > a || b.is_nan() { b } else { a }),
        }
    }
}

/// Of the values that are not NaN.
fn sum_and_count(values: impl Iterator<Item = f32>) -> (f64, f64) {
    values.filter(|value| !value.is_nan()).fold((0.0, 0.0), |(sum, count), value| (sum + f64::from(value), count + 1.0))
}

/// The sides of a map. A signal is one row, and the slices of a volume lie one below another.
#[derive(Clone, Copy)]
pub(super) struct Raster {
    pub height: usize,
    pub width: usize,
    pub channels: usize,
}

impl Raster {
    pub fn of(map: &Array) -> Self {
        match *map.shape() {
            [height, width] => Self { height, width, channels: 1 },
            [depth, height, width] if shape::is_volume(map.shape()) => {
                Self { height: depth * height, width, channels: 1 }
            }
            [height, width, channels] => Self { height, width, channels },
            _ => Self { height: 1, width: map.values().len(), channels: 1 },
        }
    }

    pub fn pixels(self) -> usize {
        self.height * self.width
    }

    /// The indices of a pixel's channels.
    pub fn channels_of(self, pixel: usize) -> Range<usize> {
        pixel * self.channels..(pixel + 1) * self.channels
    }
}

/// A grid of cells that share out the pixels of a raster, and the size at which they are shown.
#[derive(Clone, Copy)]
pub(super) struct View {
    raster: Raster,
    pub rows: usize,
    pub columns: usize,
    /// Width and height in the picture.
    pub size: (u32, u32),
    /// The side of a cell in pixels: 1 unless the image is reduced.
    pub reduction: usize,
}

impl View {
    /// Enlarges or reduces by a whole factor, and stretches an image that would be too thin to see.
    pub fn new(raster: Raster, enlarge_up_to: usize, reduce_above: usize) -> Self {
        let longest = raster.height.max(raster.width);
        let reduction = longest.div_ceil(reduce_above);
        let zoom = (enlarge_up_to / longest).max(1);
        let thinnest = longest.div_ceil(reduction) * zoom / 12;
        let [rows, columns] = [raster.height, raster.width].map(|n| n.div_ceil(reduction).max(thinnest).min(n));
        let shown = |cells: usize| (cells * zoom.max(thinnest / cells)) as u32;
        Self { raster, rows, columns, size: (shown(columns), shown(rows)), reduction }
    }

    /// One value for each cell, from those that `value` gives for its pixels.
    pub fn reduce(self, pool: Pool, value: impl Fn(usize) -> f32) -> Vec<f32> {
        let Raster { height, width, .. } = self.raster;
        if (self.rows, self.columns) == (height, width) {
            return (0..height * width).map(value).collect();
        }
        let share = |cell: usize, cells: usize, side: usize| cell * side / cells..(cell + 1) * side / cells;
        let cell = |index: usize| {
            let xs = share(index % self.columns, self.columns, width);
            let ys = share(index / self.columns, self.rows, height);
            pool.of(ys.flat_map(|y| y * width + xs.start..y * width + xs.end).map(&value))
        };
        (0..self.rows * self.columns).map(cell).collect()
    }

    /// Tells the reader of a reduction, if there is one.
    pub fn note(self) -> Option<String> {
        let Raster { height, width, .. } = self.raster;
        let factor = self.reduction;
        (factor > 1).then(|| format!("Reduced by a factor of {factor} from {width} × {height} pixels."))
    }
}

/// The data of an image or a signal, unless they have another shape, as those of a user's own likelihood may.
pub(super) fn observation(posterior: &Posterior) -> Option<&Array> {
    Some(&*posterior.observed).filter(|observed| observed.shape() == posterior.mean.shape())
}

/// Whether the observation is the least-squares image of data that lie elsewhere.
pub(super) fn is_reconstruction(posterior: &Posterior) -> bool {
    posterior.summary.task == crate::Task::Reconstruct
}

/// Pictures of residuals reach so many deviations, which the noise passes once in 16,000 values.
pub(super) const REACH: f64 = 4.0;

/// The noise, unless it is the same for all data.
pub(super) fn varying_noise(posterior: &Posterior) -> Option<&Array> {
    let varies = |noise: &&Array| extremes(noise.values().iter().copied()).is_some_and(|(least, most)| least < most);
    posterior.noise.as_ref().filter(varies)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn view(height: usize, width: usize) -> View {
        View::new(Raster { height, width, channels: 1 }, 600, 800)
    }

    #[test]
    fn pictures_are_neither_tiny_nor_huge_nor_too_thin_to_see() {
        let sizes = [(1, 1), (256, 256), (3000, 4000), (1, 100), (100_000, 2)].map(|(h, w)| view(h, w).size);
        assert_eq!(sizes, [(600, 600), (512, 512), (800, 600), (600, 50), (66, 800)]);
    }

    #[test]
    fn a_reduction_keeps_the_worst_pixel_wherever_it_is() {
        let view = view(5, 1603);
        for (pixel, cell) in [(0, 0), (5 * 1603 - 1, view.rows * view.columns - 1)] {
            let cells = view.reduce(Pool::Most, |at| f32::from(at == pixel));
            assert_eq!((cells[cell], cells.iter().sum()), (1.0, 1.0));
        }
    }

    #[test]
    fn the_mean_skips_holes_and_the_extremes_keep_them() {
        let pooled = [Pool::Mean, Pool::Least, Pool::Most].map(|pool| pool.of([1.0, f32::NAN, 3.0].into_iter()));
        assert_eq!(Pool::Standard.of([1.0, f32::NAN, 3.0, 3.0, 1.0].into_iter()), 4.0);
        assert!(pooled[0] == 2.0 && pooled[1].is_nan() && pooled[2].is_nan());
    }
}
