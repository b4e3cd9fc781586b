//! What each sampler keeps and needs, and the schedule of a chain. The back ends hold the steps themselves.
//!
//! The Hadamard schemes work in standard variables: `x = s u v` with `s = 1 / (beta lambda)`.

pub(crate) mod chebyshev;
pub(crate) mod direct;
pub(crate) mod metropolis;
mod policy;
pub(crate) mod schedule;
pub(crate) mod stream;

pub(crate) use policy::TransitionPolicy;
use schedule::Transition;

use crate::api::failure::{Failure, Result, ensure, failure};
use crate::api::message::message;
use crate::model::basis::Basis;
use crate::model::target::Target;
use crate::{Sampler, Settings};

/// A chain beyond this many noise deviations has diverged. Its square still fits single precision.
pub(crate) const DIVERGED: f32 = 1e15;

/// A sampler with its constants, in the model's units.
#[derive(Clone, Debug)]
pub(crate) enum Scheme {
    /// Under `--step`, `h² s`.
    Kinetic {
        fixed_step: Option<f32>,
    },
    /// Under `--step`, `h s`.
    Hld {
        fixed_step: Option<f32>,
    },
    Gibbs {
        relaxation: f32,
    },
    Myula(Smoothed),
    Pgld {
        step: f32,
    },
    Skrock(Smoothed, Vec<chebyshev::Stage>),
}

/// The step `dt` and the Moreau–Yosida smoothing of a proximal scheme.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Smoothed {
    pub step: f32,
    pub gamma: f32,
}

/// Whether the sampler's target is the posterior itself, and not a smoothed or thresholded one.
pub(crate) fn targets_the_posterior(sampler: Sampler) -> bool {
    match sampler {
        Sampler::HldKinetic | Sampler::Hld | Sampler::Gibbs => true,
        Sampler::Myula | Sampler::Pgld | Sampler::Skrock => false,
    }
}

/// How the sampler takes its own steps.
pub(crate) fn own_transition(sampler: Sampler, policy: TransitionPolicy) -> Transition {
    match (policy, sampler) {
        (TransitionPolicy::Adjusted, _) => Transition::Adjusted,
        (TransitionPolicy::Fastest, Sampler::HldKinetic) => Transition::Coarse,
        (
            TransitionPolicy::Fastest,
            Sampler::Hld | Sampler::Gibbs | Sampler::Myula | Sampler::Pgld | Sampler::Skrock,
        )
        | (TransitionPolicy::Plain, _) => Transition::Plain,
    }
}

/// Each [kind](Transition::kind) of transition that the patches of one `basis` may take, the sampler's own first.
pub(crate) fn transitions(
    sampler: Sampler,
    policy: TransitionPolicy,
    target: &Target,
    basis: Basis,
) -> Vec<Transition> {
    let most_leaps = match basis {
        Basis::Identity | Basis::Wavelet(_) => 0,
        Basis::Cosine(_) => 1,
    };
    let direct = (0..=most_leaps).map(|leaps| Transition::Direct { leaps });
    let direct = direct.filter(|_| policy == TransitionPolicy::Fastest && direct::is_possible(sampler, target));
    [own_transition(sampler, policy)].into_iter().chain(direct).collect()
}

/// Whether each coefficient may have its own bound on the curvature. `gibbs` invents noise to make up one common bound,
/// and the bias of `hld` grows as a bound tightens.
pub(crate) fn takes_own_curvatures(settings: &Settings) -> bool {
    match settings.sampler {
        Sampler::HldKinetic => !settings.plain && settings.step.is_none(),
        Sampler::Hld | Sampler::Gibbs | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => false,
    }
}

/// Refuses a target that the sampler cannot take.
pub(crate) fn require(settings: &Settings, target: &Target) -> Result<()> {
    if settings.metropolis {
        metropolis::require(target)?;
    }
    let sampler = settings.sampler;
    match sampler {
        Sampler::HldKinetic | Sampler::Hld => {}
        Sampler::Gibbs => {
            ensure!(
                target.forward.jitter_planes().is_some(),
                Setting,
                "gibbs cannot sample a custom likelihood or a reconstruction; use hld-kinetic, which {METROPOLIS} makes exact"
            );
        }
        Sampler::Myula | Sampler::Pgld | Sampler::Skrock => {
            ensure!(
                target.prior.groups.is_none(),
                Setting,
                "{SAMPLER} {sampler} does not take the group prior; use hld-kinetic, hld or gibbs"
            );
        }
    }
    Ok(())
}

impl Scheme {
    /// `hld-kinetic` with its own steps, which fits the prior and surveys the posterior for every sampler.
    pub const PILOT: Self = Self::Kinetic { fixed_step: None };

    /// `stiffness` is that of the finest band.
    pub fn new(target: &Target, settings: &Settings, stiffness: f64) -> Result<Self> {
        let lipschitz = target.lipschitz();
        let single = |value: f64| (value as f32).clamp(f32::MIN_POSITIVE, f32::MAX);
        let smoothed = |step: f64, gamma: f64| Smoothed { step: single(step), gamma: single(gamma) };
        Ok(match settings.sampler {
            Sampler::HldKinetic => {
                Self::Kinetic { fixed_step: settings.step.map(|dt| single(dt * dt * target.invert(1.0))) }
            }
            Sampler::Hld => Self::Hld { fixed_step: settings.step.map(|dt| single(dt * target.invert(1.0))) },
            Sampler::Gibbs => Self::Gibbs { relaxation: (0.8 + 0.05 * stiffness.log10()).clamp(0.8, 0.95) as f32 },
            Sampler::Myula => {
                let gamma = settings.gamma.unwrap_or(1.0 / lipschitz);
                Self::Myula(smoothed(settings.step.unwrap_or(gamma / (5.0 * (gamma * lipschitz + 1.0))), gamma))
            }
            Sampler::Pgld => Self::Pgld { step: single(settings.step.unwrap_or(0.1 / lipschitz)) },
            Sampler::Skrock => {
                let gamma = settings.gamma.unwrap_or(0.02 / lipschitz);
                let step = settings.step.unwrap_or(0.2 / lipschitz);
                Self::Skrock(smoothed(step, gamma), chebyshev::stages(step * (lipschitz + 1.0 / gamma))?)
            }
        })
    }

    pub fn sampler(&self) -> Sampler {
        match self {
            Self::Kinetic { .. } => Sampler::HldKinetic,
            Self::Hld { .. } => Sampler::Hld,
            Self::Gibbs { .. } => Sampler::Gibbs,
            Self::Myula(_) => Sampler::Myula,
            Self::Pgld { .. } => Sampler::Pgld,
            Self::Skrock(..) => Sampler::Skrock,
        }
    }

    /// The step, unless each coefficient tunes its own.
    pub fn fixed_step(&self) -> Option<f32> {
        match self {
            Self::Kinetic { fixed_step } | Self::Hld { fixed_step } => *fixed_step,
            Self::Gibbs { .. } => None,
            Self::Myula(smoothed) | Self::Skrock(smoothed, _) => Some(smoothed.step),
            Self::Pgld { step } => Some(*step),
        }
    }

    /// Whether the steps follow `beta`, so that a warm-up can raise it gradually.
    pub fn can_temper(&self) -> bool {
        self.fixed_step().is_none()
    }

    pub fn gradients_per_step(&self) -> u64 {
        match self {
            Self::Skrock(_, stages) => stages.len() as u64,
            Self::Kinetic { .. } | Self::Hld { .. } | Self::Gibbs { .. } | Self::Myula(_) | Self::Pgld { .. } => 1,
        }
    }

    /// The steps between two recorded draws, below which recording costs more than it tells.
    pub fn least_thinning(&self) -> u64 {
        match self {
            Self::Kinetic { .. } | Self::Gibbs { .. } | Self::Skrock(..) => 3,
            Self::Hld { .. } | Self::Myula(_) | Self::Pgld { .. } => 10,
        }
    }

    /// A first guess of the autocorrelation time, from that of the pilot. Without momentum, a chain diffuses where the
    /// pilot flies.
    pub fn autocorrelation_time(&self, of_pilot: f64, lipschitz: f64) -> f64 {
        let diffusing = of_pilot * (of_pilot + 10.0);
        match *self {
            Self::Kinetic { .. } | Self::Gibbs { .. } => of_pilot,
            Self::Hld { .. } => diffusing,
            Self::Myula(Smoothed { step, .. }) | Self::Skrock(Smoothed { step, .. }, _) | Self::Pgld { step } => {
                diffusing * 0.1 / (f64::from(step) * lipschitz).min(1.0)
            }
        }
    }

    pub fn diverged(&self) -> Failure {
        let cure = match self.fixed_step() {
            Some(_) => message!("lower {STEP}"),
            None => message!("set a small {STEP}, or check {BETA} and {LAMBDA}"),
        };
        failure!(Diverged, "a chain of {} diverged: its step is too long for this problem; {cure}", self.sampler())
    }
}
