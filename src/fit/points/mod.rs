//! Finds whether blurred data show points on a smooth background, and fits the prior of such a field.
//!
//! [`screen`] turns most pictures away. For the rest, [`fit`] alternates between the [`background`] and sparse least
//! squares on each [`cluster`] of pixels, and [`scales`] turns the result into a Laplace scale for each pixel.

mod background;
mod cluster;
mod field;
mod fit;
mod plane;
mod scales;
mod scene;
mod screen;
mod search;
mod shape;
mod sources;
mod spline;
mod stepwise;
mod torus;

pub(super) use search::search;
