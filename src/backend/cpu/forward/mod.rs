//! The forward operators on a whole grid, one file each.

pub(crate) mod blur;
mod blurred;
mod custom;
mod fft;
mod identity;
mod linear;
mod matrix;
pub(crate) mod operands;
pub(super) mod products;
pub(crate) mod views;

use operands::PlannedOperator;

use crate::model::forward::Forward;
use crate::model::target::Target;

pub(crate) fn lower(target: &Target) -> Box<dyn PlannedOperator> {
    match &target.forward {
        Forward::Identity => Box::new(identity::Identity),
        Forward::Blur(blur) => Box::new(blurred::Blurred::new(
            blur,
            target.layout.blocks.map_or(target.space.sides, |blocks| blocks.window_sides()),
        )),
        Forward::Matrix(matrix) => Box::new(matrix::Packed::new(matrix)),
        Forward::Linear(linear) => Box::new(linear::Sensed::new(linear)),
        Forward::Custom(likelihood) => Box::new(custom::Custom::new(likelihood.clone(), target)),
    }
}
