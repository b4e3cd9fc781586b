//! The units in which the model works.

/// The model works on `(value - offset) / unit`, with a unit near the noise, so that any data suit single precision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Units {
    /// A power of two.
    pub unit: f64,
    pub offsets: [f32; 3],
}

impl Units {
    pub fn inward(&self, value: f32, channel: usize) -> f32 {
        ((f64::from(value) - f64::from(self.offsets[channel])) * self.unit.recip()) as f32
    }

    pub fn outward(&self, value: f64, channel: usize) -> f32 {
        (value * self.unit + f64::from(self.offsets[channel])) as f32
    }
}
