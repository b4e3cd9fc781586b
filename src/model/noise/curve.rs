//! How the variance of the noise depends on the signal.

/// The floor of a camera's variance is that of this share of the mean photons, within these limits.
const DARKEST: f64 = 0.1;
const LEAST_PHOTONS: (f64, f64) = (0.01, 0.25);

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

impl Camera {
    /// The signal at which the variance would vanish. Counted from there, read noise is as good as more photons.
    pub fn zero(&self) -> f64 {
        self.offset - self.read_noise.powi(2) / self.gain
    }

    /// For an image of this `mean`. No finite exposure shows that a pixel gets no light at all, so it has a floor.
    pub fn curve(&self, mean: f64) -> Curve {
        let least = (DARKEST * (mean - self.zero()) / self.gain).clamp(LEAST_PHOTONS.0, LEAST_PHOTONS.1);
        let first = self.offset.max(self.zero() + least * self.gain);
        Curve { knots: vec![(first, self.gain * (first - self.zero()))], slope: self.gain }
    }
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
