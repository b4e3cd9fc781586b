//! What users name: the problem, the settings, the result and the errors.

pub(crate) mod array;
pub(crate) mod choices;
pub(crate) mod control;
pub(crate) mod error;
pub(crate) mod failure;
pub(crate) mod limits;
pub(crate) mod matrix;
pub(crate) mod message;
pub(crate) mod optics;
pub(crate) mod posterior;
pub(crate) mod problem;
pub(crate) mod psf;
pub(crate) mod reconstruct;
pub(crate) mod regions;
pub(crate) mod regression;
pub(crate) mod sensing;
pub(crate) mod settings;
pub(crate) mod shape;
pub(crate) mod shard;
pub(crate) mod simulate;
pub(crate) mod timing;
pub(crate) mod volume;
