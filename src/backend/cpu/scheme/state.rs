//! What a chain carries, what one step reads, and what it reports.

use crate::backend::cpu::groups::GroupSums;
use crate::backend::cpu::random::Random;
use crate::backend::patch::Patch;
use crate::numerics::simd::Floats;
use crate::scheme::DIVERGED;
use crate::scheme::metropolis::Adjustment;
use crate::scheme::schedule::{Tick, Transition};

/// Everything that a chain carries from one step to the next.
#[derive(Clone, Debug)]
pub(crate) struct State {
    pub x: Floats,
    /// The scheme's own variables, all those of one vector of coefficients together.
    pub fields: Floats,
    /// The running mean of `|x| / s`, from which the step sizes follow.
    pub size: Floats,
    /// Of a Metropolis-adjusted chain.
    pub adjustment: Adjustment,
}

impl State {
    pub fn has_diverged(&self) -> bool {
        !self.x.iter().fold(true, |sane, x| sane & (x.abs() < DIVERGED))
    }
}

/// What one step reads.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub beta: f32,
    pub patch: &'a Patch,
    pub groups: Option<&'a GroupSums>,
    pub random: Random,
    pub tick: Tick,
    pub transition: Transition,
}

/// What happened in one step.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StepReport {
    /// Updates on which the guard of `hld-kinetic` acted, or 1 for a step that was rejected.
    pub guarded: u32,
}
