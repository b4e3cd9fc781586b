//! What a chain does at each step: warm-up, then recording. `shaders/shared/schedule.wgsl` is the twin.

/// Steps from one tuning of the step sizes to the next.
pub(crate) const WINDOW: u32 = 8;

/// The whole life of a chain. Draw `j` is the state that step `burn_in + (j + 1) thin - 1` starts from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Schedule {
    pub burn_in: u32,
    pub thin: u32,
    pub draws: u32,
    /// Draws in a batch. Batches start anew in the second half of the chain.
    pub batch: u32,
    /// The share of `beta` at the first step. It rises geometrically to 1 over half of the warm-up.
    pub first_tempering: f32,
    /// The least friction of one step after warm-up.
    pub friction: f32,
    pub transition: Transition,
}

/// How a chain takes its steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Transition {
    /// The sampler's own steps, with normal noise.
    Plain,
    /// Those of `hld-kinetic`, with noise of ten bits that has the first five moments of a normal number.
    Coarse,
    /// Those of a sampler of HLD, each [accepted or rejected](super::metropolis).
    Adjusted,
    /// Each step [draws the tile](super::direct) anew. Under cosines it first moves the holes by so many leaps.
    Direct { leaps: u32 },
}

impl Transition {
    pub fn is_direct(self) -> bool {
        match self {
            Self::Plain | Self::Coarse | Self::Adjusted => false,
            Self::Direct { .. } => true,
        }
    }

    /// The steps of the sampler's own that one step counts as, where an autocorrelation time pools both kinds.
    pub fn worth(self) -> f64 {
        if self.is_direct() { 4.0 } else { 1.0 }
    }

    /// The gradients of one step, for each that the sampler's own would take.
    pub fn gradients(self) -> u64 {
        1 + u64::from(self.leaps())
    }

    /// The same for all transitions that have the same kernels.
    pub fn kind(self) -> Self {
        match self {
            Self::Plain | Self::Coarse | Self::Adjusted => self,
            Self::Direct { leaps } => Self::Direct { leaps: leaps.min(1) },
        }
    }

    pub fn leaps(self) -> u32 {
        match self {
            Self::Plain | Self::Coarse | Self::Adjusted => 0,
            Self::Direct { leaps } => leaps,
        }
    }
}

/// The settings of one step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tick {
    /// The share of `beta` in force.
    pub tempering: f32,
    /// The least friction.
    pub friction: f32,
    /// The weight of the present state in the running size of each coefficient, or 0 if this step does not tune.
    pub tuning: f32,
}

impl Schedule {
    /// No steps, for building others from.
    pub const EMPTY: Self = Self {
        burn_in: 0,
        thin: 1,
        draws: 0,
        batch: 1,
        first_tempering: 1.0,
        friction: 0.0,
        transition: Transition::Plain,
    };

    pub fn steps(&self) -> u32 {
        self.burn_in + self.draws * self.thin
    }

    pub fn tick(&self, step: u32) -> Tick {
        // Later windows weigh more, so that the start is forgotten.
        let weight = 2.0 / (step / WINDOW + 2) as f32;
        if step >= self.burn_in {
            return Tick {
                tempering: 1.0,
                friction: self.friction,
                tuning: if step == self.burn_in { weight } else { 0.0 },
            };
        }
        let window = (step - step % WINDOW) as f32;
        let remaining = 1.0 - 2.0 * window / self.burn_in as f32;
        Tick {
            tempering: if remaining > 0.0 && self.first_tempering < 1.0 {
                self.first_tempering.powf(remaining)
            } else {
                1.0
            },
            friction: self.friction.max(6.0 / (window + 12.0)),
            tuning: if step.is_multiple_of(WINDOW) { weight } else { 0.0 },
        }
    }

    /// How many draws the steps before `step` record.
    pub fn draws_before(&self, step: u32) -> u32 {
        step.saturating_sub(self.burn_in) / self.thin
    }

    /// The step that records `draw`.
    pub fn step_of(&self, draw: u32) -> u32 {
        self.burn_in + draw * self.thin + (self.thin - 1)
    }

    /// The draws in each half of the chain.
    pub fn halves(&self) -> [u32; 2] {
        [self.draws / 2, self.draws - self.draws / 2]
    }

    pub fn batches(&self) -> u32 {
        self.halves().iter().map(|half| half.div_ceil(self.batch)).sum()
    }

    /// If `draw` is the last of a batch: the half that the batch is in, and its length.
    pub fn closes(&self, draw: u32) -> Option<(usize, u32)> {
        let halves = self.halves();
        let (half, within) = if draw < halves[0] { (0, draw) } else { (1, draw - halves[0]) };
        let length = within % self.batch + 1;
        (length == self.batch || within + 1 == halves[half]).then_some((half, length))
    }
}
