//! The design matrix, the response and the groups of a regression.

use std::collections::HashMap;
use std::path::Path;

use super::fault::{Parsed, refuse, require};
use super::npy::Npy;
use super::source::{self, Format, Source};
use super::text::{self, Table, Wanted, require_predictors};
use crate::{Array, Result};

/// One row for each observation and one column for each predictor.
#[derive(Clone, Debug)]
pub(crate) struct Design {
    pub matrix: Array,
    /// From the header, else `x1`, `x2` and so on.
    pub names: Vec<String>,
}

pub(crate) fn read_design(path: &Path) -> Result<Design> {
    source::read(path, "design", parse_design)
}

/// Reads one number for each observation, from a column or a row.
pub(crate) fn read_response(path: &Path) -> Result<Array> {
    source::read(path, "response", parse_response)
}

/// Reads one label for each predictor, and numbers the groups from 0 in the order in which they first appear.
pub(crate) fn read_groups(path: &Path) -> Result<Vec<usize>> {
    source::read(path, "groups", parse_groups)
}

pub(super) fn parse_design(source: &mut Source) -> Parsed<Design> {
    let Table { rows, columns, values, names, .. } = read_table(source, Wanted::Design)?;
    let name = |column: usize| names.get(column).filter(|name| !name.is_empty()).cloned();
    let names = (0..columns).map(|column| name(column).unwrap_or_else(|| format!("x{}", column + 1))).collect();
    Ok(Design { matrix: Array::new(&[rows, columns], values)?, names })
}

pub(super) fn parse_response(source: &mut Source) -> Parsed<Array> {
    let table = read_table(source, Wanted::Response)?;
    require!(table.is_line(), "the table has {} columns where one is needed", table.columns);
    Ok(Array::new(&[table.values.len()], table.values)?)
}

pub(super) fn parse_groups(source: &mut Source) -> Parsed<Vec<usize>> {
    let labels = match open_array(source)? {
        Some(array) => {
            require_predictors(array.shape.iter().copied().fold(1, u64::saturating_mul))?;
            let ([rows, columns], labels) = array.into_table(|label| label)?;
            require!(rows == 1 || columns == 1, "the labels must be one row or one column, not {rows}×{columns}");
            require!(!labels.iter().any(|label| label.is_nan()), "a label is NaN");
            labels.iter().map(f64::to_string).collect()
        }
        None => text::read_labels(source)?,
    };
    require_predictors(labels.len() as u64)?;
    let mut groups = HashMap::new();
    let number = |label| {
        let next = groups.len();
        *groups.entry(label).or_insert(next)
    };
    Ok(labels.into_iter().map(number).collect())
}

/// The file as an array, or `None` if it is text.
fn open_array(source: &mut Source) -> Parsed<Option<Npy<'_>>> {
    match source.format()? {
        Format::Text => Ok(None),
        Format::Npy => Npy::open(source).map(Some),
        Format::Photo(_) | Format::Jpeg | Format::Tiff | Format::Fits => {
            refuse!("the file is an image; a text table or a .npy array is needed")
        }
    }
}

fn read_table(source: &mut Source, wanted: Wanted) -> Parsed<Table> {
    let Some(array) = open_array(source)? else { return Table::read(source, wanted) };
    if let (Wanted::Design, &[_, columns]) = (wanted, array.shape.as_slice()) {
        require_predictors(columns)?;
    }
    let ([rows, columns], values) = array.into_table(|value| value as f32)?;
    if let Some(index) = values.iter().position(|value| !value.is_finite()) {
        refuse!("row {}, column {} is NaN, infinite or too large", index / columns + 1, index % columns + 1);
    }
    Ok(Table { rows, columns, values, names: Vec::new(), notes: Vec::new() })
}
