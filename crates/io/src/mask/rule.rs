//! The flags about a mask.

use hld_gpu_base::failure::{self, ensure};

/// What the user says about a mask.
#[derive(Clone, Copy, Debug, Default)]
pub struct MaskRule {
    /// The marked pixels are the ones to keep.
    pub invert: bool,
    /// The share of the mask's range above which a pixel is marked.
    pub threshold: Option<f64>,
}

impl MaskRule {
    pub fn validate(self) -> failure::Result<()> {
        if let Some(share) = self.threshold {
            ensure!(
                (0.0..1.0).contains(&share),
                Setting,
                "{MASK_THRESHOLD} must be at least 0 and under 1, not {share}"
            );
        }
        Ok(())
    }
}
