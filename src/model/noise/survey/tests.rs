//! The survey on synthetic images, whose noise is known.
