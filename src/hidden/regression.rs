//! What the Python package needs to make a regression of a data frame, by the very rules of the command line.

use super::binding::Result;
use crate::Error;
pub use crate::io::design::Model;
use crate::io::design::{Formula, Response};
use crate::io::frame::column::Column;
use crate::io::frame::labels::Labels;
use crate::io::memory::read_response_column;
use crate::io::read_array_frame;

/// The cells of a column that is not all numbers. An empty one is missing.
pub struct Text<'a> {
    /// One for each row.
    pub cells: &'a [String],
    /// The levels, if the column is declared to be categorical.
    pub order: Option<&'a [String]>,
}

/// Where the response comes from.
pub enum Outcome<'a> {
    /// A `.npy` file.
    Numbers(&'a [u8]),
    /// Two classes.
    Text(Text<'a>),
    /// The name of a column of the table.
    Column(&'a str),
}

/// A table, and what is asked of it.
pub struct Table<'a> {
    /// A `.npy` file, with any numbers in the columns of text.
    pub numbers: &'a [u8],
    /// One for each column.
    pub names: &'a [String],
    /// The columns of text, each with its place.
    pub texts: Vec<(usize, Text<'a>)>,
    /// As `--response`.
    pub response: Outcome<'a>,
    /// As `--columns`.
    pub columns: Option<Vec<String>>,
    /// As `--drop`.
    pub drop: Vec<String>,
    /// As `--groups`.
    pub groups: Option<Vec<usize>>,
    /// As `--intercept`.
    pub intercept: bool,
}

impl Text<'_> {
    fn into_column(self, name: &str) -> Column {
        let mut labels = Labels::default();
        self.cells.iter().zip(1..).for_each(|(cell, row)| labels.push(cell, row));
        Column::of_text(name.into(), labels, self.order)
    }
}

impl Table<'_> {
    /// The regression that the command line would make of it.
    pub fn into_model(self) -> Result<Model> {
        let Self { numbers, names, texts, response, columns, drop, groups, intercept } = self;
        let mut frame = read_array_frame(numbers.to_vec())?;
        frame.columns.iter_mut().zip(names).for_each(|(column, name)| column.name.clone_from(name));
        for (at, text) in texts {
            let column = frame.columns.get_mut(at).filter(|_| text.cells.len() == frame.rows);
            let column = column.ok_or_else(|| Error::Data("the columns of the design differ in length".into()))?;
            *column = text.into_column(&column.name);
        }
        let name = "response";
        let response = match response {
            Outcome::Numbers(npy) => Response::Given(read_response_column(npy.to_vec())?),
            Outcome::Text(text) => Response::Given(text.into_column(name)),
            Outcome::Column(name) => Response::Named(name.into()),
        };
        Model::new(&frame, "design", &Formula { response, columns, drop, groups, intercept })
    }
}
