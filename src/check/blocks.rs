//! The power of data or of residuals in small blocks, band by band, over the power that the modelled noise has there.

use std::array::from_fn;
use std::ops::Range;
use std::sync::LazyLock;

use super::field::Field;
use crate::model::basis::colour::FROM_RGB;
use crate::model::noise::spectrum::SIDE;
use crate::stats::significance::VarianceRatio;

/// The bands, from the coarsest to the finest.
pub(super) const LOW: usize = 0;
pub(super) const MIDDLE: usize = 1;
pub(super) const HIGH: usize = 2;
pub(super) const TOP: usize = 3;
pub(super) const BANDS: usize = 4;

/// A block of a signal is so many runs of [`SIDE`] samples.
const RUNS: usize = 4;
/// A larger image is sampled evenly, for about this many blocks.
const MOST_BLOCKS: usize = 8192;

type Square = [[f64; SIDE]; SIDE];

static COSINES: LazyLock<Square> = LazyLock::new(|| {
    let angle =
        |frequency: usize, at: usize| std::f64::consts::PI * (frequency * (2 * at + 1)) as f64 / (2 * SIDE) as f64;
    let norm = |frequency: usize| (if frequency == 0 { 1.0 } else { 2.0 } / SIDE as f64).sqrt();
    from_fn(|frequency| from_fn(|at| norm(frequency) * angle(frequency, at).cos()))
});

/// One channel of the colour basis in one block.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub channel: usize,
    /// The mean of its values.
    pub brightness: f64,
    /// The mean variance that the model gives them.
    pub variance: f64,
    pub power: [f64; BANDS],
    freedom: [f64; BANDS],
}

/// The mean power of `blocks` in a band.
pub(super) fn pooled(blocks: &[Block], band: usize) -> VarianceRatio {
    let freedom: f64 = blocks.iter().map(|block| block.freedom[band]).sum();
    let power: f64 = blocks.iter().map(|block| block.freedom[band] * block.power[band]).sum();
    VarianceRatio { ratio: power / freedom, freedom }
}

/// Blocks of the data in which every value is there and is `usable`.
pub(super) fn of_data(field: &Field, is_usable: impl Fn(f64) -> bool) -> Vec<Block> {
    let shape = Shape::new(field);
    let is_whole =
        |corner| shape.indices(corner).map(|at| field.datum(at)).all(|datum| !datum.is_nan() && is_usable(datum));
    let corners = shape.corners([0..field.height, 0..field.width], is_whole);
    let measure = |corner| {
        let [variance, evenness] = shape.variance(corner);
        shape.measure(corner, |at| field.datum(at), [variance, variance], evenness, false)
    };
    corners.into_iter().flat_map(measure).collect()
}

/// Blocks of the residuals, in which a hole counts as 0. Their lowest band includes their mean.
pub(super) fn of_residuals(field: &Field, largest: f64) -> Vec<Block> {
    let shape = Shape::new(field);
    let share = |corner| {
        let present = shape.indices(corner).filter(|&at| !field.residual(at).is_nan());
        present.count() as f64 / shape.indices(corner).count() as f64
    };
    let value = |at| Some(field.residual(at).clamp(-largest, largest)).filter(|value| !value.is_nan()).unwrap_or(0.0);
    let measure = |corner| {
        let ([variance, _], share) = (shape.variance(corner), share(corner));
        shape.measure(corner, value, [variance, share], share, true)
    };
    shape.corners(field.inner(), |corner| share(corner) > 0.0).into_iter().flat_map(measure).collect()
}

/// How blocks lie in a field.
struct Shape<'a> {
    field: &'a Field<'a>,
    /// Of [`SIDE`] pixels each.
    rows: usize,
    /// The pixels from one of those to the next.
    pitch: usize,
    extent: [usize; 2],
}

impl<'a> Shape<'a> {
    fn new(field: &'a Field) -> Self {
        match field.is_signal() {
            true => Self { field, rows: RUNS, pitch: SIDE, extent: [1, RUNS * SIDE] },
            false => Self { field, rows: SIDE, pitch: field.width, extent: [SIDE, SIDE] },
        }
    }

    /// The first pixels of blocks that do not overlap. One that does not `suit` moves along until it does.
    fn corners(&self, [rows, columns]: [Range<usize>; 2], suits: impl Fn(usize) -> bool) -> Vec<usize> {
        let [height, width] = self.extent;
        let strips = rows.len() / height;
        let surplus = (strips * (columns.len() / width)).div_ceil(MOST_BLOCKS).max(1);
        let step_down = surplus.isqrt().min(strips).max(1);
        let mut corners = Vec::new();
        for strip in (0..strips).step_by(step_down) {
            let mut x = columns.start;
            while x + width <= columns.end {
                let corner = (rows.start + strip * height) * self.field.width + x;
                let is_taken = suits(corner);
                corners.extend(is_taken.then_some(corner));
                x += surplus.div_ceil(step_down) * if is_taken { width } else { 1 };
            }
        }
        corners
    }

    /// Of every value of a block.
    fn indices(&self, corner: usize) -> impl Iterator<Item = usize> {
        let channels = self.field.channels;
        let starts = (0..self.rows).map(move |row| (corner + row * self.pitch) * channels);
        starts.flat_map(move |start| start..start + SIDE * channels)
    }

    /// The mean variance of the noise, and the share of the values that in effect make it up.
    fn variance(&self, corner: usize) -> [f64; 2] {
        let variances = self.indices(corner).map(|at| f64::from(self.field.deviations[at]).powi(2));
        let [count, sum, squares] = (variances.filter(|variance| !variance.is_nan()))
            .fold([0.0; 3], |[count, sum, squares], variance| {
                [count + 1.0, sum + variance, squares + variance * variance]
            });
        [sum / count, sum * sum / (count * squares)]
    }

    /// A block for each channel. Noise of this `variance` gives its values the `expected` mean square, and only a `share`
    /// of them counts.
    fn measure(
        &self,
        corner: usize,
        value: impl Fn(usize) -> f64,
        [variance, expected]: [f64; 2],
        share: f64,
        with_mean: bool,
    ) -> Vec<Block> {
        let field = self.field;
        let in_channel = |channel: usize| {
            let mixed = |pixel: usize| match field.channels {
                1 => value(pixel),
                _ => (0..3).map(|colour| f64::from(FROM_RGB[channel][colour]) * value(3 * pixel + colour)).sum(),
            };
            let values: Square =
                from_fn(|y| from_fn(|x| if y < self.rows { mixed(corner + y * self.pitch + x) } else { 0.0 }));
            let cosines = self.transform(&values);
            let (mut power, mut noise, mut squares) = ([0.0; BANDS], [0.0; BANDS], [0.0; BANDS]);
            for (down, across) in (0..self.rows).flat_map(|down| (0..SIDE).map(move |across| (down, across))) {
                let Some(band) = self.band(down, across).or(with_mean.then_some(LOW)) else { continue };
                let colouring = field.spectrum.map_or(1.0, |spectrum| spectrum.channels[channel][down][across].into());
                power[band] += cosines[down][across].powi(2);
                noise[band] += colouring;
                squares[band] += colouring * colouring;
            }
            Block {
                channel,
                brightness: values.iter().flatten().sum::<f64>() / (self.rows * SIDE) as f64,
                variance,
                power: from_fn(|band| power[band] / (noise[band] * expected)),
                freedom: from_fn(|band| noise[band].powi(2) / squares[band] * share * field.efficiency(variance)),
            }
        };
        (0..field.channels).map(in_channel).collect()
    }

    fn transform(&self, values: &Square) -> Square {
        let cosines = &*COSINES;
        let across: Square =
            from_fn(|y| from_fn(|frequency| (0..SIDE).map(|x| cosines[frequency][x] * values[y][x]).sum()));
        if self.field.is_signal() {
            return across;
        }
        from_fn(|frequency| from_fn(|x| (0..SIDE).map(|y| cosines[frequency][y] * across[y][x]).sum()))
    }

    /// `None` for the mean.
    fn band(&self, down: usize, across: usize) -> Option<usize> {
        match self.field.is_signal() {
            true => (across > 0).then_some(across / 2),
            false => (down + across > 0).then_some(((down + across) / 3).min(TOP)),
        }
    }
}
