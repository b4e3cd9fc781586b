//! Takes one chain through its steps. `shaders/update.wgsl` is the twin.

use super::direct::holes::HoleMove;
use super::direct::tree::Tree;
use super::metropolis::Tester;
use super::random::{self, Random};
use super::scheme::state::{State, Step, StepReport};
use super::scheme::{gibbs, hld, kinetic, proximal, skrock, warm_up};
use crate::Sampler;
use crate::backend::cpu::evaluator::Evaluator;
use crate::backend::lowered::Lowered;
use crate::backend::patch::{Patch, Signals};
use crate::model::padding::needs_jitter;
use crate::numerics::simd::*;
use crate::scheme::chebyshev::Stage;
use crate::scheme::metropolis::{Adjustment, Tuning};
use crate::scheme::schedule::{Schedule, Transition};
use crate::scheme::stream::Key;
use crate::scheme::{Scheme, Smoothed};

/// Which chain to advance, and how.
#[derive(Clone, Copy)]
pub(crate) struct Chain<'a> {
    pub patch: &'a Patch,
    pub schedule: &'a Schedule,
    pub key: Key,
    pub index: u32,
}

/// The working memory of one thread. It serves any number of chains in turn.
pub(crate) struct Stepper<'a> {
    lowered: &'a Lowered,
    scheme: &'a Scheme,
    level: Level,
    evaluator: Evaluator<'a>,
    /// The image that the last step started from, or that a tree has drawn.
    pub pixels: Floats,
    gradient: Floats,
    jitter: Floats,
    spare: [Floats; 3],
    /// These two are made when a tile is first drawn directly.
    tree: Option<Tree>,
    hole_move: Option<HoleMove>,
    /// Made for the first Metropolis-adjusted step.
    tester: Option<Tester>,
    /// Whether the pixels and the gradient of the next step are in place.
    is_fetched: bool,
}

/// The pixels and the gradient of a chain, taken together with those of others.
pub(crate) struct Fetched {
    pub pixels: Floats,
    pub gradient: Floats,
}

impl Fetched {
    pub fn new(slots: usize) -> Self {
        Self { pixels: Floats::zeros(slots), gradient: Floats::zeros(slots) }
    }
}

/// Floats that a stepper holds for each slot, at most.
pub(crate) const STEPPER_PLANES: usize = 12;

/// The planes of [`State::fields`].
pub(crate) fn fields(sampler: Sampler) -> usize {
    match sampler {
        Sampler::HldKinetic => kinetic::FIELDS,
        Sampler::Hld => hld::FIELDS,
        Sampler::Gibbs => gibbs::FIELDS,
        Sampler::Myula | Sampler::Pgld | Sampler::Skrock => 0,
    }
}

/// For [`Scheme::PILOT`]: keeps `x` as it is when the scales of the prior are multiplied by `factors`.
pub(crate) fn rescale_pilot(state: &mut State, factors: &[f32]) {
    kinetic::rescale(state, factors);
}

impl<'a> Stepper<'a> {
    pub fn new(lowered: &'a Lowered, scheme: &'a Scheme, level: Level) -> Self {
        let planes = |count: usize| Floats::zeros(count * lowered.target.slots());
        let extra = usize::from(lowered.groups.is_some() || scheme.gradients_per_step() > 1);
        let jitter_planes = lowered.target.forward.jitter_planes().filter(|_| needs_jitter(scheme.sampler()));
        Self {
            lowered,
            scheme,
            level,
            evaluator: Evaluator::new(lowered),
            pixels: planes(1),
            gradient: planes(1),
            jitter: planes(jitter_planes.unwrap_or(0)),
            spare: [planes(1), planes(extra), planes(extra)],
            tree: None,
            hole_move: None,
            tester: None,
            is_fetched: false,
        }
    }

    fn context<'b>(&self, chain: &Chain<'b>, step: u32) -> Step<'b>
    where
        'a: 'b,
    {
        Step {
            beta: self.lowered.target.noise.beta as f32,
            patch: chain.patch,
            groups: self.lowered.groups.as_ref(),
            random: Random { key: chain.key, site: chain.patch.data.site, chain: chain.index, step },
            tick: chain.schedule.tick(step),
            transition: chain.schedule.transition,
        }
    }

    pub fn start(&mut self, chain: &Chain) -> State {
        let mut step = self.context(chain, 0);
        step.random.step = random::START;
        let mut x = Floats::zeros(chain.patch.len());
        dispatch!(self.level, simd => warm_up::disperse(simd, &step, &mut x));
        self.start_at(chain, x)
    }

    /// A chain whose coefficients are exactly `x`.
    pub fn start_at(&mut self, chain: &Chain, x: Floats) -> State {
        let (step, level) = (&self.context(chain, 0), self.level);
        let fields = Floats::zeros(fields(self.scheme.sampler()) * x.len());
        let mut state = State { fields, size: Floats::zeros(x.len()), x, adjustment: Adjustment::default() };
        if step.transition == Transition::Adjusted {
            let random = Random { step: random::START, ..step.random };
            state.adjustment.level = 2.0 * dispatch!(level, simd => random.uniforms(simd, 0, 1)[0].to_array()[0]) - 1.0;
            if self.scheme.fixed_step().is_none() {
                state.adjustment.factor = Tuning::new(self.scheme.sampler(), state.x.len()).first;
            }
        }
        let norms = find_norms(level, step, &state, &mut self.spare[0]);
        match self.scheme {
            Scheme::Kinetic { .. } => dispatch!(level, simd => kinetic::start(simd, step, &mut state, norms)),
            Scheme::Hld { .. } => dispatch!(level, simd => hld::start(simd, step, &mut state, norms)),
            Scheme::Gibbs { .. } | Scheme::Myula(_) | Scheme::Pgld { .. } | Scheme::Skrock(..) => {}
        }
        state
    }

    /// Takes step number `index`.
    pub fn step(&mut self, chain: &Chain, state: &mut State, index: u32) -> StepReport {
        let (step, level) = (&self.context(chain, index), self.level);
        if step.transition.is_direct() {
            self.direct_step(step, state);
            return StepReport::default();
        }
        if step.tick.tuning > 0.0 {
            self.tune(step, state);
        }
        if step.transition == Transition::Adjusted {
            let is_tuning = index < chain.schedule.burn_in && self.scheme.fixed_step().is_none();
            let tester = self.tester.get_or_insert_with(|| Tester::new(state));
            let passes = tester.step((level, &mut self.evaluator), (self.scheme, step), state, is_tuning);
            self.pixels.copy_from_slice(tester.pixels());
            return StepReport { guarded: u32::from(!passes) };
        }
        match *self.scheme {
            Scheme::Kinetic { .. } => return self.kinetic_step(step, state),
            Scheme::Hld { .. } => self.hld_step(step, state),
            Scheme::Gibbs { relaxation } => {
                self.evaluate(step, &state.x);
                self.update_gibbs(step, state, relaxation);
            }
            Scheme::Myula(smoothed) => {
                self.evaluate(step, &state.x);
                dispatch!(level, simd => proximal::myula(simd, step, &mut state.x, &self.gradient, smoothed));
            }
            Scheme::Pgld { step: dt } => {
                self.evaluate(step, &state.x);
                dispatch!(level, simd => proximal::pgld(simd, step, &mut state.x, &self.gradient, dt));
            }
            Scheme::Skrock(smoothed, ref stages) => {
                // No stage takes its gradient at the state itself, so a recorded step evaluates that first.
                if chain.schedule.draws_before(index + 1) > chain.schedule.draws_before(index) {
                    self.evaluate(step, &state.x);
                }
                self.skrock_step(step, state, smoothed, stages);
            }
        }
        StepReport::default()
    }

    fn update_gibbs(&mut self, step: &Step, state: &mut State, relaxation: f32) {
        let sizes = draw_sizes(self.level, step, state, &mut self.spare[0]);
        dispatch!(self.level, simd => gibbs::update(simd, step, state, &self.gradient, sizes, relaxation));
    }

    fn direct_step(&mut self, step: &Step, state: &mut State) {
        let (level, data) = (self.level, &step.patch.data);
        let basis = self.lowered.target.prior.bases[data.basis];
        if basis.has_tile_order() {
            let sizes = draw_sizes(level, step, state, &mut self.spare[0]);
            let tree = self.tree.get_or_insert_with(|| Tree::new(basis.levels()));
            return dispatch!(level, simd => tree.draw(simd, step, sizes, &mut state.x, &mut self.pixels));
        }
        // Without leaps there is either no hole to invent data for, or no coefficient that would use them.
        let is_moved = step.transition.leaps() > 0;
        if is_moved {
            if self.jitter.is_empty() {
                self.jitter = Floats::zeros(step.patch.len());
            }
            draw_jitter(level, step, &mut self.jitter, 0.0);
        }
        let (pixels, gradient, jitter) = (&mut self.pixels, &mut self.gradient, is_moved.then_some(&self.jitter));
        self.evaluator.evaluate(level, Signals { data, x: &state.x, pixels, gradient, jitter });
        if let Some(basis) = self.evaluator.transformer(data.basis).filter(|_| is_moved) {
            let hole_move = self.hole_move.get_or_insert_with(HoleMove::new);
            dispatch!(level, simd => hole_move.apply((level, simd), step, basis, &mut state.x, &mut self.gradient));
        }
        self.update_gibbs(step, state, 0.0);
    }

    /// Sets the step sizes anew.
    fn tune(&mut self, step: &Step, state: &mut State) {
        let (level, norms) = (self.level, &mut self.spare[0]);
        match *self.scheme {
            Scheme::Kinetic { fixed_step } => {
                let norms = find_norms(level, step, state, norms);
                dispatch!(level, simd => kinetic::tune(simd, step, state, norms, fixed_step));
            }
            Scheme::Hld { fixed_step } => {
                let norms = find_norms(level, step, state, norms);
                dispatch!(level, simd => hld::tune(simd, step, state, norms, fixed_step));
            }
            Scheme::Gibbs { .. } | Scheme::Myula(_) | Scheme::Pgld { .. } | Scheme::Skrock(..) => {}
        }
    }

    fn kinetic_step(&mut self, step: &Step, state: &mut State) -> StepReport {
        self.evaluate(step, &state.x);
        match step.groups {
            None => dispatch!(self.level, simd => kinetic::update(simd, step, state, &self.gradient)),
            Some(_) => {
                dispatch!(self.level, simd => kinetic::update_groups(simd, step, state, &self.gradient, &mut self.spare))
            }
        }
    }

    fn hld_step(&mut self, step: &Step, state: &mut State) {
        self.evaluate(step, &state.x);
        match step.groups {
            None => update_hld(self.level, step, state, &self.gradient),
            Some(_) => {
                dispatch!(self.level, simd => hld::update_groups(simd, step, state, &self.gradient, &mut self.spare[0]))
            }
        }
    }

    fn skrock_step(&mut self, step: &Step, state: &mut State, smoothed: Smoothed, stages: &[Stage]) {
        dispatch!(self.level, simd => skrock::begin(simd, step, smoothed.step, stages[0], &mut state.x, &mut self.spare));
        for stage in stages.iter().copied().enumerate() {
            let (pixels, gradient) = (&mut self.spare[2], &mut self.gradient);
            self.evaluator
                .evaluate(self.level, Signals { data: &step.patch.data, x: &state.x, pixels, gradient, jitter: None });
            dispatch!(self.level, simd => skrock::stage(simd, step, smoothed, stage, &mut state.x, &self.gradient, &mut self.spare));
        }
    }

    /// The random numbers and the update of `hld` with the last gradient, which bound the speed of a whole step.
    pub fn update_hld_alone(&mut self, chain: &Chain, state: &mut State, index: u32) {
        update_hld(self.level, &self.context(chain, index), state, &self.gradient);
    }

    /// The gradient that step number `index` would take at `x`, for a back end that does the rest of the step.
    pub fn gradient(&mut self, chain: &Chain, x: &Floats, index: u32) -> &Floats {
        self.evaluate(&self.context(chain, index), x);
        &self.gradient
    }

    /// Takes the gradients of several chains in one use of the operator. It is for samplers that need no jitter.
    pub fn fetch<'b>(&mut self, chains: impl Iterator<Item = (&'b Patch, &'b Floats, &'b mut Fetched)>) {
        let signals = |(patch, x, Fetched { pixels, gradient }): (&'b Patch, &'b Floats, &'b mut Fetched)| Signals {
            data: &patch.data,
            x,
            pixels,
            gradient,
            jitter: None,
        };
        self.evaluator.evaluate_together(self.level, &mut chains.map(signals).collect::<Vec<_>>());
    }

    /// Has the next step use what was [fetched](Self::fetch) for it.
    pub fn take_fetched(&mut self, fetched: &mut Fetched) {
        std::mem::swap(&mut self.pixels, &mut fetched.pixels);
        std::mem::swap(&mut self.gradient, &mut fetched.gradient);
        self.is_fetched = true;
    }

    fn evaluate(&mut self, step: &Step, x: &Floats) {
        if std::mem::take(&mut self.is_fetched) {
            return;
        }
        let jitter = match *self.scheme {
            Scheme::Gibbs { relaxation } => {
                draw_jitter(self.level, step, &mut self.jitter, relaxation);
                Some(&self.jitter)
            }
            Scheme::Kinetic { .. }
            | Scheme::Hld { .. }
            | Scheme::Myula(_)
            | Scheme::Pgld { .. }
            | Scheme::Skrock(..) => None,
        };
        let signals =
            Signals { data: &step.patch.data, x, pixels: &mut self.pixels, gradient: &mut self.gradient, jitter };
        self.evaluator.evaluate(self.level, signals);
    }

    /// `|x| / s` for each slot, or the norm of that over its group.
    pub fn norms(&mut self, chain: &Chain, state: &State) -> &Floats {
        find_norms(self.level, &self.context(chain, 0), state, &mut self.spare[0])
    }
}

fn find_norms<'b>(level: Level, step: &Step, state: &State, norms: &'b mut Floats) -> &'b mut Floats {
    dispatch!(level, simd => warm_up::norms(simd, step, &state.x, norms));
    norms
}

fn draw_sizes<'b>(level: Level, step: &Step, state: &State, sizes: &'b mut Floats) -> &'b mut Floats {
    let sizes = find_norms(level, step, state, sizes);
    dispatch!(level, simd => gibbs::draw_sizes(simd, step, sizes));
    sizes
}

fn draw_jitter(level: Level, step: &Step, jitter: &mut Floats, relaxation: f32) {
    dispatch!(level, simd => gibbs::draw_jitter(simd, step, jitter, relaxation));
}

fn update_hld(level: Level, step: &Step, state: &mut State, gradient: &Floats) {
    dispatch!(level, simd => hld::update(simd, step, state, gradient));
}
