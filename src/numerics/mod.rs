//! Numerical methods that know nothing of images, each written once.

pub(crate) mod iterate;
pub(crate) mod linalg;
pub(crate) mod simd;
