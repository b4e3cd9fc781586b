//! The settings that are one of a few names.

use serde::{Deserialize, Serialize};

/// Defines an enum whose names are the same in flags, JSON and messages.
///
/// Programs may rely on the numbers of the variants, so a new one goes last.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident for $flag:literal or $default:ident { $($(#[$about:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$about])* #[serde(rename = $text)] $variant,)+
        }

        impl $name {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),+];
            pub(crate) const NAMES: &[&str] = &[$($text),+];
        }

        impl Default for $name {
            fn default() -> Self {
                Self::$default
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(Self::NAMES[*self as usize])
            }
        }

        impl std::str::FromStr for $name {
            type Err = crate::Error;

            fn from_str(text: &str) -> crate::Result<Self> {
                Self::NAMES.iter().position(|name| *name == text).map(|index| Self::ALL[index]).ok_or_else(|| {
                    crate::Error::Setting(format!("{} must be one of {}, not {text:?}", $flag, Self::NAMES.join(", ")))
                })
            }
        }
    };
}

choice! {
    /// The Markov chain.
    Sampler for "--sampler" or HldKinetic {
        /// Hadamard–Langevin dynamics with momentum.
        HldKinetic = "hld-kinetic",
        /// Hadamard–Langevin dynamics as published.
        Hld = "hld",
        /// Exact, with no step size. For the squared loss only.
        Gibbs = "gibbs",
        /// Moreau–Yosida unadjusted Langevin, a biased baseline.
        Myula = "myula",
        /// Proximal gradient Langevin, a biased baseline.
        Pgld = "pgld",
        /// Chebyshev-stabilised proximal Langevin, a biased baseline.
        Skrock = "skrock",
    }
}

choice! {
    /// How accurate the maps must be.
    Effort for "--effort" or Normal {
        /// A preview: as `Normal`, with an error of 22%.
        Quick = "quick",
        /// The mean's Monte Carlo error is a tenth of the posterior's deviation, rms. Under the adaptive prior, the maps
        /// are then smoothed where they vary by no more than such errors.
        Normal = "normal",
        /// 99% of the pixels reach `target_ess` with R-hat under 1.05, and nothing is smoothed.
        Thorough = "thorough",
    }
}

choice! {
    /// The orthonormal basis in which the image is sparse. The wavelets are named as in PyWavelets.
    Wavelet for "--wavelet" or Haar {
        /// Two taps, and much the fastest.
        Haar = "haar",
        /// Daubechies, four taps.
        Db2 = "db2",
        /// Daubechies, eight taps.
        Db4 = "db4",
        /// Least asymmetric, eight taps.
        Sym4 = "sym4",
        /// Cosines in blocks of 4 pixels a side, with Haar over the means of the blocks.
        Dct4 = "dct4",
        /// The same in blocks of 8.
        Dct8 = "dct8",
        /// The same in blocks of 16.
        Dct16 = "dct16",
        /// The same in blocks of 32.
        Dct32 = "dct32",
    }
}

choice! {
    /// What lies beyond the edges of the image.
    Boundary for "--boundary" or Unknown {
        /// More of the scene, unobserved.
        Unknown = "unknown",
        /// The opposite edge.
        Periodic = "periodic",
    }
}

choice! {
    /// The penalty on the coefficients.
    Prior for "--prior" or Auto {
        /// The sum of absolute values, with one weight for each band.
        L1 = "l1",
        /// The sum of the Euclidean norms of groups: the colour channels of a coefficient, or given groups of predictors.
        Group = "group",
        /// The sum of absolute values, with a weight for each coefficient that is fitted to the image or signal.
        Adaptive = "adaptive",
        /// `Adaptive` for an image or a signal without `lambda`, and else `L1`.
        Auto = "auto",
    }
}

choice! {
    /// How a prediction is compared with the data.
    Loss for "--loss" or Squared {
        /// Gaussian noise.
        Squared = "squared",
        /// Gaussian noise with outliers.
        Huber = "huber",
        /// Responses of 0 and 1, for regression.
        Logistic = "logistic",
        /// Photon counts, after the camera's gain and offset, for images.
        Poisson = "poisson",
    }
}

choice! {
    /// What the program may assume of the noise of an image.
    NoiseModel for "--noise" or Auto {
        /// What the data show: noise that grows with the signal or is correlated, saturation and hot pixels.
        Auto = "auto",
        /// One level for every pixel, and every pixel as it stands, as in version 0.1.0.
        White = "white",
    }
}

choice! {
    /// Where the chains run.
    Backend for "--backend" or Auto {
        /// The faster of a hardware GPU and the CPU.
        Auto = "auto",
        /// Any adapter, a software one included.
        Gpu = "gpu",
        /// All cores, with the widest SIMD they have.
        Cpu = "cpu",
    }
}

choice! {
    /// Where the GPU back end applies the operator and its adjoint.
    Operators for "--operators" or Device {
        /// In shaders.
        Device = "device",
        /// On the CPU, while the shaders update other chains.
        Host = "host",
    }
}

choice! {
    /// The kind of a [`Problem`](crate::Problem).
    Task for "the task" or Inpaint {
        /// Fill holes.
        Inpaint = "inpaint",
        /// Undo a blur.
        Deconvolve = "deconvolve",
        /// Remove noise.
        Denoise = "denoise",
        /// The Bayesian lasso.
        Regress = "regress",
        /// A user's own [`Likelihood`](crate::Likelihood).
        Custom = "custom",
        /// Invert a linear instrument.
        Reconstruct = "reconstruct",
    }
}

choice! {
    /// The colours of the top left 2×2 pixels of a raw mosaic, row by row.
    Mosaic for "mosaic" or Rggb {
        /// Red in the corner.
        Rggb = "RGGB",
        /// Blue in the corner.
        Bggr = "BGGR",
        /// Red beside the corner.
        Grbg = "GRBG",
        /// Red below the corner.
        Gbrg = "GBRG",
    }
}
