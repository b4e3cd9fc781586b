//! The posterior: data, operators and prior. Nothing here knows of devices or files.

pub(crate) mod problem;
pub(crate) mod psf;
pub(crate) mod simulate;
