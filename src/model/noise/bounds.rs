//! What bounds a prediction or a pixel from one side, in the model's units.

/// The share of its width by which a wall stands before the bound. What it lets through then makes up, to first order,
/// for what it holds back.
pub(crate) const WALL_OFFSET: f64 = 1.253_314_137;

/// What the kernel of a loss adds to it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Bounds {
    pub ceiling: Option<Ceiling>,
    /// Where the predictions are the pixels.
    pub wall: Option<Wall>,
}

/// A datum at this level has the loss `-log Φ((z - level) / deviation)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ceiling {
    pub level: f32,
    /// That of a datum of weight 1.
    pub deviation: f32,
}

/// Adds `weight · min(z - level, 0)² / 2` to the data term, for every pixel `z`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Wall {
    pub level: f32,
    pub weight: f32,
}

impl Wall {
    /// One that stands for the bound `zero`, and gives way by about `width`.
    pub fn new(zero: f32, width: f64, beta: f64) -> Self {
        Self { level: zero + (WALL_OFFSET * width) as f32, weight: (beta * width * width).recip() as f32 }
    }
}

impl Bounds {
    /// A level that nothing reaches. Shaders may have no infinities.
    const NEVER: f32 = 1e30;

    /// With those that are absent out of reach.
    pub fn both(self) -> (Ceiling, Wall) {
        (
            self.ceiling.unwrap_or(Ceiling { level: Self::NEVER, deviation: 1.0 }),
            self.wall.unwrap_or(Wall { level: 0.0, weight: 0.0 }),
        )
    }
}
