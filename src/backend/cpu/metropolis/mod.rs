//! A step that is accepted or rejected. `shaders/metropolis/steps.wgsl` is the twin.

mod hld;
mod kinetic;
mod proposal;

use proposal::{End, Proposal};

use super::scheme::state::{State, Step};
use super::scheme::warm_up::group_size;
use crate::backend::cpu::evaluator::Evaluator;
use crate::backend::patch::Signals;
use crate::numerics::simd::*;
use crate::scheme::Scheme;
use crate::scheme::metropolis::Tuning;

/// The pixels, the gradient and the data term at some coefficients.
#[derive(Default)]
struct Point {
    pixels: Floats,
    gradient: Floats,
    term: f64,
}

/// The working memory of one thread. It remembers where the last step ended, which spares the next one a gradient.
pub(super) struct Tester {
    /// The coefficients of `here`, and the fields that a rejection returns to.
    x: Floats,
    fields: Floats,
    here: Point,
    there: Point,
    /// Of the groups: `u²`, and the force of the data on `u`.
    sums: [Floats; 2],
    energies: Floats,
}

impl Point {
    fn evaluate(&mut self, level: Level, evaluator: &mut Evaluator, step: &Step, x: &Floats) {
        let (pixels, gradient) = (&mut self.pixels, &mut self.gradient);
        self.term = evaluator.measure(level, Signals { data: &step.patch.data, x, pixels, gradient, jitter: None });
    }
}

impl Tester {
    pub fn new(state: &State) -> Self {
        let plane = || Floats::zeros(state.x.len());
        let point = || Point { pixels: plane(), gradient: plane(), term: 0.0 };
        let (fields, sums) = (state.fields.clone(), [plane(), plane()]);
        Self { x: Floats::default(), fields, here: point(), there: point(), sums, energies: plane() }
    }

    /// Those at which the last step ended.
    pub fn pixels(&self) -> &Floats {
        &self.here.pixels
    }

    /// Returns whether the proposal passed. The factor on the steps is tuned if `is_tuning`.
    pub fn step(
        &mut self,
        (level, evaluator): (Level, &mut Evaluator),
        (scheme, step): (&Scheme, &Step),
        state: &mut State,
        is_tuning: bool,
    ) -> bool {
        if step.random.step == 0 || self.x[..] != state.x[..] {
            self.here.evaluate(level, evaluator, step, &state.x);
            self.x.clone_from(&state.x);
        }
        let gained = match scheme {
            Scheme::Kinetic { .. } => self.propose::<_, kinetic::Kinetic>(level, evaluator, step, state),
            Scheme::Hld { .. } => self.propose::<_, hld::Hld>(level, evaluator, step, state),
            Scheme::Gibbs { .. } | Scheme::Myula(_) | Scheme::Pgld { .. } | Scheme::Skrock(..) => {
                unreachable!("only the two samplers of HLD have a Metropolis adjustment")
            }
        };
        let log_ratio = gained + f64::from(step.beta * step.tick.tempering) * (self.here.term - self.there.term);
        let tuning = Tuning::new(scheme.sampler(), state.x.len());
        let passes = tuning.test(&mut state.adjustment, log_ratio as f32, is_tuning.then_some(step.random.step));
        if passes {
            std::mem::swap(&mut self.here, &mut self.there);
            self.x.copy_from_slice(&state.x);
        } else {
            std::mem::swap(&mut state.fields, &mut self.fields);
            state.x.copy_from_slice(&self.x);
        }
        passes
    }

    /// Moves the `state` to the proposal, and returns the logarithm of its ratio but for the data term.
    fn propose<const FIELDS: usize, P: Proposal<FIELDS>>(
        &mut self,
        level: Level,
        evaluator: &mut Evaluator,
        step: &Step,
        state: &mut State,
    ) -> f64 {
        dispatch!(level, simd => self.leave::<_, FIELDS, P>(simd, step, state));
        self.there.evaluate(level, evaluator, step, &state.x);
        dispatch!(level, simd => self.arrive::<_, FIELDS, P>(simd, step, state))
    }

    #[inline(always)]
    fn leave<S: Simd, const FIELDS: usize, P: Proposal<FIELDS>>(&mut self, simd: S, step: &Step, state: &mut State) {
        let (factor, fields) = (state.adjustment.factor.exp(), state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0);
        let held = self.fields.lanes_mut().as_chunks_mut::<FIELDS>().0;
        gather::<_, FIELDS, P>(simd, step, fields, &self.here.gradient, &mut self.sums);
        for chunk in 0..fields.len() / 4 {
            let random = &step.random;
            let noise =
                [random.normals(simd, chunk, 0), random.normals(simd, chunk, 1), random.normals(simd, chunk, 2)];
            for (k, at) in (4 * chunk..4 * chunk + 4).enumerate() {
                let noise = [noise[0][k], noise[1][k], noise[2][k]];
                let end = end(simd, step, (&self.here.gradient, &self.sums), factor, at);
                self.energies.lanes_mut()[at].set(P::leave(&mut fields[at], &mut held[at], end, noise));
                let seen = step.patch.stiffness.lanes()[at].get(simd);
                self.sums[0].lanes_mut()[at].set(P::redraw(&mut fields[at], seen, end.leader, noise));
            }
        }
        step.groups.iter().for_each(|groups| groups.sum(&mut self.sums[0]));
        for (at, (fields, x)) in fields.iter_mut().zip(state.x.lanes_mut()).enumerate() {
            let u = self.sums[0].lanes()[at].get(simd).sqrt();
            P::land(fields, u);
            x.set(step.patch.scale.lanes()[at].get(simd) * u * fields[P::V].get(simd));
        }
    }

    #[inline(always)]
    fn arrive<S: Simd, const FIELDS: usize, P: Proposal<FIELDS>>(
        &mut self,
        simd: S,
        step: &Step,
        state: &mut State,
    ) -> f64 {
        let (factor, fields) = (state.adjustment.factor.exp(), state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0);
        gather::<_, FIELDS, P>(simd, step, fields, &self.there.gradient, &mut self.sums);
        let mut gained = splat(simd, 0.0);
        for (at, (fields, held)) in fields.iter_mut().zip(self.fields.lanes().as_chunks::<FIELDS>().0).enumerate() {
            let energy = P::arrive(fields, held, end(simd, step, (&self.there.gradient, &self.sums), factor, at));
            let is_seen = step.patch.stiffness.lanes()[at].get(simd).simd_gt(0.0);
            gained += is_seen.select(self.energies.lanes()[at].get(simd) - energy, splat(simd, 0.0));
        }
        total(gained).into()
    }
}

#[inline(always)]
fn leader<S: Simd>(simd: S, step: &Step, at: usize) -> Vector<S> {
    match step.groups {
        Some(groups) => groups.leader.lanes()[at].get(simd),
        None => splat(simd, 1.0),
    }
}

#[inline(always)]
fn standardised<S: Simd>(simd: S, step: &Step, gradient: &Floats, at: usize) -> Vector<S> {
    gradient.lanes()[at].get(simd) * step.patch.scale.lanes()[at].get(simd) * (step.beta * step.tick.tempering)
}

#[inline(always)]
fn gather<S: Simd, const FIELDS: usize, P: Proposal<FIELDS>>(
    simd: S,
    step: &Step,
    fields: &[[Lanes; FIELDS]],
    gradient: &Floats,
    sums: &mut [Floats; 2],
) {
    for (at, fields) in fields.iter().enumerate() {
        sums[0].lanes_mut()[at].set(P::u_squared(fields, leader(simd, step, at)));
        sums[1].lanes_mut()[at].set(standardised(simd, step, gradient, at) * fields[P::V].get(simd));
    }
    step.groups.iter().for_each(|groups| sums.iter_mut().for_each(|values| groups.sum(values)));
}

#[inline(always)]
fn end<S: Simd>(simd: S, step: &Step, (gradient, sums): (&Floats, &[Floats; 2]), factor: f32, at: usize) -> End<S> {
    End {
        g: standardised(simd, step, gradient, at),
        u: sums[0].lanes()[at].get(simd).sqrt(),
        pull: sums[1].lanes()[at].get(simd),
        members: group_size(simd, step, at),
        leader: leader(simd, step, at),
        factor,
    }
}
