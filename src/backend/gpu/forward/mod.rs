//! The forward operators on a whole grid, one file each.

mod blur;
mod fft;
mod gradient;
mod linear;
mod matrix;
mod place;
mod tile_blur;
mod views;

pub(super) use self::gradient::PixelGradient;
pub(super) use self::matrix::unstandardise;
pub(super) use self::place::Place;
use super::layout::PIXELS;
use super::noise;
use super::stages::{Abilities, Stages};
use crate::api::failure::{Result, failure};
use crate::backend::operator::Operator;
use crate::model::forward::Forward;

pub(super) fn has_shaders(forward: &Forward) -> bool {
    match forward {
        Forward::Identity | Forward::Blur(_) | Forward::Matrix(_) => true,
        Forward::Linear(linear) => linear::has_shaders(linear.sensing()),
        Forward::Custom(_) => false,
    }
}

/// Adds `Aᵀ residual(A pixels)` with the jitter. The result goes to plane `preferred`, or to a spare one.
pub(super) fn pixel_gradient(
    stages: &mut Stages,
    forward: &Forward,
    pixels: u32,
    preferred: u32,
) -> Result<PixelGradient> {
    match forward {
        Forward::Identity => noise::take_residuals(stages, pixels, preferred),
        Forward::Blur(blur) => return blur::pixel_gradient(stages, blur, pixels),
        Forward::Matrix(matrix) => matrix::pixel_gradient(stages, matrix, pixels, preferred),
        Forward::Linear(linear) => return linear::pixel_gradient(stages, linear, pixels).map(PixelGradient::InPlane),
        Forward::Custom(_) => return Err(failure!(Unsupported, "a custom likelihood has no shaders")),
    }
    Ok(PixelGradient::InPlane(preferred))
}

/// The dispatches of `A` alone or of its adjoint, with the places of their input and their output.
///
/// `None` if the operator has no shaders.
pub(super) fn product(
    operator: Operator,
    is_adjoint: bool,
    abilities: Abilities,
) -> Result<Option<(Stages, [Place; 2])>> {
    match operator {
        Operator::Blur(blur) => {
            let mut stages = Stages::of_grid(blur.sides, abilities);
            let planes = [PIXELS, blur::product(&mut stages, blur, PIXELS, is_adjoint)?];
            let places = planes.map(|plane| Place::of_plane(&stages, plane));
            Ok(Some((stages, places)))
        }
        Operator::Sensed(sensed) => linear::product(sensed, is_adjoint, abilities),
    }
}
