//! The variances of a prior about the guide: how far a coefficient of the truth may lie from the guide's.
//!
//! The form is that of the guide's errors on phantoms. Wider variances would cover more sums over small bright regions,
//! but let noise into the mean, and slow the chains.

/// The share of its own energy by which a coefficient errs.
const OF_ITSELF: f32 = 0.05;
/// The multiple of the slope round it, over its roughness.
const OF_THE_SLOPE: f32 = 1.2;
/// That falls as this power of the share of the coefficient that passes the blur, between these two shares.
const FALL: f32 = 0.3;
const SEEN: [f32; 2] = [1e-6, 3e-3];
/// The multiple of the noise, which falls likewise, for what is too faint to find.
const OF_THE_NOISE: f32 = 0.3;
/// A prior with this many times the variance that the data leave is as good as flat, and a wider one only slows the chains.
const WIDEST: f32 = 6.0;

/// What is known of one coefficient, in the model's units.
pub(super) struct Coefficient {
    /// Its square in the guide, and the guide's mean squared slope round it.
    pub energy: f32,
    pub slope: f32,
    pub roughness: f32,
    /// The share of its energy that passes the blur.
    pub seen: f32,
    /// The variance of the data round it.
    pub noise: f32,
}

impl Coefficient {
    pub fn variance(&self) -> f32 {
        let Self { energy, slope, roughness, seen, noise } = *self;
        let fall = (seen.clamp(SEEN[0], SEEN[1]) / SEEN[1]).powf(FALL);
        let variance = OF_ITSELF * energy + fall * (OF_THE_SLOPE * slope / roughness + OF_THE_NOISE * noise);
        variance.min(WIDEST * noise / seen.max(SEEN[0]))
    }
}
