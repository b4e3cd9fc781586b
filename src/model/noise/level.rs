//! Estimates of the noise deviation, for a run with neither `--beta` nor `--sigma`.

/// The median of `|N(0, 1)|`.
pub(crate) const NORMAL_MEDIAN: f64 = 0.674_489_75;
/// Rounding to whole counts leaves this much noise, so a smaller deviation is not meant in counts.
pub(crate) const ROUNDING_NOISE: f64 = 0.29;
/// Enough values for a median good to a fraction of a percent.
pub(crate) const SAMPLE: usize = 1 << 20;

/// A median of fewer responses errs by over a fifth.
pub(crate) const FEWEST_RESPONSES: usize = 30;
/// Of data on a lattice with holes between them.
const WIDEST_SPACING: usize = 4;

/// Filters down and across that cancel smooth content, the most selective first.
const FILTERS: [(&[f64], &[f64]); 6] = [
    (&[1.0, -2.0, 1.0], &[1.0, -2.0, 1.0]),
    (&[1.0, -1.0], &[1.0, -1.0]),
    (&[1.0], &[1.0, -2.0, 1.0]),
    (&[1.0, -2.0, 1.0], &[1.0]),
    (&[1.0], &[1.0, -1.0]),
    (&[1.0, -1.0], &[1.0]),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Estimate {
    pub sigma: f64,
    /// The data look cleaner than they can be known to be, so `sigma` is the floor.
    pub at_floor: bool,
}

impl Estimate {
    pub fn new(measured: f64, floor: f64) -> Self {
        Self { sigma: measured.max(floor), at_floor: measured < floor }
    }
}

/// From the median response of a high-pass filter at the places where all of its pixels are observed.
pub(crate) fn of_image(image: &[f32], height: usize, width: usize, channels: usize) -> Estimate {
    let sorted = sorted_sample(image, SAMPLE);
    let filter = HighPass { image, height, width, channels, skips_constant: false };
    Estimate::new(filter.deviation([sorted[0], sorted[sorted.len() - 1]], sorted.len()), floor(&sorted))
}

/// The range of the middle 90% of the values, which have no holes.
pub(crate) fn bulk(values: &[f32]) -> f32 {
    let sorted = sorted_sample(values, SAMPLE);
    sorted[sorted.len() - 1 - sorted.len() / 20] - sorted[sorted.len() / 20]
}

/// About `most` of the observed values or fewer, in rising order.
pub(crate) fn sorted_sample(image: &[f32], most: usize) -> Vec<f32> {
    let observed = || image.iter().copied().filter(|value| !value.is_nan());
    let mut sorted: Vec<f32> = observed().step_by(stride(observed().count(), most)).collect();
    sorted.sort_unstable_by(f32::total_cmp);
    sorted
}

/// The measurement of white noise by a high-pass filter.
pub(crate) struct HighPass<'a> {
    pub image: &'a [f32],
    pub height: usize,
    pub width: usize,
    pub channels: usize,
    /// Whether to leave out the places where the filter covers one value only.
    pub skips_constant: bool,
}

impl HighPass<'_> {
    /// For an image with these `extremes`, in which so many values are `observed`.
    pub fn deviation(&self, extremes: [f32; 2], observed: usize) -> f64 {
        let enough = (observed / 4).clamp(1, 200);
        let among_few = (1..=WIDEST_SPACING).map(|spacing| (spacing, enough.min(FEWEST_RESPONSES)));
        let mut attempts = std::iter::once((1, enough)).chain(among_few).flat_map(|(spacing, enough)| {
            FILTERS.into_iter().map(move |filter| (self.responses(filter, spacing, extremes), enough))
        });
        let responses =
            attempts.find(|(found, enough)| found.len() >= *enough).map_or_else(|| self.steps(), |found| found.0);
        // Saturated areas have lost their noise. Leave them out, unless they are nearly all there is.
        let skip_clipped = responses.iter().filter(|(_, clipped)| !clipped).count() * 10 > responses.len();
        let sizes = responses.into_iter().filter(|(_, clipped)| !(skip_clipped && *clipped)).map(|(size, _)| size);
        median(sizes.collect()) / NORMAL_MEDIAN
    }

    /// The last resort: from each observed value to the next, however far that is.
    fn steps(&self) -> Vec<(f64, bool)> {
        let observed =
            || self.image.iter().step_by(self.channels).filter(|value| !value.is_nan()).map(|&value| f64::from(value));
        observed()
            .zip(observed().skip(1))
            .map(|(a, b)| ((a - b).abs() * std::f64::consts::FRAC_1_SQRT_2, false))
            .collect()
    }

    /// The size of each response to pixels at this `spacing`, and whether it involves one of the `extremes`.
    fn responses(&self, (down, across): (&[f64], &[f64]), spacing: usize, extremes: [f32; 2]) -> Vec<(f64, bool)> {
        let Self { image, height, width, channels, skips_constant } = *self;
        let norm = (down.iter().map(|t| t * t).sum::<f64>() * across.iter().map(|t| t * t).sum::<f64>()).sqrt();
        let [rows, columns] = [down, across].map(|taps| (taps.len() - 1) * spacing);
        let fits = |i: &usize| i / channels / width + rows < height && i / channels % width + columns < width;
        let response = |first: usize| {
            let (mut sum, mut clipped, mut constant) = (0.0, false, true);
            for (y, row_weight) in down.iter().enumerate() {
                for (x, column_weight) in across.iter().enumerate() {
                    let value = image[first + (y * width + x) * spacing * channels];
                    sum += row_weight * column_weight * f64::from(value);
                    clipped |= extremes.contains(&value);
                    constant &= value == image[first];
                }
            }
            (!(sum.is_nan() || skips_constant && constant)).then_some((sum.abs() / norm, clipped))
        };
        (0..image.len()).step_by(stride(image.len(), SAMPLE)).filter(fits).filter_map(response).collect()
    }
}

/// A prime step, so that a sample favours no channel or column.
fn stride(len: usize, most: usize) -> usize {
    [1, 7, 13, 37, 101, 307, 1009].into_iter().find(|step| len / step <= most).unwrap_or(1009)
}

/// One quantisation step, and at least a thousandth of the spread. Data of a few values count as 8-bit.
pub(crate) fn floor(sorted: &[f32]) -> f64 {
    let at = |share: f64| f64::from(sorted[((sorted.len() - 1) as f64 * share).round() as usize]);
    let (spread, range, size) = (at(0.99) - at(0.01), at(1.0) - at(0.0), at(0.0).abs().max(at(1.0).abs()));
    let mut distinct = sorted.to_vec();
    distinct.dedup();
    let gaps = distinct.windows(2).map(|pair| f64::from(pair[1]) - f64::from(pair[0]));
    let step = match distinct.len() {
        1 if size == 0.0 => 1.0 / 255.0,
        1 => size / 255.0,
        2..8 => range / 255.0,
        _ => gaps.fold(range, f64::min),
    };
    // Single precision cannot resolve less than this beside the largest value.
    step.max(1e-3 * spread).max(1e-5 * range).max(2e-7 * size)
}

/// For what a fit has found, so that shards on unlike processors agree on it.
pub(crate) fn two_digits(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 }
}
