//! The columns of a table. What is wrong with one matters only if a regression uses it.

use super::labels::{Categories, Labels};
use crate::fault::quoted;

/// Columns of one length.
#[derive(Clone, Debug)]
pub struct Frame {
    pub rows: usize,
    pub columns: Vec<Column>,
}

#[derive(Clone, Debug)]
pub struct Column {
    /// From the header, else `x1`, `x2` and so on.
    pub name: String,
    pub content: Content,
}

#[derive(Clone, Debug)]
pub enum Content {
    Numbers(Vec<f64>),
    Categories(Categories),
    /// Why it cannot be used.
    Faulty(String),
}

impl Frame {
    /// From `values` that are stored row after row.
    pub fn of_numbers(names: Vec<String>, values: &[f64]) -> Self {
        let width = names.len();
        let column = |(at, name): (usize, String)| {
            let values: Vec<f64> = values[at..].iter().step_by(width).copied().collect();
            let content = match values.iter().position(|&value| !(value as f32).is_finite()) {
                Some(row) => Content::Faulty(not_finite(row, at)),
                None => Content::Numbers(values),
            };
            Column { name, content }
        };
        Self { rows: values.len() / width, columns: names.into_iter().enumerate().map(column).collect() }
    }
}

/// For a `row` and a `column` that count from 0.
pub(crate) fn not_finite(row: usize, column: usize) -> String {
    format!("row {}, column {} is NaN, infinite or too large", row + 1, column + 1)
}

/// What a column is called that has no name.
pub(crate) fn default_name(column: usize) -> String {
    format!("x{}", column + 1)
}

impl Column {
    /// From cells that are not all numbers, or that the user has declared to be categories of this `order`.
    pub fn of_text(name: String, labels: Labels, order: Option<&[String]>) -> Self {
        let mistyped = labels.first_non_number().filter(|_| order.is_none() && labels.are_numbers());
        let content = match mistyped {
            Some((line, "")) => Err(format!("has no value in row {line}")),
            Some((line, text)) => Err(format!("has {} in row {line}, which is not a number", quoted(text))),
            None => labels.into_categories(order).map(Content::Categories),
        };
        let content = content.unwrap_or_else(|fault| Content::Faulty(format!("column {} {fault}", quoted(&name))));
        Self { name, content }
    }
}
