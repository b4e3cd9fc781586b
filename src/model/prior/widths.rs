//! How far the truth may lie from the guide, as data.

use std::sync::Arc;

use crate::{Array, Calibration};

/// The prior variance of a coefficient whose value in the guide is `c`, in the model's units:
///
/// ```text
/// factor · ((own + own_in_holes · sqrt(holes)) c² + coloured / roughness^power + white)
/// ```
///
/// `roughness` is the sum of the squared differences of its function. The two maps, and that of the holes, count by
/// their means over its box.
#[derive(Clone)]
pub(crate) struct Widths {
    pub factor: f32,
    pub own: f32,
    pub own_in_holes: f32,
    pub power: f32,
    /// Shaped like the unknown, with the channels of the colour basis.
    pub coloured: Arc<Array>,
    pub white: Arc<Array>,
    /// If the guide has points among extended light, that light alone. It then gives `c`.
    pub extended: Option<Arc<Array>>,
    /// Whence the factor comes, if there was a rehearsal.
    pub calibration: Option<Calibration>,
}
