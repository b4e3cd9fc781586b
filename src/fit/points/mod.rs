//! Finds whether blurred data show points, and fits them.
//!
//! [`screen`] turns most pictures away. For the rest, [`fit`] alternates between the [`background`] and sparse least
//! squares on each [`cluster`] of pixels, and [`scales`] turns the result into a Laplace scale for each pixel.
//! Among extended light, [`stars`] fits the points alone, and leaves the rest to the guide.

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
mod stars;
mod stepwise;
mod torus;

pub(super) use search::search;
