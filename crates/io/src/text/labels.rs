//! One row or one column of labels, which may be numbers or text.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::encoding::read_text;
use super::number::{Cell, counts_up, is_spreadsheet_error, parse};
use super::rows::{DELIMITERS, Row, Rows, SAMPLE_ROWS};
use crate::fault::{Parsed, quoted, refuse, require};
use crate::source::Source;
use hld_gpu_base::limits;

/// Above text labels, only its wording tells a header from a label.
const HEADERS: &[&str] = &[
    "block",
    "category",
    "class",
    "cluster",
    "group",
    "groupe",
    "groupid",
    "grouplabel",
    "groupname",
    "grp",
    "grupo",
    "gruppe",
    "label",
];

pub(crate) fn read_labels(source: &mut Source) -> Parsed<Vec<String>> {
    // An accent may be stored with its letter or after it, and looks the same.
    let text: String = read_text(source)?.nfkc().collect();
    let mut rows = split(&text)?;
    rows.retain(|row| !row.is_comment());
    // Only among the labels is a line of just "" a missing one.
    while rows.last().is_some_and(|row| row.reach() == 0) {
        rows.pop();
    }
    let Some(last) = rows.last() else { refuse!("the file has no labels") };
    let width = last.reach();
    let margin = |row: &Row| row.cells().take_while(|cell| cell.is_empty()).count();
    let left = rows.iter().filter(|row| row.reach() == width).map(margin).min().unwrap_or(0);
    // Titles are narrower than a table of several columns.
    let rows = &rows[rows.iter().take_while(|row| width > left + 1 && row.reach() < width).count()..];

    let labels: Vec<(usize, &str)> = if width == left + 1 {
        column(rows, left)?
    } else if width == left + 2 && rows.len() > 2 && counts_up(rows[1..].iter().map(|row| row.cell(left))) {
        column(rows, left + 1)?
    } else {
        require!(
            rows.len() <= 2,
            "the labels must be one row or one column in the order of the predictors, not {} rows of {} cells",
            rows.len(),
            width - left
        );
        let has_index = rows.len() == 2 && rows[0].cell(left).is_empty();
        let reach = rows[0].reach().max(width);
        let cells = last.cells().chain(std::iter::repeat("")).take(reach).skip(left + usize::from(has_index));
        let labels = cells.map(|cell| (last.line, cell)).collect();
        if rows.len() == 2 && !is_usual_header(last.cell(left)) { labels } else { without_header(labels) }
    };
    require!(!labels.is_empty(), "the file has no labels");
    require_one_spelling(&labels)?;
    let spelled = |(at, &(line, label)): (usize, &(usize, &str))| {
        let is_missing = matches!(Cell::of(label), Cell::Empty | Cell::Missing) || is_spreadsheet_error(label);
        require!(!is_missing, "row {line}: label {} is missing", at + 1);
        // 1 and 1.0 are one group. Long whole numbers stay as written, because rounding could merge them.
        let number = parse(label, '.').or_else(|| parse(label, ',')).filter(|number| number.abs() < 1e15);
        Ok(number.map_or_else(|| label.into(), |number| number.to_string()))
    };
    labels.iter().enumerate().map(spelled).collect()
}

/// Refuses words such as `Diet` and `diet.`, which are more likely one group typed twice than two groups.
fn require_one_spelling(labels: &[(usize, &str)]) -> Parsed<()> {
    let mut spellings = HashMap::new();
    for &(line, label) in labels.iter().filter(|label| label.1.chars().count() > 2 && Cell::of(label.1) == Cell::Word) {
        let first = *spellings.entry(label.trim_end_matches('.').to_lowercase()).or_insert(label);
        require!(
            first == label,
            "row {line}: {} differs from {} only in case or a full stop",
            quoted(label),
            quoted(first)
        );
    }
    Ok(())
}

/// Splits at the first delimiter that divides the last row. Spaces may be part of a label, so they split only a lone row.
fn split(text: &str) -> Parsed<Vec<Row>> {
    let most = limits::PREDICTORS + SAMPLE_ROWS;
    for delimiter in DELIMITERS {
        let rows = Rows::new(text, delimiter).sample(most, usize::MAX)?;
        let count = rows.iter().filter(|row| !row.is_comment()).count();
        require!(count < most, "there are more labels than the limit of {} predictors", limits::PREDICTORS);
        let Some(last) = rows.iter().rfind(|row| !row.is_comment()) else { break };
        if last.cells().count() > 1 && (delimiter != b' ' || count == 1 || last.count(Cell::Word) == 0) {
            return Ok(rows);
        }
    }
    Rows::new(text, b'\t').sample(most, usize::MAX)
}

fn column(rows: &[Row], column: usize) -> Parsed<Vec<(usize, &str)>> {
    let labels = without_header(rows.iter().map(|row| (row.line, row.cell(column))).collect());
    if let Some(row) = rows[rows.len() - labels.len()..].iter().find(|row| row.reach() > column + 1) {
        refuse!("row {} has {} cells where the other rows have {}", row.line, row.reach(), column + 1);
    }
    // pandas calls an unnamed column 0, and leaves the cell above its index empty.
    let is_numbered = column > 0 && labels.len() == rows.len() && rows[0].cell(column - 1).is_empty();
    Ok(labels[usize::from(is_numbered && rows.iter().any(|row| !row.cell(column - 1).is_empty()))..].to_vec())
}

/// Drops a title and a header: words above numbers, or anything down to a usual header that is not also a label.
fn without_header(mut labels: Vec<(usize, &str)>) -> Vec<(usize, &str)> {
    let is_number = |label: &(usize, &str)| matches!(Cell::of(label.1), Cell::Number | Cell::Missing);
    let is_single = |label: &(usize, &str)| labels.iter().filter(|other| other.1 == label.1).count() == 1;
    let is_header = |label: &(usize, &str)| is_usual_header(label.1) && is_single(label);
    let words = labels.iter().take_while(|label| !is_number(label)).count();
    let are_numbers_below = words < labels.len() && labels[words..].iter().all(|label| Cell::of(label.1) != Cell::Word);
    let mut written = labels[..words].iter().filter(|label| !label.1.is_empty()).peekable();
    let above = if are_numbers_below && written.peek().is_some() && written.all(is_single) {
        words
    } else {
        labels.iter().take(4).position(is_header).map_or(0, |at| at + 1)
    };
    labels.split_off(above)
}

fn is_usual_header(cell: &str) -> bool {
    let word = cell.to_lowercase().replace([' ', '_', '-'], "");
    HEADERS.iter().any(|header| matches!(word.strip_prefix(header), Some("" | "s")))
}
