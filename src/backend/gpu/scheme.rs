//! The sampler, as a shader file and a few numbers.

use super::dispatch::{Dispatch, Extent};
use super::kernels::{Source, shaders};
use super::layout::Op;
use crate::Sampler;
use crate::api::failure::{Result, failure};
use crate::model::padding::needs_jitter;
use crate::model::prior::groups::Groups;
use crate::scheme::{Scheme, Smoothed};

/// The kernels that start and update chains.
pub(super) struct Update {
    pub source: Source,
    /// Planes of `moving` for each chain.
    pub fields: usize,
}

/// `None` if the sampler has no shader.
fn update(sampler: Sampler) -> Option<Update> {
    let shared = || Source::new(needs_jitter(sampler));
    let tuned = |file| shared().with(file).flag("TUNES", true);
    let untuned = |file| shared().with(file).flag("TUNES", false);
    let (source, fields) = match sampler {
        Sampler::HldKinetic => (tuned(shaders!("scheme/kinetic")), 6),
        Sampler::Hld => (tuned(shaders!("scheme/hld")), 2),
        Sampler::Gibbs => (untuned(shaders!("scheme/gibbs")), 1),
        Sampler::Myula => (untuned(shaders!("scheme/proximal")).flag("SMOOTHED", true), 0),
        Sampler::Pgld => (untuned(shaders!("scheme/proximal")).flag("SMOOTHED", false), 0),
        Sampler::Skrock => return None,
    };
    Some(Update { source: source.with(shaders!("scheme/warm_up", "update")).number("FIELDS", fields), fields })
}

pub(crate) fn has_shader(sampler: Sampler) -> bool {
    update(sampler).is_some()
}

pub(super) fn lower(sampler: Sampler) -> Result<Update> {
    update(sampler).ok_or_else(|| failure!(Setting, "{SAMPLER} {sampler} runs only with {BACKEND} cpu"))
}

/// Sums the first so many `parts` over each group.
pub(super) fn sum_groups(source: &Source, groups: &Groups, parts: usize) -> Dispatch {
    let count = groups.starts.len() - 1;
    Dispatch {
        op: Op { height: parts as u32, width: count as u32, ..Op::default() },
        ..Dispatch::new(source, "sum_groups", Extent::PerChain(parts * count))
    }
}

/// The scheme's fields of `wave`. Those that it does not use are 0.
#[derive(Default)]
pub(super) struct Constants {
    pub step: f32,
    pub gamma: f32,
    pub relaxation: f32,
}

pub(super) fn constants(scheme: &Scheme) -> Constants {
    let none = Constants::default();
    match *scheme {
        Scheme::Kinetic { fixed_step } | Scheme::Hld { fixed_step } => {
            Constants { step: fixed_step.unwrap_or(0.0), ..none }
        }
        Scheme::Gibbs { relaxation } => Constants { relaxation, ..none },
        Scheme::Myula(Smoothed { step, gamma }) | Scheme::Skrock(Smoothed { step, gamma }, _) => {
            Constants { step, gamma, ..none }
        }
        Scheme::Pgld { step } => Constants { step, ..none },
    }
}
