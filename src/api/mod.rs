//! What users name: the problem, the settings, the result and the errors.

pub(crate) mod choices;
pub(crate) mod control;
pub(crate) mod goal;
mod guide;
pub(crate) mod hash;
pub(crate) mod labels;
pub(crate) mod optics;
mod outlines;
pub(crate) mod posterior;
pub(crate) mod problem;
pub(crate) mod psf;
pub(crate) mod reconstruct;
pub(crate) mod regions;
pub(crate) mod regression;
pub(crate) mod scan;
pub(crate) mod sensing;
pub(crate) mod set_aside;
pub(crate) mod settings;
pub(crate) mod shard;
pub(crate) mod simulate;
pub(crate) mod sources;
pub(crate) mod timing;
pub(crate) mod views;
pub(crate) mod volume;

pub(crate) use hld_gpu_base::{failure, limits, message, shape};
