//! The forward operators: from the unknown to a prediction of the data.

pub(crate) mod blur;
pub(crate) mod linear;
pub(crate) mod matrix;
pub(crate) mod psf_faults;
pub(crate) mod resample;

use std::sync::Arc;

use blur::Blur;
pub(crate) use linear::Batches;
use linear::Linear;
use matrix::Matrix;

use super::space::PerAxis;
use crate::Likelihood;
use crate::api::failure::Result;

pub(crate) enum Forward {
    Identity,
    Blur(Blur),
    Matrix(Matrix),
    Linear(Linear),
    /// A user's own, which brings its loss with it.
    Custom(Arc<dyn Likelihood>),
}

/// The values of the unknown that one datum depends on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Footprint {
    /// The one at its own place.
    Point,
    /// Those up to so far from its place.
    Within(PerAxis),
    Everything,
}

impl Forward {
    /// A bound on the largest eigenvalue of `AᵀA`.
    pub fn norm_squared(&self) -> f64 {
        match self {
            Self::Identity => 1.0,
            Self::Blur(blur) => blur.norm_squared,
            Self::Matrix(matrix) => matrix.norm_squared,
            Self::Linear(linear) => linear.probes.norm_squared,
            Self::Custom(likelihood) => likelihood.lipschitz(),
        }
    }

    /// A typical eigenvalue. Only a linear instrument is known to have some far above that.
    pub fn gain_squared(&self) -> f64 {
        self.linear().map_or_else(|| self.norm_squared(), |linear| linear.probes.gain_squared)
    }

    pub fn linear(&self) -> Option<&Linear> {
        match self {
            Self::Linear(linear) => Some(linear),
            Self::Identity | Self::Blur(_) | Self::Matrix(_) | Self::Custom(_) => None,
        }
    }

    /// `None` unless it is faster with several chains at once.
    pub fn batches(&self, threads: usize) -> Option<Batches> {
        self.linear()?.batches(threads)
    }

    /// See [`Sensed::require_sound`](crate::api::sensing::Sensed::require_sound).
    pub fn require_sound(&self) -> Result<()> {
        self.linear().map_or(Ok(()), |linear| linear.sensed.require_sound())
    }

    /// A diagonal that bounds `AᵀA` more tightly than the norm does, if one is known.
    pub fn diagonal_bound(&self) -> Option<&[f32]> {
        match self {
            Self::Matrix(matrix) => Some(&matrix.diagonal_bound),
            Self::Identity | Self::Blur(_) | Self::Linear(_) | Self::Custom(_) => None,
        }
    }

    pub fn is_identity(&self) -> bool {
        match self {
            Self::Identity => true,
            Self::Blur(_) | Self::Matrix(_) | Self::Linear(_) | Self::Custom(_) => false,
        }
    }

    /// About the deviation that noise of deviation 1 leaves to a pixel. Under a blur that lies between what it leaves to
    /// a wide area and to one pixel alone.
    pub fn spread(&self) -> f64 {
        match self {
            Self::Blur(blur) => blur.psf.weights.iter().map(|weight| weight * weight).sum::<f64>().powf(-0.25),
            Self::Identity | Self::Matrix(_) | Self::Linear(_) | Self::Custom(_) => self.gain_squared().powf(-0.5),
        }
    }

    pub fn footprint(&self) -> Footprint {
        match self {
            Self::Identity => Footprint::Point,
            Self::Blur(blur) => Footprint::Within(blur::reach(&blur.psf)),
            Self::Matrix(_) | Self::Linear(_) | Self::Custom(_) => Footprint::Everything,
        }
    }

    /// The planes of white noise from which a back end makes noise of covariance `L - AᵀA`, which is all that `gibbs`
    /// needs of an operator. `None` if it cannot.
    pub fn jitter_planes(&self) -> Option<usize> {
        match self {
            Self::Identity | Self::Matrix(_) => Some(1),
            Self::Blur(_) => Some(2),
            Self::Linear(_) | Self::Custom(_) => None,
        }
    }

    /// The rough cost of applying it and its adjoint, in updates, where that does not follow the size of the unknown.
    pub fn extra_work(&self) -> usize {
        match self {
            Self::Matrix(matrix) => matrix.entries.len() / 16,
            Self::Linear(linear) => linear.entries() / 16,
            Self::Identity | Self::Blur(_) | Self::Custom(_) => 0,
        }
    }
}
