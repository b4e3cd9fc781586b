//! Means, quantiles and straight-line fits.

pub(super) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// The mean of independent values, and its standard error.
pub(super) fn mean_and_error(values: &[f64]) -> (f64, f64) {
    let centre = mean(values.iter().copied());
    (centre, (mean(values.iter().map(|value| (value - centre).powi(2))) / (values.len() as f64 - 1.0)).sqrt())
}

/// Sorts the values, and interpolates between them as NumPy does. NaN if there are none.
pub(super) fn quantiles<const N: usize>(values: &mut [f64], probabilities: [f64; N]) -> [f64; N] {
    values.sort_unstable_by(f64::total_cmp);
    probabilities.map(|probability| {
        let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
        let rank = probability * last as f64;
        let (below, above) = (values[rank as usize], values[rank.ceil() as usize]);
        below + (above - below) * rank.fract()
    })
}

pub(super) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantiles(&mut values.into_iter().collect::<Vec<_>>(), [0.5])[0]
}

/// Distinct whole numbers from 1 to `last`, evenly spread on a log scale.
pub(super) fn log_spaced(last: usize, count: u32) -> Vec<usize> {
    let point = |index| (last as f64).powf(f64::from(index) / f64::from(count)).round() as usize;
    let mut points: Vec<usize> = (0..=count).map(point).collect();
    points.dedup();
    points
}

/// A least-squares line. All of it is NaN for fewer than two points.
pub(super) struct Line {
    pub intercept: f64,
    pub slope: f64,
    /// What the errors of the points, if they are independent, add to the slope.
    pub slope_error: f64,
}

impl Line {
    /// Fits `ln |y|` against `x`, from each `[x, y, standard error of y]` whose `y` is three errors from zero.
    ///
    /// The points weigh alike: the most precise would otherwise decide the slope of a curve that bends.
    pub fn through_logs(points: impl IntoIterator<Item = [f64; 3]>) -> Self {
        let clear = points.into_iter().filter(|[_, y, error]| y.abs() > 3.0 * error);
        let points: Vec<[f64; 3]> = clear.map(|[x, y, error]| [x, y.abs().ln(), error / y]).collect();
        let [centre, height] = [0, 1].map(|axis| mean(points.iter().map(|point| point[axis])));
        let spread: f64 = points.iter().map(|[x, ..]| (x - centre).powi(2)).sum();
        let slope = points.iter().map(|[x, y, _]| (x - centre) * (y - height)).sum::<f64>() / spread;
        let noise: f64 = points.iter().map(|[x, _, error]| ((x - centre) * error).powi(2)).sum();
        Self { intercept: height - slope * centre, slope, slope_error: noise.sqrt() / spread }
    }

    /// The fitted `|y|`.
    pub fn at(&self, x: f64) -> f64 {
        (self.intercept + self.slope * x).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fit_finds_the_exponent_and_ignores_points_in_the_noise() {
        let point = |x: f64| [x, -3.0 * (2.0 * x).exp(), 0.3 * (2.0 * x).exp()];
        let line = Line::through_logs([point(0.0), point(1.0), [2.0, 1.0, 0.5]]);
        assert!((line.slope - 2.0).abs() < 1e-12 && (line.at(0.0) - 3.0).abs() < 1e-12);
        assert!((line.slope_error - 0.1 * 2f64.sqrt()).abs() < 1e-12);
        assert!(Line::through_logs([point(0.0)]).slope.is_nan());
    }

    #[test]
    fn quantiles_interpolate_between_the_sorted_values() {
        assert_eq!(quantiles(&mut [4.0, 0.0, 2.0, 10.0], [0.0, 0.25, 0.5, 1.0]), [0.0, 1.5, 3.0, 10.0]);
    }
}
