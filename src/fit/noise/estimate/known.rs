//! What the user has said about the noise.

/// In the units of the image.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Known {
    pub gain: Option<f64>,
    pub offset: Option<f64>,
    pub read_noise: Option<f64>,
    pub saturation: Option<f64>,
    /// The counts that a value of 1 stands for.
    pub full_scale: f64,
    pub is_poisson: bool,
    /// The task is to denoise, so even grain that might be texture is taken for noise.
    pub is_noisy: bool,
}

impl Known {
    pub(super) fn has_camera(&self) -> bool {
        self.is_poisson || self.gain.or(self.offset).or(self.read_noise).is_some()
    }
}
