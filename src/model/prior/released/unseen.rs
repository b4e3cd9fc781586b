//! The variances about the guide under a linear instrument, which leaves a part of every coefficient unseen.
//!
//! The constants were chosen on scikit-image's photographs and phantom, with 30% of their frequencies.

/// The share of a coefficient's energy in the guide by which the guide may be wrong.
const OF_THE_ENERGY: f32 = 0.002;
/// The share of the noise's variance that stands for detail too faint for the guide to keep.
const OF_THE_NOISE: f32 = 0.12;
/// The variance of an unseen coefficient, over the texture round it.
const OF_THE_TEXTURE: f32 = 6.5;
/// The squared slope of a flat place, over the noise's variance. It keeps the geometric mean above 0.
pub(super) const FLAT: f32 = 0.0003;
/// Texture is taken over boxes of 2 to this power pixels a side, and coverage over those of the next constant.
pub(super) const TEXTURE_LEVEL: u32 = 4;
pub(super) const COVERAGE_LEVEL: u32 = 2;

/// What is known of one coefficient, in the model's units.
pub(super) struct Coefficient {
    /// Its square in the guide.
    pub energy: f32,
    /// The geometric mean of the guide's squared slope round it, over its roughness. The guide restores a lone edge
    /// and loses texture, and unlike the arithmetic mean this one is large for texture alone.
    pub texture: f32,
    /// The share of its energy that the instrument sees.
    pub seen: f32,
    /// The variance of a datum, over the gain of the instrument.
    pub noise: f32,
}

impl Coefficient {
    pub fn variance(&self) -> f32 {
        let Self { energy, texture, seen, noise } = *self;
        OF_THE_ENERGY * energy + OF_THE_NOISE * noise + OF_THE_TEXTURE * (1.0 - seen.min(1.0)) * texture
    }
}
