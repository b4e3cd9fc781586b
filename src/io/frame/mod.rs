//! A table of named columns, and the regression that is made of some of them.

pub(crate) mod column;
pub(crate) mod labels;
pub(crate) mod model;
mod selection;
