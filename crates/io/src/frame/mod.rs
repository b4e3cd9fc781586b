//! A table of named columns.

pub mod column;
pub mod labels;
mod selection;
