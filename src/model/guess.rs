//! An image without holes, from which chains start and the adaptive prior takes its scales.

use std::sync::Arc;

use super::space::{PerAxis, Region, Space};
use crate::Array;

/// The unknown in the user's units, and as much of its surroundings as the data show.
#[derive(Clone)]
pub(crate) struct Guess {
    pub image: Arc<Array>,
    /// The pixels beyond each edge.
    pub margin: PerAxis,
}

impl Guess {
    pub fn without_margin(image: Arc<Array>) -> Self {
        Self { image, margin: [0; 3] }
    }

    /// The space of the image, for an `unknown` of this space.
    pub fn space(&self, unknown: &Space) -> Space {
        Space { sides: [0, 1, 2].map(|axis| unknown.sides[axis] + 2 * self.margin[axis]), channels: unknown.channels }
    }

    /// At a value of the unknown.
    pub fn at(&self, unknown: &Space, index: usize) -> f32 {
        if self.margin == [0; 3] {
            return self.image.values()[index];
        }
        let spans = [0, 1, 2].map(|axis| self.margin[axis]..self.margin[axis] + unknown.sides[axis]);
        self.image.values()[Region { spans, space: self.space(unknown) }.in_space(index)]
    }
}
