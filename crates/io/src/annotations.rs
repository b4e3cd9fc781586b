//! What a file says of its values, beside their places.

/// Arrays here are laid out like the values.
#[derive(Clone, Debug, Default)]
pub struct Annotations {
    /// The noise deviation of each value in the file's units, NaN where it has none. A variance might underflow.
    pub deviations: Option<Vec<f32>>,
    /// The rising indices of the values that it marks as bad.
    pub flagged: Vec<u32>,
    /// The file's units for each photon.
    pub gain: Option<f64>,
    /// An ICC profile.
    pub colour_profile: Option<Vec<u8>>,
    /// Whether it declares values that are not proportional to light.
    pub is_gamma_encoded: bool,
}

impl Annotations {
    /// Of a photograph. Nearly every profile has a gamma.
    pub(super) fn of_colours(colour_profile: Option<Vec<u8>>, has_gamma: bool) -> Self {
        Self { is_gamma_encoded: has_gamma || colour_profile.is_some(), colour_profile, ..Self::default() }
    }
}
