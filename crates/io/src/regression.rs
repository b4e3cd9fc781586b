//! The design matrix, the response and the groups of a regression.

use std::collections::HashMap;
use std::path::Path;

use super::fault::{Parsed, refuse, require};
use super::frame::column::{Column, Content, Frame, default_name, not_finite};
use super::npy::Npy;
use super::source::{self, Format, Source};
use super::text::{self, Table, Wanted, require_predictors};
use hld_gpu_base::{Array, Error, Result};

/// One row for each observation and one column for each predictor.
#[derive(Clone, Debug)]
pub struct Design {
    pub rows: usize,
    pub values: Vec<f64>,
    /// From the header, else `x1`, `x2` and so on.
    pub names: Vec<String>,
}

/// Reads the table of a design, whose columns may hold text.
pub fn read_frame(path: &Path) -> Result<Frame> {
    source::read(path, "design", parse_frame)
}

/// The same for a `.npy` file held in memory.
pub fn read_array_frame(npy: Vec<u8>) -> Result<Frame> {
    parse_frame(&mut Source::from_bytes(npy)).map_err(|fault| Error::Data(format!("design: {}", fault.0)))
}

/// Reads a response of numbers, or of classes that are named in words.
pub fn read_response_column(path: &Path) -> Result<Column> {
    source::read(path, "response", parse_response_column)
}

/// Reads one number for each observation, from a column or a row.
pub fn read_response(path: &Path) -> Result<Array> {
    source::read(path, "response", parse_response)
}

/// Reads one label for each predictor, and numbers the groups from 0 in the order in which they first appear.
pub fn read_groups(path: &Path) -> Result<Vec<usize>> {
    source::read(path, "groups", parse_groups)
}

pub fn parse_design(source: &mut Source) -> Parsed<Design> {
    let Table { rows, columns, values, names, .. } = read_table(source, Wanted::Design)?;
    let name = |column: usize| names.get(column).filter(|name| !name.is_empty()).cloned();
    let names = (0..columns).map(|column| name(column).unwrap_or_else(|| default_name(column))).collect();
    Ok(Design { rows, values, names })
}

/// A table of numbers alone gives more clues to its form, so it is first read as one.
pub fn parse_frame(source: &mut Source) -> Parsed<Frame> {
    let fault = match parse_design(source) {
        Ok(Design { values, names, .. }) => return Ok(Frame::of_numbers(names, &values)),
        Err(fault) => fault,
    };
    let Some(array) = open_array(source)? else { return text::read_frame(source) };
    if array.shape.get(1).is_some_and(|&columns| require_predictors(columns).is_err()) {
        return Err(fault);
    }
    let ([_, columns], values) = array.into_table(|value| value)?;
    Ok(Frame::of_numbers((0..columns).map(default_name).collect(), &values))
}

pub fn parse_response_column(source: &mut Source) -> Parsed<Column> {
    let fault = match parse_line(source) {
        Ok(values) => return Ok(Column { name: "response".into(), content: Content::Numbers(values) }),
        Err(fault) => fault,
    };
    let columns = parse_frame(source).map_or_else(|_| Vec::new(), |frame| frame.columns);
    match <[Column; 1]>::try_from(columns) {
        Ok([column @ Column { content: Content::Categories(_), .. }]) => Ok(column),
        Ok(_) | Err(_) => Err(fault),
    }
}

pub fn parse_response(source: &mut Source) -> Parsed<Array> {
    let values = parse_line(source)?;
    Ok(Array::new(&[values.len()], values.into_iter().map(|value| value as f32).collect())?)
}

fn parse_line(source: &mut Source) -> Parsed<Vec<f64>> {
    let table = read_table(source, Wanted::Response)?;
    require!(table.is_line(), "the table has {} columns where one is needed", table.columns);
    Ok(table.values)
}

pub fn parse_groups(source: &mut Source) -> Parsed<Vec<usize>> {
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
        Format::Zip => {
            refuse!("the file is a ZIP archive (.xlsx, .ods or .npz); save the sheet as CSV or the array as .npy")
        }
        Format::Photo(_) | Format::Jpeg | Format::Tiff | Format::Fits | Format::Instrument(_) => {
            refuse!("the file is an image; a text table or a .npy array is needed")
        }
    }
}

fn read_table(source: &mut Source, wanted: Wanted) -> Parsed<Table<f64>> {
    let Some(array) = open_array(source)? else { return Table::read(source, wanted, |value| value) };
    if let (Wanted::Design, &[_, columns]) = (wanted, array.shape.as_slice()) {
        require_predictors(columns)?;
    }
    let ([rows, columns], values) = array.into_table(|value| value)?;
    if let Some(index) = values.iter().position(|&value| !(value as f32).is_finite()) {
        refuse!("{}", not_finite(index / columns, index % columns));
    }
    Ok(Table { rows, columns, values, names: Vec::new(), notes: Vec::new() })
}
