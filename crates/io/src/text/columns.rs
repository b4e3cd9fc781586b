//! A text table column by column, for one that is not all numbers.

use super::encoding::{read_text, require_cells};
use super::layout::Layout;
use super::mixed;
use super::number::Cell;
use super::rows::{Rows, SAMPLE_CELLS, SAMPLE_ROWS};
use super::table::{Wanted, each_cell, each_row, find_decimal_mark, find_form, read_number, require_predictors};
use crate::fault::Parsed;
use crate::frame::column::{Column, Content, Frame, default_name};
use crate::frame::labels::Labels;
use crate::source::Source;

/// A column as it is read, both as numbers and as text.
struct Reading {
    /// Or the first fault among them.
    numbers: Parsed<Vec<f64>>,
    /// Only if its first rows have a word.
    labels: Option<Labels>,
}

pub(crate) fn read_frame(source: &mut Source) -> Parsed<Frame> {
    let mut text = read_text(source)?;
    let (delimiter, layout) = match mixed::find(&text)? {
        Some(form) => form,
        None => find_form(&mut text, Wanted::Design)?,
    };
    let mut readings = start_readings(&text, delimiter, &layout)?;
    require_predictors(readings.len() as u64)?;
    let decimal = find_decimal_mark(&text, delimiter, &layout)?;
    let mut rows = 0;
    each_row(&text, delimiter, &layout, |row| {
        rows += 1;
        require_cells(rows * readings.len())?;
        each_cell(row, &layout, |place, cell| {
            let Reading { numbers, labels } = &mut readings[place.data_column];
            labels.iter_mut().for_each(|labels| labels.push(cell, row.line));
            if let Ok(values) = numbers {
                match read_number(&place, cell, decimal, false) {
                    Ok(value) => values.push(value),
                    Err(fault) => *numbers = Err(fault),
                }
            }
            Ok(())
        })
    })?;
    let column = |(at, Reading { numbers, labels }): (usize, Reading)| {
        let name = layout.names.get(at).filter(|name| !name.is_empty()).cloned().unwrap_or_else(|| default_name(at));
        match (numbers, labels) {
            (Ok(values), _) => Column { name, content: Content::Numbers(values) },
            (Err(_), Some(labels)) if !labels.are_numbers() => Column::of_text(name, labels, None),
            (Err(fault), _) => Column { name, content: Content::Faulty(fault.0) },
        }
    };
    Ok(Frame { rows, columns: readings.into_iter().enumerate().map(column).collect() })
}

fn start_readings(text: &str, delimiter: u8, layout: &Layout) -> Parsed<Vec<Reading>> {
    let mut has_word = vec![false; layout.holds_data.len()];
    let sample = Rows::new(text, delimiter).sample(SAMPLE_ROWS, SAMPLE_CELLS)?;
    for row in sample.iter().filter(|row| row.line >= layout.first_line && !row.is_comment()) {
        // A sorted table may begin with a long run of the level `None`.
        let is_word = |cell: &str| matches!(Cell::of(cell), Cell::Word | Cell::Missing);
        has_word.iter_mut().zip(row.cells()).for_each(|(has_word, cell)| *has_word |= is_word(cell));
    }
    let columns = has_word.into_iter().zip(&layout.holds_data).filter(|(_, holds)| **holds);
    Ok(columns
        .map(|(has_word, _)| Reading { numbers: Ok(Vec::new()), labels: has_word.then(Labels::default) })
        .collect())
}
