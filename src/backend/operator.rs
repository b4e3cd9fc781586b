//! What the fit, the mode and the check ask of a back end: linear operators, and the data term of patches.

use std::sync::Arc;

use super::array::{Arrays, DeviceArray};
use crate::api::failure::Result;
use crate::api::sensing::Sensed;
use crate::model::forward::blur::Blur;
use crate::numerics::iterate::{ConjugateGradients, Factor};

/// Conjugate gradients end when the squared residual has fallen by this factor.
pub(crate) const TOLERANCE: f32 = 1e-6;

/// An operator as plain data, from which a back end makes a [`LinearOp`].
#[derive(Clone, Copy)]
pub(crate) enum Operator<'a> {
    /// Periodic, on one channel of its grid.
    Blur(&'a Blur),
    /// To all rows, measured or not.
    Sensed(&'a Arc<Sensed>),
}

impl Operator<'_> {
    /// The lengths of an image and of its data.
    pub fn lengths(self) -> [usize; 2] {
        match self {
            Self::Blur(blur) => [blur.points(); 2],
            Self::Sensed(sensed) => [sensed.pixels(), sensed.rows()],
        }
    }
}

/// A linear operator `A` on batches. It has the kernels that the chains use, which also fuse them into a gradient.
pub(crate) trait LinearOp {
    /// The arithmetic of the arrays that it takes.
    fn arrays(&self) -> &dyn Arrays;

    /// [`Operator::lengths`].
    fn lengths(&self) -> [usize; 2];

    fn apply(&self, images: &DeviceArray, data: &mut DeviceArray) -> Result<()>;

    fn adjoint(&self, data: &DeviceArray, images: &mut DeviceArray) -> Result<()>;

    /// `out = Aᵀ diag(weights) A images`. The weighted predictions are left in `data`.
    fn normal(
        &self,
        weights: &DeviceArray,
        images: &DeviceArray,
        data: &mut DeviceArray,
        out: &mut DeviceArray,
    ) -> Result<()> {
        self.apply(images, data)?;
        self.arrays().multiply(data, weights)?;
        self.adjoint(data, out)
    }
}

pub(super) struct Identity<A> {
    pub arrays: A,
    pub pixels: usize,
}

impl<A: Arrays> LinearOp for Identity<A> {
    fn arrays(&self) -> &dyn Arrays {
        &self.arrays
    }

    fn lengths(&self) -> [usize; 2] {
        [self.pixels; 2]
    }

    fn apply(&self, images: &DeviceArray, data: &mut DeviceArray) -> Result<()> {
        self.arrays.copy(data, images)
    }

    fn adjoint(&self, data: &DeviceArray, images: &mut DeviceArray) -> Result<()> {
        self.arrays.copy(images, data)
    }
}

/// Minimises `Σ weight (A x - data)² + ridge |x|² + smoothness |∇x|²` over an image of this `width`.
pub(crate) struct LeastSquares<'a> {
    pub data: &'a [f32],
    pub weights: &'a [f32],
    pub ridge: f32,
    pub smoothness: f32,
    pub width: usize,
    /// A typical eigenvalue of `AᵀA`.
    pub gain_squared: f64,
    pub most_steps: usize,
}

/// A power of two near `1 / value`. Scaling by it is exact, and keeps sums of squares within single precision.
pub(crate) fn normaliser(value: f64) -> f32 {
    (-value.log2().round()).exp2() as f32
}

/// From the host and back to it, for vectors that lie one after another. Each is a round trip to a GPU.
impl dyn LinearOp + '_ {
    pub fn apply_to(&self, images: &[f32]) -> Result<Vec<f32>> {
        let ([pixels, rows], arrays) = (self.lengths(), self.arrays());
        let mut data = arrays.zeros(images.len() / pixels, rows)?;
        self.apply(&arrays.upload(&images.chunks(pixels).collect::<Vec<_>>())?, &mut data)?;
        arrays.download(&data)
    }

    pub fn adjoint_of(&self, data: &[f32]) -> Result<Vec<f32>> {
        let ([pixels, rows], arrays) = (self.lengths(), self.arrays());
        let mut images = arrays.zeros(data.len() / rows, pixels)?;
        self.adjoint(&arrays.upload(&data.chunks(rows).collect::<Vec<_>>())?, &mut images)?;
        arrays.download(&images)
    }

    /// By conjugate gradients on the normal equations.
    pub fn solve(&self, problem: &LeastSquares) -> Result<Vec<f32>> {
        let LeastSquares { data, weights, ridge, smoothness, width, gain_squared, most_steps } = *problem;
        let (arrays, scale) = (self.arrays(), normaliser(gain_squared));
        let weights = arrays.upload(&[&weights.iter().map(|weight| scale * weight).collect::<Vec<_>>()])?;
        let (mut data, mut pulled_back) = (arrays.upload(&[data])?, arrays.zeros(1, self.lengths()[0])?);
        arrays.multiply(&mut data, &weights)?;
        self.adjoint(&data, &mut pulled_back)?;
        let mut solver = ConjugateGradients::start(arrays, pulled_back, TOLERANCE)?;
        for _ in 0..most_steps {
            let has_converged = solver.step(|x, out| {
                self.normal(&weights, x, &mut data, out)?;
                arrays.combine(out, Factor::Constant(1.0), Factor::Constant(scale * ridge), x)?;
                if smoothness == 0.0 { Ok(()) } else { arrays.add_laplacian(out, scale * smoothness, x, width) }
            })?;
            if has_converged {
                break;
            }
        }
        arrays.download(&solver.x)
    }
}

/// Which function of the coefficients a [`DataTerm`] is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Term {
    /// `G` itself.
    Loss,
    /// The squared loss without data, centre or bounds. Its gradient is the normal operator `W Aᵀ diag(weights) A Wᵀ`.
    Quadratic,
}

/// The data terms of some patches of one basis. Each array has one vector for each of them.
pub(crate) trait DataTerm {
    fn arrays(&self) -> &dyn Arrays;

    fn gradient(&self, x: &DeviceArray, gradient: &mut DeviceArray) -> Result<()>;

    /// `Wᵀ x` with the centre, or a regression's coefficients in the user's units.
    fn pixels(&self, x: &DeviceArray, pixels: &mut DeviceArray) -> Result<()>;

    /// One step of FISTA for each patch that has not converged, from the `gradient` at `ahead`, which it overwrites.
    ///
    /// In standard variables `z = x / s` the objective is `beta G + Σ |z|`, and the stiffness bounds its curvature. The
    /// momentum restarts whenever a step turns back (O'Donoghue and Candès 2015).
    fn proximal_step(&self, search: &mut Search, gradient: &mut DeviceArray) -> Result<()>;
}

/// The state of FISTA.
pub(crate) struct Search {
    /// Those of the patches.
    pub scale: DeviceArray,
    pub stiffness: DeviceArray,
    pub x: DeviceArray,
    /// `x` with its momentum.
    pub ahead: DeviceArray,
    /// One [`Standing`] for each patch.
    pub standings: DeviceArray,
    /// The violation at which a patch has converged.
    pub tolerance: f32,
    /// A move counts only beyond this share of its coefficient and of the largest datum, which rounding explains.
    pub resolution: f32,
}

/// How far the search has come in one patch. `shaders/fista.wgsl` has the same layout.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Standing {
    /// The largest violation of the optimality conditions, as a share of `lambda`.
    pub violation: f32,
    pub steps_since_restart: f32,
    pub largest_datum: f32,
    /// 0 until the patch has converged, and from then on at least 1.
    pub steps_since_convergence: f32,
}
