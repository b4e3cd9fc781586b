//! The data of an image or a signal with their residuals, less those that say nothing of the noise.

use super::assumptions::Assumptions;
use crate::Array;
use crate::model::expectation::Expectation;
use crate::model::noise::spectrum::Spectrum;
use crate::model::space::{self, PerAxis, Space};

/// A loss that expects outliers is excused for residuals of more deviations than this.
const OUTLIER: f32 = 4.0;
/// Data that lie further from 0 than so many times their spread have an offset.
const MOST_SPREADS: f64 = 3.0;
/// Enough values for a percentile.
const SAMPLE: usize = 1 << 16;

/// The slices of a volume lie one below the other.
pub(super) struct Field<'a> {
    pub height: usize,
    pub width: usize,
    pub channels: usize,
    pub deviations: &'a [f32],
    /// The posterior's deviations.
    pub std: &'a [f32],
    pub spectrum: Option<&'a Spectrum>,
    /// The step from one photon to the next, or 0.
    pub gain: f64,
    /// The number of data that are tested.
    pub count: usize,
    /// How bright the picture is: the last percentile of those, unless an offset makes up most of that.
    pub scale: f64,
    observed: &'a [f32],
    residuals: &'a [f32],
    is_adjusted: Vec<bool>,
    /// The rows and the columns along each edge whose residuals are left out.
    rim: [usize; 2],
}

impl<'a> Field<'a> {
    pub fn new(
        [observed, std]: [&'a Array; 2],
        residual: &'a Array,
        expectation: &'a Expectation,
        rim: PerAxis,
        assumptions: &Assumptions,
    ) -> Self {
        let space = Space::of_image(residual.shape());
        let Space { sides: [_, height, width], channels } = space.sheet();
        let largest = if assumptions.expects_outliers() { OUTLIER } else { f32::MAX };
        let mut is_adjusted: Vec<bool> = residual.values().iter().map(|residual| residual.abs() <= largest).collect();
        for &index in &expectation.noiseless {
            is_adjusted[index as usize] = false;
        }
        if space.is_volume() {
            let is_inner =
                |place: PerAxis| (0..3).all(|axis| (rim[axis]..space.sides[axis] - rim[axis]).contains(&place[axis]));
            is_adjusted
                .iter_mut()
                .zip(space::places(space.whole().spans))
                .for_each(|(is_adjusted, at)| *is_adjusted &= is_inner(at));
        }
        let rim = if space.is_volume() { [0, 0] } else { [rim[1], rim[2]] };
        let observed = observed.values();
        let count = is_adjusted.iter().filter(|&&is_adjusted| is_adjusted).count();
        let tested =
            observed.iter().zip(&is_adjusted).filter(|(_, is_adjusted)| **is_adjusted).map(|(&value, _)| value);
        // A step that is no multiple of 2 or 3 favours no channel.
        let scale = scale(tested.step_by(count / SAMPLE / 6 * 6 + 1).collect());
        Self {
            height,
            width,
            channels,
            deviations: expectation.deviations.values(),
            std: std.values(),
            spectrum: expectation.spectrum.as_ref(),
            gain: expectation.gain.unwrap_or(0.0),
            count,
            scale,
            observed,
            residuals: residual.values(),
            is_adjusted,
            rim,
        }
    }

    pub fn is_signal(&self) -> bool {
        self.height == 1
    }

    pub fn index(&self, y: usize, x: usize, channel: usize) -> usize {
        (y * self.width + x) * self.channels + channel
    }

    /// NaN unless it is tested.
    pub fn datum(&self, index: usize) -> f64 {
        if self.is_adjusted[index] { self.observed[index].into() } else { f64::NAN }
    }

    /// NaN unless it is tested. The caller keeps to [`Field::inner`].
    pub fn residual(&self, index: usize) -> f64 {
        if self.is_adjusted[index] { self.residuals[index].into() } else { f64::NAN }
    }

    /// The rows and the columns within the rim.
    pub fn inner(&self) -> [std::ops::Range<usize>; 2] {
        [(self.rim[0], self.height), (self.rim[1], self.width)]
            .map(|(rim, side)| rim..side.saturating_sub(rim).max(rim))
    }

    /// Each datum that is tested, with its index.
    pub fn data(&self) -> impl Iterator<Item = (usize, f64)> {
        (0..self.observed.len()).map(|index| (index, self.datum(index))).filter(|(_, datum)| !datum.is_nan())
    }

    /// Each residual that is tested, with its index.
    pub fn residuals(&self) -> impl Iterator<Item = (usize, f64)> {
        let [rows, columns] = self.inner();
        let indices = rows.flat_map(move |y| self.index(y, columns.start, 0)..self.index(y, columns.end, 0));
        indices.map(|index| (index, self.residual(index))).filter(|(_, residual)| !residual.is_nan())
    }

    /// The efficiency of a squared residual as an estimate of this `variance`: `2 / (2 + excess kurtosis)`, below 1 for counts.
    pub fn efficiency(&self, variance: f64) -> f64 {
        2.0 / (2.0 + self.gain * self.gain / variance)
    }

    /// How precise an estimate of the noise from these data is, as degrees of freedom. A given one has no error.
    pub fn freedom_of_estimate(&self, assumptions: &Assumptions) -> f64 {
        /// The degrees of freedom that each datum gives a median of overlapping differences.
        const EFFICIENCY: f64 = 0.2;
        if assumptions.noise_is_given() { f64::INFINITY } else { EFFICIENCY * self.count as f64 }
    }
}

fn scale(mut values: Vec<f32>) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    let mut at = |rank: usize| f64::from(*values.select_nth_unstable_by(rank, f32::total_cmp).1);
    let (least, most) = (at(last / 100), at(last - last / 100));
    most.clamp(most - least, MOST_SPREADS * (most - least))
}
