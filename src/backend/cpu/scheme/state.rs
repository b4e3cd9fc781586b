//! What a chain carries, what one step reads, and what it reports.

use crate::backend::cpu::groups::GroupSums;
use crate::backend::cpu::patch::Patch;
use crate::backend::cpu::random::Random;
use crate::backend::cpu::simd::Floats;
use crate::scheme::DIVERGED;
use crate::scheme::metropolis::Dial;
use crate::scheme::schedule::{Motion, Tick};

/// Everything that a chain carries from one step to the next.
#[derive(Clone, Debug)]
pub(crate) struct State {
    pub x: Floats,
    /// The scheme's own variables, all those of one vector of coefficients together.
    pub fields: Floats,
    /// The running mean of `|x| / s`, from which the step sizes follow.
    pub size: Floats,
    /// Of a chain whose steps are tested.
    pub dial: Dial,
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
    pub motion: Motion,
}

/// What happened in one step.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StepReport {
    /// Updates on which the guard of `hld-kinetic` acted, or 1 for a step that was rejected.
    pub guarded: u32,
}
