//! How the variance of the noise depends on the signal.

/// A camera, in the units of the image: the variance is `gain (signal - offset) + read_noise²`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Camera {
    pub gain: f64,
    pub offset: f64,
    pub read_noise: f64,
}

/// The variance against the signal, in the units of the image.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Curve {
    /// Signals in rising order, each with a variance above 0. Straight lines join them.
    pub knots: Vec<(f64, f64)>,
    /// The variance rises at this rate, which is at least 0, past the last knot. Before the first it is constant.
    pub slope: f64,
}

impl Curve {
    pub fn at(&self, signal: f64) -> f64 {
        let after = self.knots.partition_point(|knot| knot.0 <= signal);
        let (start, variance) = self.knots[after.saturating_sub(1)];
        variance + self.slope_before(after) * (signal - start)
    }

    /// Of the piece that ends at this knot.
    pub fn slope_before(&self, knot: usize) -> f64 {
        match (knot.checked_sub(1).map(|before| self.knots[before]), self.knots.get(knot)) {
            (None, _) => 0.0,
            (Some(_), None) => self.slope,
            (Some(start), Some(end)) => (end.1 - start.1) / (end.0 - start.0),
        }
    }
}
