//! Descriptions of the posterior. Nothing here knows of kernels, devices or files.
//!
//! [`choose`] makes the choices that the settings leave open, and [`build`] composes the [`target::Target`] from them.

pub(crate) mod basis;
pub(crate) mod bayer;
pub(crate) mod blocks;
pub(crate) mod build;
pub(crate) mod choices;
pub(crate) mod compose;
pub(crate) mod expectation;
mod faces;
pub(crate) mod fill;
pub(crate) mod forward;
pub(crate) mod grid;
pub(crate) mod guess;
pub(crate) mod holes;
pub(crate) mod lattice;
pub(crate) mod matching;
pub(crate) mod noise;
pub(crate) mod padding;
pub(crate) mod prior;
pub(crate) mod regression;
pub(crate) mod space;
pub(crate) mod stored;
pub(crate) mod target;
pub(crate) mod units;
