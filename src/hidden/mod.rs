//! Entry points for the other targets of this workspace. They are no part of the public interface.

pub mod binding;
pub mod kernels;
pub mod regression;
