//! What the experiments need to know of each sampler.

use hld_gpu_chart::{Colour, PALETTE};

use crate::Sampler;

/// Whether it takes `--step`. One that does not is exact, and needs far fewer draws.
pub(super) fn has_step(sampler: Sampler) -> bool {
    match sampler {
        Sampler::HldKinetic | Sampler::Hld | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => true,
        Sampler::Gibbs => false,
    }
}

/// Whether it takes `--gamma`.
pub(super) fn has_smoothing(sampler: Sampler) -> bool {
    match sampler {
        Sampler::Myula | Sampler::Skrock => true,
        Sampler::HldKinetic | Sampler::Hld | Sampler::Gibbs | Sampler::Pgld => false,
    }
}

/// A sampler has one colour in every figure.
pub(super) fn colour_of(sampler: Sampler) -> Colour {
    PALETTE[match sampler {
        Sampler::Hld => 0,
        Sampler::Myula => 1,
        Sampler::Gibbs => 2,
        Sampler::Skrock => 3,
        Sampler::Pgld => 4,
        Sampler::HldKinetic => 5,
    }]
}

/// The colour of `myula` at a second setting.
pub(super) const OTHER_MYULA: Colour = [120, 50, 10];
