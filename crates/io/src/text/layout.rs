//! Where in a table the numbers are: below any title and header, beside any index and empty columns.

use std::collections::BTreeMap;

use super::number::{Cell, counts_up, resembles_a_number};
use super::rows::Row;
use crate::fault::{Parsed, quoted, refuse};

pub(super) struct Layout {
    /// The line of the first row of numbers.
    pub first_line: usize,
    /// For each column of the file, up to the last that is used, whether it holds data.
    pub holds_data: Vec<bool>,
    /// The column of row names or row numbers.
    pub index: Option<usize>,
    /// The header of each data column, or none.
    pub names: Vec<String>,
    /// How many rows of text stand above the numbers, comments aside.
    pub rows_above: usize,
}

impl Layout {
    pub fn find(sample: &[Row]) -> Parsed<Self> {
        let rows: Vec<&Row> = sample.iter().filter(|row| !row.is_comment()).collect();
        let width = usual_reach(&rows);
        let Some(start) = first_data_row(&rows, width) else {
            let word = |row: &&Row| Some((row.line, quoted(row.cells().find(|cell| Cell::of(cell) == Cell::Word)?)));
            match rows.iter().take(2).rev().find_map(word) {
                Some((line, word)) => refuse!("no row of numbers was found; row {line} has {word}"),
                None => refuse!("no row of numbers was found"),
            }
        };
        Ok(Self::starting_at(sample, start, width))
    }

    /// For data of this `width` that start below `start` rows of the sample, comments aside.
    pub fn starting_at(sample: &[Row], start: usize, width: usize) -> Self {
        let rows: Vec<&Row> = sample.iter().filter(|row| !row.is_comment()).collect();
        let (data, first_line) = (&rows[start..], rows[start].line);
        let mut holds_data = vec![false; width];
        for row in data {
            holds_data.iter_mut().zip(row.cells()).for_each(|(holds, cell)| *holds |= !cell.is_empty());
        }
        let left = holds_data.iter().position(|&holds| holds).unwrap_or(0);
        let mut header = find_header(sample, data, left, width);

        // pandas and R leave the cell above the row names empty.
        let filled = |cell: &String| !cell.is_empty();
        let is_unnamed = |name: &String| name.is_empty() || name == "Unnamed: 0";
        let has_index = header.len() > left + 1 && is_unnamed(&header[left]) && filled(&header[left + 1]);
        let is_label = |row: &&Row| !row.cell(left).is_empty() && !row.cell(left).contains(['.', ',']);
        let is_name = |row: &&Row| Cell::of(row.cell(left)) == Cell::Word;
        let is_distinct = |(at, row): (usize, &&Row)| data[..at].iter().all(|other| other.cell(left) != row.cell(left));
        let is_index =
            || data.iter().all(is_name) || (data.iter().all(is_label) && data.iter().enumerate().all(is_distinct));
        let index = (has_index && is_index()).then_some(left);

        holds_data.resize(width.max(header.iter().rposition(filled).map_or(0, |last| last + 1)), false);
        holds_data.iter_mut().zip(&header).for_each(|(holds, name)| *holds |= filled(name));
        holds_data[left] = index.is_none();
        if !header.is_empty() {
            header.resize(holds_data.len(), String::new());
        }
        let names = header.into_iter().zip(&holds_data).filter(|(_, holds)| **holds).map(|(name, _)| name).collect();
        Self { first_line, holds_data, index, names, rows_above: start }
    }
}

/// The commonest width of the rows with numbers; the wider one if two are as common.
fn usual_reach(rows: &[&Row]) -> usize {
    let mut counts = BTreeMap::new();
    for row in rows.iter().filter(|row| row.count(Cell::Number) > 0) {
        *counts.entry(row.reach()).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).map_or(1, |(reach, _)| reach)
}

/// A row in doubt counts as data, so that a mistyped first row is reported and not dropped as a header.
fn first_data_row(rows: &[&Row], width: usize) -> Option<usize> {
    // A header with only numbers below it ends a block of settings such as "Exposure,0.5".
    let wordy = rows.iter().take_while(|row| row.count(Cell::Word) > 0).count();
    let is_header = |row: &Row| row.count(Cell::Number) == 0 && row.count(Cell::Word) == width;
    if width > 1 && (1..rows.len()).contains(&wordy) && is_header(rows[wordy - 1]) && rows[wordy].reach() > 0 {
        return Some(wordy);
    }
    let mut below_header = false;
    rows.iter().enumerate().position(|(at, row)| {
        let (words, numbers) = (row.count(Cell::Word), row.count(Cell::Number));
        let fills_the_width = row.reach() == width;
        let is_data = match (words, numbers) {
            // An empty row that stands above more text belongs to the title.
            (0, 0) if row.reach() == 0 => {
                rows[at..].iter().find(|row| row.reach() > 0).is_some_and(|row| row.count(Cell::Word) == 0)
            }
            (0, _) => below_header || !is_numbered_header(row, &rows[at + 1..]),
            (1, 0) => {
                let touches_numbers =
                    rows.get(at + 1).is_none_or(|next| next.line == row.line + 1 && next.count(Cell::Word) == 0);
                let is_lone_value = fills_the_width && is_one_column(&rows[at + 1..]);
                // Digits without a letter are a row with the wrong delimiter sooner than a title.
                let is_value =
                    |cell: &str| resembles_a_number(cell) && (is_lone_value || !cell.contains(char::is_alphabetic));
                touches_numbers && row.cells().any(is_value)
            }
            (_, 0) => false,
            _ if below_header => true,
            _ => fills_the_width && numbers >= words && !row.cell(0).starts_with("Unnamed: "),
        };
        below_header |=
            width > 1 && row.reach() + 1 >= width && row.cells().filter(|cell| !cell.is_empty()).count() > 1;
        below_header &= words > numbers || words == 0;
        is_data
    })
}

fn is_one_column(rows: &[&Row]) -> bool {
    rows.iter().all(|row| row.count(Cell::Number) <= 1)
}

/// Whether a row is the `0,1,2` that pandas puts over unnamed columns.
fn is_numbered_header(row: &Row, below: &[&Row]) -> bool {
    let has_index = row.cell(0).is_empty();
    let numbers = row.cells().skip(has_index.into());
    if below.is_empty() || row.cell(has_index.into()) != "0" || !counts_up(numbers.clone()) {
        return false;
    }
    if has_index {
        return below.iter().all(|row| !row.cell(0).is_empty());
    }
    // pandas writes every float with a point or an exponent, so whole numbers above them are not of the same table.
    let mut cells = below.iter().flat_map(|row| row.cells());
    let is_telling = match numbers.count() {
        1 => false,
        2 => cells.clone().any(|cell| cell.ends_with(".0")),
        _ => true,
    };
    is_telling && cells.all(|cell| cell.contains(['.', 'e']))
}

/// The cells of the lowest row above the data that spans their columns; none if there is no such row.
fn find_header(sample: &[Row], data: &[&Row], left: usize, width: usize) -> Vec<String> {
    let is_unit =
        |cell: &str| cell.is_empty() || cell == "-" || (cell.starts_with(['(', '[']) && cell.ends_with([')', ']']));
    let above = sample.iter().rev().filter(|row| row.line < data[0].line && !row.cells().all(is_unit));
    for row in above {
        let mut cells: Vec<String> = row.cells().map(Into::into).collect();
        if row.is_comment() && (cells[0] != "#" || cells.len() != width) {
            // NumPy writes its header as a comment.
            cells[0] = cells[0].trim_start_matches(['#', ' ']).into();
            if cells[0].is_empty() {
                cells.remove(0);
            }
            if cells.len() == width && cells.iter().all(|cell| Cell::of(cell) == Cell::Word) {
                return cells;
            }
            continue;
        }
        let named = cells.iter().filter(|cell| !cell.is_empty()).count();
        // R leaves out the cell above the row names altogether.
        let row_names = || data.iter().map(|row| row.cell(0));
        let has_row_names =
            || row_names().all(|cell| Cell::of(cell) == Cell::Word) || (named > 1 && counts_up(row_names()));
        if cells.len() + 1 == width && named == cells.len() && has_row_names() {
            cells.insert(0, String::new());
        }
        let is_title = named == 1 && width > left + 1 && cells.get(left + 1).is_none_or(String::is_empty);
        let columns_beyond = row.reach() > width && data.iter().all(|row| row.cells().count() < cells.len());
        if cells.len() >= width && !is_title && !columns_beyond {
            return cells;
        }
    }
    Vec::new()
}
