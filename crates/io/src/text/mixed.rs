//! The form of a table that has columns of text, in which a row of words need not be a header.

use std::collections::BTreeMap;

use super::layout::Layout;
use super::number::Cell;
use super::rows::{DELIMITERS, Row, Rows, SAMPLE_CELLS, SAMPLE_ROWS, declared_delimiter};
use crate::fault::Parsed;

/// The delimiter and the layout. `None` if no column is mostly text.
pub(super) fn find(text: &str) -> Parsed<Option<(u8, Layout)>> {
    let delimiter = find_delimiter(text)?;
    let sample = Rows::new(text, delimiter).sample(SAMPLE_ROWS, SAMPLE_CELLS)?;
    let rows: Vec<&Row> = sample.iter().filter(|row| !row.is_comment()).collect();
    let table = Table::new(&rows);
    let start = table.first_data_row().filter(|_| table.kinds.contains(&Cell::Word));
    Ok(start.map(|start| (delimiter, Layout::starting_at(&sample, start, table.kinds.len()))))
}

/// The commonest width; the wider one if two are as common.
fn usual_reach(rows: &[&Row]) -> usize {
    let mut counts = BTreeMap::new();
    rows.iter().for_each(|row| *counts.entry(row.reach()).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(reach, _)| reach)
}

/// Among those that split most rows, the one that lays bare the most numbers.
fn find_delimiter(text: &str) -> Parsed<u8> {
    if let Some(delimiter) = declared_delimiter(text.as_bytes()) {
        return Ok(delimiter);
    }
    let mut best: Option<(u8, f64)> = None;
    for delimiter in DELIMITERS {
        let sample = Rows::new(text, delimiter).sample(SAMPLE_ROWS, SAMPLE_CELLS)?;
        let rows: Vec<&Row> = sample.iter().filter(|row| !row.is_comment()).collect();
        let width = usual_reach(&rows);
        let full = rows.iter().filter(|row| row.reach() == width);
        let numbers = full.map(|row| row.count(Cell::Number)).sum::<usize>() as f64 / rows.len().max(1) as f64;
        // Spaces are part of a label, unless they set numbers apart.
        let splits = width > 1 && (delimiter != b' ' || numbers > 0.0);
        if splits && best.is_none_or(|(_, most)| delimiter != b' ' && numbers > most) {
            best = Some((delimiter, numbers));
        }
    }
    Ok(best.map_or(DELIMITERS[0], |(delimiter, _)| delimiter))
}

struct Table<'a> {
    /// The cells of each row, filled up to the width.
    rows: Vec<Vec<&'a str>>,
    /// What each column mostly holds: numbers, words or nothing.
    kinds: Vec<Cell>,
}

impl<'a> Table<'a> {
    fn new(rows: &[&'a Row]) -> Self {
        let width = usual_reach(rows);
        let cells = |row: &&'a Row| row.cells().chain(std::iter::repeat("")).take(width).collect();
        let rows: Vec<Vec<&str>> = rows.iter().map(cells).collect();
        // The lower half is clear of titles.
        let lower = &rows[rows.len() / 2..];
        let kind = |column: usize| {
            let count = |kind: Cell| lower.iter().filter(|row| Cell::of(row[column]) == kind).count();
            match (count(Cell::Number), count(Cell::Word)) {
                (0, 0) => Cell::Empty,
                (numbers, words) if numbers >= words => Cell::Number,
                _ => Cell::Word,
            }
        };
        Self { kinds: (0..width).map(kind).collect(), rows }
    }

    fn columns(&self, kind: Cell) -> impl Iterator<Item = usize> {
        (0..self.kinds.len()).filter(move |&column| self.kinds[column] == kind)
    }

    /// Whether a row spans the table, as a title does not. A header may lack the name of an index.
    fn is_full(&self, row: usize) -> bool {
        let used = self.kinds.len() - self.columns(Cell::Empty).count();
        let filled = self.rows[row].iter().filter(|cell| !cell.is_empty()).count();
        filled >= used.saturating_sub(1).max(used.min(2))
    }

    fn recurs(&self, row: usize, column: usize) -> bool {
        let cell = self.rows[row][column];
        !cell.is_empty() && self.rows[row + 1..].iter().any(|below| below[column] == cell)
    }

    /// Whether a row has numbers where the table has, or without such columns, only labels that are used again.
    fn fits(&self, row: usize) -> bool {
        if !self.kinds.contains(&Cell::Number) {
            return self.columns(Cell::Word).all(|column| self.recurs(row, column));
        }
        let count = |kind| self.columns(Cell::Number).filter(|&at| Cell::of(self.rows[row][at]) == kind).count();
        // The header of pandas numbers unnamed columns, and leaves the cell above the index empty.
        let lacks_index = self.rows[row][0].is_empty() && self.rows[row + 1..].iter().all(|row| !row[0].is_empty());
        count(Cell::Number) > count(Cell::Word) && !(row == 0 && lacks_index && self.kinds[0] != Cell::Empty)
    }

    /// A row in doubt counts as data, so that a mistyped first row is reported and not taken for the header.
    fn first_data_row(&self) -> Option<usize> {
        let count = self.rows.len();
        let first_full = (0..count).find(|&row| self.is_full(row))?;
        let has_known_label = |row: usize| self.columns(Cell::Word).any(|column| self.recurs(row, column));
        // A line such as `Exported,2024` may fit too, but a header follows it.
        let starts_data =
            |&row: &usize| self.fits(row) && (row + 1 == count || self.fits(row + 1) || has_known_label(row));
        let mut start = (first_full..count).find(starts_data).unwrap_or(first_full + 1);
        let has_no_numbers = !self.kinds.contains(&Cell::Number);
        while start > first_full + 1 && (has_no_numbers || has_known_label(start - 1)) {
            start -= 1;
        }
        (start < count).then_some(start)
    }
}
