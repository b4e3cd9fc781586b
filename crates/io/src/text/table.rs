//! The numbers of a text table.

use std::fmt;

use super::encoding::{read_text, require_cells};
use super::layout::Layout;
use super::number::{Cell, parse};
use super::rows::{Row, Rows, SAMPLE_CELLS, SAMPLE_ROWS, find_delimiter};
use crate::fault::{Parsed, quoted, refuse, require};
use crate::raster::Raster;
use crate::source::Source;
use hld_gpu_base::limits;

pub(crate) fn require_predictors(count: u64) -> Parsed<()> {
    require!(count <= limits::PREDICTORS as u64, "there are {count} predictors; the limit is {}", limits::PREDICTORS);
    Ok(())
}

/// What a table is read for, which settles some of the doubts that its text leaves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Wanted {
    /// A signal, or less likely an image. Missing values are holes.
    Picture,
    /// A mask or a PSF.
    Grid,
    Design,
    Response,
}

pub(crate) struct Table<T = f32> {
    pub rows: usize,
    pub columns: usize,
    pub values: Vec<T>,
    /// One for each column, or none if there is no header.
    pub names: Vec<String>,
    pub notes: Vec<String>,
}

impl<T: Copy + Into<f64>> Table<T> {
    pub fn read(source: &mut Source, wanted: Wanted, convert: fn(f64) -> T) -> Parsed<Self> {
        let mut text = read_text(source)?;
        let (delimiter, layout) = find_form(&mut text, wanted)?;
        let columns = layout.holds_data.iter().filter(|&&holds| holds).count();
        if wanted == Wanted::Design {
            require_predictors(columns as u64)?;
        }
        let decimal = find_decimal_mark(&text, delimiter, &layout)?;

        let mut values = Vec::new();
        let mut last_line = 0;
        each_row(&text, delimiter, &layout, |row| {
            require_cells(values.len() + columns)?;
            last_line = row.line;
            each_cell(row, &layout, |place, cell| {
                values.push(convert(read_number(&place, cell, decimal, wanted == Wanted::Picture)?));
                Ok(())
            })
        })?;
        let rows = values.len() / columns;
        let mut notes = Vec::new();
        let has_digits = |name: &String| name.contains(|c: char| c.is_ascii_digit());
        if layout.rows_above > 1 || (columns == 1 && layout.names.iter().any(has_digits)) {
            notes.push(format!("the numbers start at row {}; the text above was left out", layout.first_line));
        }
        if layout.rows_above > 0 && values.first().is_some_and(|&value| value.into().is_nan()) {
            notes.push(format!("row {} was read as a missing first value", layout.first_line));
        }
        let skipped = last_line + 1 - layout.first_line - rows;
        if columns == 1 && skipped > 0 {
            notes.push(format!("{skipped} empty or comment rows were left out; write NaN where a value is missing"));
        }
        Ok(Self { rows, columns, values, names: layout.names, notes })
    }

    /// Whether the table is one column, or one row without a header.
    pub fn is_line(&self) -> bool {
        self.columns == 1 || (self.rows == 1 && self.names.is_empty())
    }
}

impl Table {
    pub fn into_raster(mut self, wanted: Wanted) -> Parsed<Raster> {
        let (rows, columns) = (self.rows, self.columns);
        let shape = if wanted != Wanted::Picture {
            vec![rows, columns]
        } else if self.is_line() {
            vec![rows * columns]
        } else {
            let are_named = self.names.iter().any(|name| Cell::of(name) == Cell::Word);
            require!(columns > 2 && !are_named, "the table has {columns} columns; a signal is one column of values");
            self.notes.push(format!("the table was read as an image of {rows}×{columns} pixels"));
            vec![rows, columns]
        };
        Ok(Raster::of_numbers(shape, self.values, self.notes))
    }
}

/// The delimiter and the layout of a table of numbers. Tabs that are mixed with spaces become spaces.
pub(super) fn find_form(text: &mut String, wanted: Wanted) -> Parsed<(u8, Layout)> {
    let one_column = matches!(wanted, Wanted::Picture | Wanted::Response);
    let mut delimiter = find_delimiter(text, one_column)?;
    if !text.contains([',', ';']) && text.contains('\t') && (delimiter == b' ' || mixes_blanks(text)) {
        (*text, delimiter) = (text.replace('\t', " "), b' ');
    }
    Ok((delimiter, Layout::find(&Rows::new(text, delimiter).sample(SAMPLE_ROWS, SAMPLE_CELLS)?)?))
}

/// Whether spaces as well as tabs stand between numbers.
fn mixes_blanks(text: &str) -> bool {
    let is_spaced = |cell: &str| cell.trim().contains(' ') && Cell::of(cell.trim()) == Cell::Word;
    let are_numbers = |line: &str| line.split_whitespace().all(|cell| Cell::of(cell) == Cell::Number);
    text.lines().take(SAMPLE_ROWS).any(|line| line.split('\t').any(is_spaced) && are_numbers(line))
}

pub(super) fn each_row(
    text: &str,
    delimiter: u8,
    layout: &Layout,
    mut visit: impl FnMut(&Row) -> Parsed<()>,
) -> Parsed<()> {
    let mut rows = Rows::new(text, delimiter);
    while let Some(row) = rows.next()? {
        if row.line >= layout.first_line && !row.is_comment() {
            visit(row)?;
        }
    }
    Ok(())
}

/// The one decimal mark that the whole table agrees on.
pub(super) fn find_decimal_mark(text: &str, delimiter: u8, layout: &Layout) -> Parsed<char> {
    if (delimiter == b',' && !text.contains('"')) || (delimiter != b';' && !text.contains(',')) {
        return Ok('.');
    }
    // The first cell that needs a point, that needs a comma, and that reads both ways with a point or a comma in it.
    let mut first: [Option<(usize, String)>; 4] = Default::default();
    each_row(text, delimiter, layout, |row| {
        for (_, cell) in
            row.cells().enumerate().filter(|(at, cell)| Some(*at) != layout.index && cell.contains(['.', ',']))
        {
            let slot = match (parse(cell, '.'), parse(cell, ',')) {
                (Some(_), None) => 0,
                (None, Some(_)) => 1,
                (Some(_), Some(_)) => 2 + usize::from(cell.contains(',')),
                (None, None) => continue,
            };
            first[slot].get_or_insert_with(|| (row.line, quoted(cell)));
        }
        Ok(())
    })?;
    match (first, delimiter) {
        ([Some((line, point)), Some((other, comma)), ..], _) => {
            refuse!("row {line} has a decimal point, {point}, but row {other} has a decimal comma, {comma}")
        }
        ([Some(_), ..], _) => Ok('.'),
        ([_, Some(_), ..], _) | ([.., None, Some(_)], b';') => Ok(','),
        ([.., Some((line, cell))], _) | ([_, _, Some((line, cell)), _], b';') => refuse!(
            "row {line}: the mark in {cell} may stand before decimals or between thousands; \
             save the table with commas between the cells and plain numbers such as 1234.5"
        ),
        _ => Ok('.'),
    }
}

/// Where a cell stands. It displays as an error names it.
pub(super) struct Place<'a> {
    line: usize,
    /// From 0: among all columns of the file, and among those that hold data.
    column: usize,
    pub data_column: usize,
    layout: &'a Layout,
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "row {}, column {}", self.line, self.column + 1)?;
        match self.layout.names.get(self.data_column) {
            Some(name) if !name.is_empty() => write!(f, " ({})", quoted(name)),
            _ => Ok(()),
        }
    }
}

/// Visits the cells of a row that hold data, and refuses a row of another width.
pub(super) fn each_cell(row: &Row, layout: &Layout, mut visit: impl FnMut(Place, &str) -> Parsed<()>) -> Parsed<()> {
    let line = row.line;
    let width = layout.holds_data.len();
    let (mut count, mut data_column) = (0, 0);
    for (column, cell) in row.cells().enumerate() {
        count += 1;
        if layout.holds_data.get(column) != Some(&true) {
            let is_spare = cell.is_empty() || Some(column) == layout.index;
            require!(
                is_spare || column >= width,
                "row {line} has {} in column {count}, which is empty above",
                quoted(cell)
            );
            require!(is_spare, "row {line} has {} cells where the other rows have {width}", row.reach());
            continue;
        }
        visit(Place { line, column, data_column, layout }, cell)?;
        data_column += 1;
    }
    require!(count >= width, "row {line} has {count} cells where the other rows have {width}");
    Ok(())
}

pub(super) fn read_number(place: &Place, cell: &str, decimal: char, allow_missing: bool) -> Parsed<f64> {
    match parse(cell, decimal) {
        Some(value) if (value as f32).is_finite() => Ok(value),
        Some(_) => refuse!("{place}: {} is infinite or too large", quoted(cell)),
        None if !matches!(Cell::of(cell), Cell::Empty | Cell::Missing) => {
            refuse!("{place}: {} is not a number", quoted(cell))
        }
        None if allow_missing => Ok(f64::NAN),
        None => refuse!("{place}: the value is missing"),
    }
}
