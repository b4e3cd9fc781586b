//! A user's own likelihood, which sees the image in the user's units. It has no twin: a GPU leaves it to the host.

use std::sync::Arc;

use super::operands::{Operands, PixelGradient, PlannedOperator};
use crate::Likelihood;
use crate::model::target::{OUTSIDE, Target};
use crate::numerics::simd::Floats;

pub(super) struct Custom {
    likelihood: Arc<dyn Likelihood>,
    values: usize,
    unit: f32,
    offsets: [f32; 3],
}

struct Worker<'a> {
    custom: &'a Custom,
    image: Vec<f32>,
    gradient: Vec<f32>,
}

impl Custom {
    pub fn new(likelihood: Arc<dyn Likelihood>, target: &Target) -> Self {
        Self {
            likelihood,
            values: target.space.values(),
            unit: target.units.unit as f32,
            offsets: target.units.offsets,
        }
    }
}

impl PlannedOperator for Custom {
    fn worker(&self) -> Box<dyn PixelGradient + '_> {
        Box::new(Worker { custom: self, image: vec![0.0; self.values], gradient: vec![0.0; self.values] })
    }
}

impl PixelGradient for Worker<'_> {
    fn evaluate(&mut self, Operands { data, pixels, term, .. }: Operands, gradient: &mut Floats) {
        let Custom { likelihood, unit, offsets, .. } = self.custom;
        let plane = pixels.len() / data.channels;
        for (slot, (&source, pixel)) in data.sources.iter().zip(pixels.iter()).enumerate() {
            if source != OUTSIDE {
                self.image[source as usize] = pixel * unit + offsets[slot / plane];
            }
        }
        if let Some(term) = term {
            term.set(likelihood.value(&self.image).unwrap_or(f64::NAN) / f64::from(*unit).powi(2));
        }
        likelihood.gradient(&self.image, &mut self.gradient);
        for (&source, out) in data.sources.iter().zip(gradient.iter_mut()) {
            *out = if source == OUTSIDE { 0.0 } else { self.gradient[source as usize] / unit };
        }
    }
}
