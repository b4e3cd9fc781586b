//! The arrays of a patch. Each has one plane for each channel, and values are in the model's units.

use crate::model::space::PerAxis;
use crate::numerics::simd::Floats;

/// What the data say of a patch, whatever the scales of the prior.
#[derive(Clone)]
pub(crate) struct PatchData {
    /// Tells the random numbers of this tile from those of the others.
    pub site: u32,
    pub channels: usize,
    /// Its number among the bases of the prior.
    pub basis: usize,
    /// Where the first value of the unknown lies on a whole grid.
    pub origin: PerAxis,
    /// [`Target::sources`](crate::model::target::Target::sources).
    pub sources: Vec<u32>,
    /// The data, and the weight of each: 0 where nothing is observed.
    pub values: Floats,
    pub weights: Floats,
    pub shortcut: Shortcut,
    /// What is added to the pixels that the coefficients make, if the prior has a centre.
    pub centre: Option<Floats>,
    /// The coefficients of the first guess.
    pub guess: Floats,
    /// A diagonal bound on the Hessian of `G`. It is 0 for a coefficient that no datum depends on.
    pub curvature: Floats,
    /// What the wall adds to that. It is empty where the wall is out of reach.
    pub wall: Floats,
    /// 1 for a coefficient that the data fix independently of all others, else 0.
    pub pinned: Floats,
}

/// The data in a form that saves their operator work.
#[derive(Clone)]
pub(crate) enum Shortcut {
    None,
    /// `Aᵀy`, so that the gradient is `AᵀA pixels - Aᵀy`.
    PulledBack(Floats),
    /// The data and their weights in the order in which the FFT of a window meets them. The window starts at `origin`.
    InStrips {
        origin: PerAxis,
        values: Floats,
        weights: Floats,
    },
}

/// One posterior that can be sampled on its own: a tile, a whole grid or a regression.
pub(crate) struct Patch {
    pub data: PatchData,
    /// The scale `s = 1 / (beta lambda)` of the prior.
    pub scale: Floats,
    /// `beta · curvature · s²`, or the largest in the coefficient's group.
    pub stiffness: Floats,
    /// Empty unless the patch's holes are moved.
    pub holes: HoleFactor,
}

/// The mass matrix of the move in a tile's holes.
#[derive(Default)]
pub(crate) struct HoleFactor {
    /// The slots of the unobserved pixels of one channel, for each block that has any.
    pub blocks: Vec<Vec<u16>>,
    /// The lower triangular `R` with `RᵀR` the inverse mass over `beta`, for each channel and then each block.
    /// Each row is filled up to whole vectors with zeros.
    pub rows: Floats,
}

/// Floats that a patch holds for each slot.
pub(crate) const PATCH_PLANES: usize = 10;

impl PatchData {
    /// With every datum 0 and no centre, so that the gradient of the squared loss is the Hessian times `x`.
    pub fn without_values(&self) -> Self {
        let zeros = |values: &Floats| Floats::zeros(values.len());
        let shortcut = match &self.shortcut {
            Shortcut::None => Shortcut::None,
            Shortcut::PulledBack(values) => Shortcut::PulledBack(zeros(values)),
            Shortcut::InStrips { origin, values, weights } => {
                Shortcut::InStrips { origin: *origin, values: zeros(values), weights: weights.clone() }
            }
        };
        // No gradient reads the arrays that are left empty.
        let [guess, curvature, wall, pinned] = Default::default();
        let (sources, values, weights) = (self.sources.clone(), zeros(&self.values), self.weights.clone());
        Self { sources, values, weights, shortcut, centre: None, guess, curvature, wall, pinned, ..*self }
    }
}

impl Patch {
    pub fn len(&self) -> usize {
        self.data.sources.len()
    }
}

/// What one evaluation of the gradient reads and writes.
pub(crate) struct Signals<'a> {
    pub data: &'a PatchData,
    pub x: &'a Floats,
    pub pixels: &'a mut Floats,
    pub gradient: &'a mut Floats,
    /// [`Forward::jitter_planes`](crate::model::forward::Forward::jitter_planes) planes of white noise. The gradient
    /// then gains noise of covariance `L - AᵀA` times their variance.
    pub jitter: Option<&'a Floats>,
}
