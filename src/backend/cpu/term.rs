//! The data term of some patches, and the steps of FISTA on it. `shaders/fista.wgsl` is the twin.

use std::borrow::Cow;
use std::cell::RefCell;

use super::arrays::HostArrays;
use super::evaluator::Evaluator;
use crate::api::failure::Result;
use crate::backend::array::{Arrays, DeviceArray};
use crate::backend::lowered::Lowered;
use crate::backend::operator::{DataTerm, Search, Standing, Term};
use crate::backend::patch::{PatchData, Signals};
use crate::numerics::simd::*;

pub(super) struct HostTerm<'a> {
    arrays: HostArrays,
    lowered: &'a Lowered,
    patches: Vec<Cow<'a, PatchData>>,
    /// With room for the output of an evaluation that is not wanted.
    evaluator: RefCell<(Evaluator<'a>, Floats)>,
}

impl<'a> HostTerm<'a> {
    pub fn new(level: Level, lowered: &'a Lowered, patches: &[&'a PatchData], term: Term) -> Self {
        let (evaluator, patches) = match term {
            Term::Loss => (Evaluator::new(lowered), patches.iter().map(|&data| Cow::Borrowed(data)).collect()),
            Term::Quadratic => {
                (Evaluator::squared(lowered), patches.iter().map(|data| Cow::Owned(data.without_values())).collect())
            }
        };
        let evaluator = RefCell::new((evaluator, Floats::zeros(lowered.target.slots())));
        Self { arrays: HostArrays(level), lowered, patches, evaluator }
    }
}

impl DataTerm for HostTerm<'_> {
    fn arrays(&self) -> &dyn Arrays {
        &self.arrays
    }

    fn gradient(&self, x: &DeviceArray, gradient: &mut DeviceArray) -> Result<()> {
        let (evaluator, pixels) = &mut *self.evaluator.borrow_mut();
        for ((data, x), gradient) in self.patches.iter().zip(x.vectors()).zip(gradient.vectors_mut()) {
            evaluator.evaluate(self.arrays.0, Signals { data, x, pixels, gradient, jitter: None });
        }
        self.lowered.target.forward.require_sound()
    }

    fn pixels(&self, x: &DeviceArray, pixels: &mut DeviceArray) -> Result<()> {
        let (evaluator, gradient) = &mut *self.evaluator.borrow_mut();
        for ((data, x), pixels) in self.patches.iter().zip(x.vectors()).zip(pixels.vectors_mut()) {
            evaluator.evaluate(self.arrays.0, Signals { data, x, pixels, gradient, jitter: None });
        }
        self.lowered.target.forward.require_sound()
    }

    fn proximal_step(&self, search: &mut Search, gradient: &mut DeviceArray) -> Result<()> {
        let (level, beta) = (self.arrays.0, self.lowered.target.noise.beta as f32);
        let norms = &mut self.evaluator.borrow_mut().1;
        for (member, next) in gradient.vectors_mut().iter_mut().enumerate() {
            let standing: &mut Standing = &mut bytemuck::cast_slice_mut(&mut search.standings.vectors_mut()[member])[0];
            if standing.steps_since_convergence > 0.0 {
                continue;
            }
            let (x, ahead) = (&mut search.x.vectors_mut()[member], &mut search.ahead.vectors_mut()[member]);
            let step = Step {
                scale: search.scale.vectors()[member].lanes(),
                stiffness: search.stiffness.vectors()[member].lanes(),
                x: x.lanes(),
                ahead: ahead.lanes(),
                beta,
                resolution: search.resolution,
                largest_datum: standing.largest_datum,
            };
            let squares = self.lowered.groups.as_ref().map(|groups| {
                dispatch!(level, simd => step.squares(simd, next.lanes(), norms.lanes_mut()));
                groups.sum(norms);
                norms.lanes()
            });
            let (violation, turns_back) = dispatch!(level, simd => step.shrink(simd, squares, next.lanes_mut()));
            standing.violation = violation;
            standing.steps_since_restart = if turns_back { 0.0 } else { standing.steps_since_restart + 1.0 };
            standing.steps_since_convergence = f32::from(violation <= search.tolerance);
            let momentum = standing.steps_since_restart / (standing.steps_since_restart + 3.0);
            dispatch!(level, simd => for ((ahead, x), next) in ahead.lanes_mut().iter_mut().zip(x.lanes()).zip(next.lanes()) {
                ahead.set((next.get(simd) - x.get(simd)).mul_add(momentum, next.get(simd)));
            });
            std::mem::swap(x, next);
        }
        Ok(())
    }
}

/// One patch's part of a [`Search`].
struct Step<'a> {
    scale: &'a [Lanes],
    stiffness: &'a [Lanes],
    x: &'a [Lanes],
    ahead: &'a [Lanes],
    beta: f32,
    resolution: f32,
    largest_datum: f32,
}

impl Step<'_> {
    /// The length of the step down the `gradient`, and the standard variable at which it ends.
    #[inline(always)]
    fn descend<S: Simd>(&self, simd: S, index: usize, gradient: Vector<S>) -> (Vector<S>, Vector<S>) {
        let (scale, stiffness) = (self.scale[index].get(simd), self.stiffness[index].get(simd));
        let length = stiffness.simd_gt(0.0).select(splat(simd, 1.0) / stiffness, splat(simd, 0.0));
        (length, self.ahead[index].get(simd) / scale - length * self.beta * scale * gradient)
    }

    #[inline(always)]
    fn squares<S: Simd>(&self, simd: S, gradient: &[Lanes], squares: &mut [Lanes]) {
        for (index, (gradient, square)) in gradient.iter().zip(squares).enumerate() {
            let (_, z) = self.descend(simd, index, gradient.get(simd));
            square.set(z * z);
        }
    }

    /// Replaces the `gradient` by the next iterate. Returns the violation, and whether the step turns back.
    #[inline(always)]
    fn shrink<S: Simd>(&self, simd: S, squares_of_groups: Option<&[Lanes]>, gradient: &mut [Lanes]) -> (f32, bool) {
        let (mut worst, mut uphill) = (splat(simd, 0.0), splat(simd, 0.0));
        for (index, gradient) in gradient.iter_mut().enumerate() {
            let (length, z) = self.descend(simd, index, gradient.get(simd));
            let norm = match squares_of_groups {
                Some(squares) => squares[index].get(simd).sqrt(),
                None => z.abs(),
            };
            let (scale, ahead) = (self.scale[index].get(simd), self.ahead[index].get(simd));
            let next = z * (scale * (-(length / norm.max(1e-30)) + 1.0).max(0.0));
            gradient.set(next);
            let (moved, weight) = (ahead - next, self.stiffness[index].get(simd) / scale);
            worst = worst.max((moved.abs() - (ahead.abs() + self.largest_datum) * self.resolution) * weight);
            uphill += moved * weight * (next - self.x[index].get(simd)) / scale;
        }
        (worst.to_array().into_iter().fold(0.0, f32::max), total(uphill) > 0.0)
    }
}
