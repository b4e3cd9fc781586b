//! What all crates of `hld-gpu` share: arrays, errors and limits. Use them through that crate; nothing here is promised.

mod array;
mod error;
pub mod failure;
pub mod limits;
mod matrix;
pub mod message;
pub mod shape;

pub use array::Array;
pub use error::{Error, Result};
pub use matrix::Matrix;
