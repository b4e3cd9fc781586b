//! Text tables, as spreadsheets and scripts save them.

mod columns;
mod encoding;
mod labels;
mod layout;
mod mixed;
mod number;
mod rows;
mod table;

pub(super) use columns::read_frame;
pub(super) use labels::read_labels;
pub(super) use number::{Cell, is_spreadsheet_error, resembles_a_number};
pub(super) use table::{Table, Wanted, require_predictors};
