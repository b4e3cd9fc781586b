//! Takes one chain through its steps on the CPU.

use super::noise::{self, Noise};
use super::schedule::Schedule;
use super::{DIVERGED, Scheme, State, Step, gibbs, hld, kinetic, proximal, skrock, warm_up};
use crate::Sampler;
use crate::model::Model;
use crate::model::operator::{Evaluator, Signals};
use crate::model::patch::Patch;
use crate::simd::*;

/// Which chain to advance, and how.
#[derive(Clone, Copy)]
pub(crate) struct Chain<'a> {
    pub patch: &'a Patch,
    pub schedule: &'a Schedule,
    pub key: [u32; 4],
    pub index: u32,
}

/// The working memory of one thread. It serves any number of chains in turn.
pub(crate) struct Stepper<'a> {
    model: &'a Model,
    scheme: &'a Scheme,
    level: Level,
    evaluator: Evaluator<'a>,
    /// The image that the last step started from.
    pub pixels: Floats,
    gradient: Floats,
    jitter: Floats,
    spare: [Floats; 3],
}

/// Floats that a stepper holds for each slot, at most.
pub(crate) const STEPPER_PLANES: usize = 12;

impl<'a> Stepper<'a> {
    pub fn new(model: &'a Model, scheme: &'a Scheme, level: Level) -> Self {
        let planes = |count: usize| Floats::zeros(count * model.slots());
        let extra = usize::from(model.groups.is_some() || scheme.sampler == Sampler::Skrock);
        Self {
            model,
            scheme,
            level,
            evaluator: model.operator.evaluator(),
            pixels: planes(1),
            gradient: planes(1),
            jitter: planes(if scheme.sampler == Sampler::Gibbs { model.operator.jitter_planes() } else { 0 }),
            spare: [planes(1), planes(extra), planes(extra)],
        }
    }

    fn context<'b>(&self, chain: &Chain<'b>, step: u32) -> Step<'b>
    where
        'a: 'b,
    {
        let noise = Noise { key: chain.key, site: chain.patch.site, chain: chain.index, step };
        Step {
            scheme: self.scheme,
            patch: chain.patch,
            groups: self.model.groups.as_ref(),
            noise,
            tick: chain.schedule.tick(step),
        }
    }

    pub fn start(&mut self, chain: &Chain) -> State {
        let mut step = self.context(chain, 0);
        step.noise.step = noise::START;
        let mut x = Floats::zeros(chain.patch.len());
        dispatch!(self.level, simd => warm_up::disperse(simd, &step, &mut x));
        self.start_at(chain, x)
    }

    /// A chain whose coefficients are exactly `x`.
    pub fn start_at(&mut self, chain: &Chain, x: Floats) -> State {
        let (step, norms) = (self.context(chain, 0), &mut self.spare[0]);
        let mut state =
            State { fields: Floats::zeros(self.scheme.fields() * x.len()), size: Floats::zeros(x.len()), x };
        dispatch!(self.level, simd => {
            warm_up::norms(simd, &step, &state.x, norms);
            match self.scheme.sampler {
                Sampler::HldKinetic => kinetic::start(simd, &step, &mut state, norms),
                Sampler::Hld => hld::start(simd, &step, &mut state, norms),
                _ => {}
            }
        });
        state
    }

    /// Takes step number `index`, and returns how often the guard acted.
    pub fn step(&mut self, chain: &Chain, state: &mut State, index: u32) -> u32 {
        let (step, level, sampler) = (&self.context(chain, index), self.level, self.scheme.sampler);
        match sampler {
            Sampler::Skrock => return self.skrock_step(step, state, chain.schedule),
            Sampler::HldKinetic | Sampler::Hld if step.tick.tuning > 0.0 => self.tune(step, state),
            _ => {}
        }
        self.evaluate(step, &state.x);
        let (gradient, spare) = (&self.gradient, &mut self.spare);
        match (sampler, step.groups) {
            (Sampler::HldKinetic, None) => {
                return dispatch!(level, simd => kinetic::update(simd, step, state, gradient));
            }
            (Sampler::HldKinetic, _) => {
                return dispatch!(level, simd => kinetic::update_groups(simd, step, state, gradient, spare));
            }
            (Sampler::Hld, None) => update_hld(level, step, state, gradient),
            (Sampler::Hld, _) => {
                dispatch!(level, simd => hld::update_groups(simd, step, state, gradient, &mut spare[0]))
            }
            (Sampler::Gibbs, _) => dispatch!(level, simd => {
                warm_up::norms(simd, step, &state.x, &mut spare[0]);
                gibbs::update(simd, step, state, gradient, &mut spare[0]);
            }),
            _ => dispatch!(level, simd => proximal::update(simd, step, &mut state.x, gradient)),
        }
        0
    }

    /// The noise and the update of `hld` with the last gradient, which bound the speed of a whole step.
    pub fn update_hld_alone(&mut self, chain: &Chain, state: &mut State, index: u32) {
        update_hld(self.level, &self.context(chain, index), state, &self.gradient);
    }

    fn tune(&mut self, step: &Step, state: &mut State) {
        let norms = &mut self.spare[0];
        dispatch!(self.level, simd => {
            warm_up::norms(simd, step, &state.x, norms);
            match self.scheme.sampler {
                Sampler::Hld => hld::tune(simd, step, state, norms),
                _ => kinetic::tune(simd, step, state, norms),
            }
        });
    }

    /// The gradient that step number `index` would take at `x`, for a back end that does the rest of the step.
    pub fn gradient(&mut self, chain: &Chain, x: &Floats, index: u32) -> &Floats {
        self.evaluate(&self.context(chain, index), x);
        &self.gradient
    }

    fn evaluate(&mut self, step: &Step, x: &Floats) {
        let patch = step.patch;
        if !self.jitter.is_empty() {
            dispatch!(self.level, simd => gibbs::draw_jitter(simd, step, &mut self.jitter));
        }
        let jitter = (!self.jitter.is_empty()).then_some(&self.jitter);
        self.evaluator
            .evaluate(self.level, Signals { patch, x, pixels: &mut self.pixels, gradient: &mut self.gradient, jitter });
    }

    /// No stage takes its gradient at the state itself, so a recorded step evaluates that first.
    fn skrock_step(&mut self, step: &Step, state: &mut State, schedule: &Schedule) -> u32 {
        let index = step.noise.step;
        if schedule.draws_before(index + 1) > schedule.draws_before(index) {
            self.evaluate(step, &state.x);
        }
        dispatch!(self.level, simd => skrock::begin(simd, step, &mut state.x, &mut self.spare));
        for stage in 0..self.scheme.stages.len() {
            let (pixels, gradient) = (&mut self.spare[2], &mut self.gradient);
            self.evaluator
                .evaluate(self.level, Signals { patch: step.patch, x: &state.x, pixels, gradient, jitter: None });
            dispatch!(self.level, simd => skrock::stage(simd, step, stage, &mut state.x, &self.gradient, &mut self.spare));
        }
        0
    }

    /// `|x| / s` for each slot, or the norm of that over its group.
    pub fn norms(&mut self, chain: &Chain, state: &State) -> &Floats {
        let step = self.context(chain, 0);
        dispatch!(self.level, simd => warm_up::norms(simd, &step, &state.x, &mut self.spare[0]));
        &self.spare[0]
    }
}

fn update_hld(level: Level, step: &Step, state: &mut State, gradient: &Floats) {
    dispatch!(level, simd => hld::update(simd, step, state, gradient));
}

impl State {
    pub fn has_diverged(&self) -> bool {
        !self.x.iter().fold(true, |sane, x| sane & (x.abs() < DIVERGED))
    }

    /// For the pilot scheme: keeps `x` as it is when the scales of the prior are multiplied by `factors`.
    pub fn rescale(&mut self, factors: &[f32]) {
        kinetic::rescale(self, factors);
    }
}
