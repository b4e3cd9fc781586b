//! Splitting a table's text into rows and cells, at the delimiter that fits it best.

use super::number::{Cell, MISSING, counts_up, is_spreadsheet_error, parse};
use crate::fault::{Parsed, refuse};

/// How many rows are looked at to learn a table's form.
pub(super) const SAMPLE_ROWS: usize = 200;
pub(super) const SAMPLE_CELLS: usize = 1 << 16;
const FEWEST_ROWS: usize = 8;
/// Among those that fit equally well, the first is taken. A space stands for any run of spaces.
pub(super) const DELIMITERS: [u8; 5] = *b"\t;|, ";

/// One row that is not empty.
#[derive(Clone, Default)]
pub(super) struct Row {
    record: csv::StringRecord,
    spaced: bool,
    /// The line of the file on which the row starts, from 1.
    pub line: usize,
}

impl Row {
    pub fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}');
        let cells = self.record.iter().filter(|cell| !(self.spaced && cell.is_empty()));
        // The reader leaves the quotes on a cell that has a space before them.
        cells.map(move |cell| match cell.trim_matches(is_padding) {
            trimmed if cell.starts_with(' ') => unquote(trimmed),
            trimmed => trimmed,
        })
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells().nth(column).unwrap_or("")
    }

    pub fn count(&self, kind: Cell) -> usize {
        self.cells().filter(|cell| Cell::of(cell) == kind).count()
    }

    /// The number of cells up to the last that is not empty.
    pub fn reach(&self) -> usize {
        self.cells().enumerate().filter(|(_, cell)| !cell.is_empty()).last().map_or(0, |(column, _)| column + 1)
    }

    pub fn is_comment(&self) -> bool {
        let first = self.cell(0);
        // A few hashes alone are a number that was too wide to show.
        let is_overflow = (2..=16).contains(&first.len()) && first.bytes().all(|byte| byte == b'#');
        let is_value = is_overflow || is_spreadsheet_error(first) || MISSING.contains(&first);
        (first.starts_with('#') && !is_value) || first.starts_with("```")
    }
}

fn unquote(cell: &str) -> &str {
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
}

pub(super) struct Rows<'a> {
    text: &'a [u8],
    reader: csv::Reader<&'a [u8]>,
    row: Row,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, delimiter: u8) -> Self {
        let text = text.as_bytes();
        let reader = csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text);
        Self { text, reader, row: Row { spaced: delimiter == b' ', ..Row::default() } }
    }

    pub fn next(&mut self) -> Parsed<Option<&Row>> {
        loop {
            let start = self.reader.position().clone();
            if !self.reader.read_record(&mut self.row.record)? {
                return Ok(None);
            }
            let rest = self.text.get(start.byte() as usize..).unwrap_or_default();
            let blank_lines = rest.iter().take_while(|&&byte| byte == b'\n').count();
            self.row.line = start.line() as usize + blank_lines;
            // A line of just "" is how pandas writes a missing value in a single column.
            let is_missing = self.row.record.len() == 1 && rest[blank_lines..].starts_with(b"\"\"");
            let is_hint = self.row.line == 1 && declared_delimiter(rest).is_some();
            if !is_hint && (is_missing || self.row.cells().any(|cell| !cell.is_empty())) {
                return Ok(Some(&self.row));
            }
        }
    }

    /// The first rows. Comments are kept, as one may be the header, but do not count towards `count`.
    /// Past `most_cells`, the sample ends once it has enough rows for a title, a header and some data.
    pub fn sample(mut self, count: usize, most_cells: usize) -> Parsed<Vec<Row>> {
        let (mut sample, mut left, mut cells) = (Vec::<Row>::new(), count, 0);
        while left > 0
            && (cells < most_cells || count - left < FEWEST_ROWS)
            && let Some(row) = self.next()?
        {
            if row.is_comment() && sample.last().is_some_and(Row::is_comment) {
                sample.pop();
            }
            left -= usize::from(!row.is_comment());
            cells += if row.is_comment() { 0 } else { row.record.len() };
            sample.push(row.clone());
        }
        Ok(sample)
    }
}

/// The delimiter named by a first line such as `sep=;`, which Excel understands.
pub(super) fn declared_delimiter(text: &[u8]) -> Option<u8> {
    match text.strip_prefix(b"\"").unwrap_or(text) {
        [b's', b'e', b'p', b'=', delimiter, b'\n' | b'"', ..] if delimiter.is_ascii() => Some(*delimiter),
        _ => None,
    }
}

/// The delimiter under which most rows are all numbers. `one_column` says that a single column is expected.
pub(super) fn find_delimiter(text: &str, one_column: bool) -> Parsed<u8> {
    if let Some(delimiter) = declared_delimiter(text.as_bytes()) {
        return Ok(delimiter);
    }
    let mut trials = Vec::new();
    for delimiter in DELIMITERS {
        let mut sample = Rows::new(text, delimiter).sample(SAMPLE_ROWS, SAMPLE_CELLS)?;
        sample.retain(|row| !row.is_comment());
        trials.push((delimiter, sample));
    }
    // Wide tables are sampled less deeply, so the trials are compared on the rows that all of them reach.
    let depth = trials.iter().map(|trial| trial.1.len()).min().unwrap_or(0).max(FEWEST_ROWS);
    let fit = |sample: &[Row]| {
        let sample = || sample.iter().take(depth);
        // "100 200" could be one number with a space between its thousands, but is far more often two.
        let is_number =
            |row: &Row, cell: &str| Cell::of(cell) != Cell::Word && (row.record.len() > 1 || !cell.contains(' '));
        match sample().filter(|row| row.cells().all(|cell| is_number(row, cell))).count() {
            0 => (0, sample().map(|row| row.count(Cell::Number)).sum()),
            rows => (rows, 0),
        }
    };
    let Some((best, sample)) = trials.iter().rev().max_by_key(|trial| fit(&trial.1)) else { return Ok(b',') };
    let by_commas = &trials[3].1;
    let is_unsplit = sample.iter().all(|row| row.record.len() == 1 || row.count(Cell::Word) > 0);
    if *best == b'\t' && is_unsplit && fit(by_commas) == fit(sample) && commas_split(by_commas, one_column)? {
        return Ok(b',');
    }
    Ok(*best)
}

/// Whether lines such as `1,5` are two whole numbers, and not one with a decimal comma.
fn commas_split(sample: &[Row], one_column: bool) -> Parsed<bool> {
    let data: Vec<&Row> = sample.iter().filter(|row| row.count(Cell::Word) == 0).collect();
    let pairs: Vec<&Row> = data.iter().copied().filter(|row| row.record.len() > 1).collect();
    let Some(first) = pairs.first() else { return Ok(false) };
    let could_be_decimal = |row: &&Row| {
        row.record.len() == 2
            && row.reach() == 2
            && parse(&format!("{},{}", &row.record[0], &row.record[1]), ',').is_some()
    };
    let header = sample.iter().rfind(|row| row.line < data[0].line);
    if !pairs.iter().all(could_be_decimal)
        || header.is_some_and(|row| row.reach() == 2 && !row.record[1].starts_with(' '))
    {
        return Ok(true);
    }
    let is_no_integer = |row: &&Row| row.cell(0) == "-0" || (row.cell(1).len() > 1 && row.cell(1).starts_with('0'));
    if pairs.iter().any(is_no_integer) {
        return Ok(false);
    }
    let is_indexed = pairs.len() == data.len() && counts_up(pairs.iter().map(|row| row.cell(0)));
    if one_column && !is_indexed {
        return Ok(false);
    }
    if one_column || header.is_some_and(|row| row.reach() == 1) {
        refuse!(
            "row {}: \"{},{}\" may be one number with a decimal comma or two numbers; \
             use decimal points, or put a header over each column",
            first.line,
            first.cell(0),
            first.cell(1)
        );
    }
    Ok(true)
}
