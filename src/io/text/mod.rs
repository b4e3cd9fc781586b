//! Text tables, as spreadsheets and scripts save them.

mod encoding;
mod labels;
mod layout;
mod number;
mod rows;
mod table;

pub(super) use labels::read_labels;
pub(super) use table::{Table, Wanted, require_predictors};
