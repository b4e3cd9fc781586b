//! A binary table: a catalogue, or a compressed image with a row for each tile.

use super::unit::Unit;
use crate::fault::{CUT_SHORT, Parsed, quoted, refuse, require};
use crate::sample::{Kind, SampleType, word};
use crate::source::Source;

struct Column {
    name: String,
    /// Of its cell in a row.
    offset: usize,
    bytes: usize,
    /// The letter of its type, and for an array in the heap that of the elements.
    letters: (char, Option<char>),
}

pub(super) struct Table {
    columns: Vec<Column>,
    cells: Vec<u8>,
    row_bytes: usize,
    /// Where the heap starts in the file, and where it ends.
    heap: (u64, u64),
}

/// A cell's array, by its place in the file.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub start: u64,
    pub bytes: u64,
}

/// The bytes of one value of the type that `letter` names.
fn size_of(letter: char) -> Option<u64> {
    match letter {
        'L' | 'B' | 'A' => Some(1),
        'I' => Some(2),
        'J' | 'E' => Some(4),
        'K' | 'D' | 'C' | 'P' => Some(8),
        'M' | 'Q' => Some(16),
        _ => None,
    }
}

impl Table {
    pub fn read(source: &mut Source, unit: &Unit, tiles: usize) -> Parsed<Self> {
        let [row_bytes, rows] = *unit.axes.as_slice() else { refuse!("the table of the FITS tiles has not two axes") };
        require!(rows == tiles as u64, "the FITS file lists {rows} tiles where it needs {tiles}");
        let table_bytes = row_bytes.saturating_mul(rows);
        let cells = source.bytes(unit.data_start, table_bytes)?;

        let (mut columns, mut offset) = (Vec::new(), 0);
        for index in 1..=unit.required::<u16>("TFIELDS")? {
            let form = unit.text(&format!("TFORM{index}"));
            let mut letters = form.trim_start_matches(|c: char| c.is_ascii_digit()).chars();
            let repeat = &form[..form.len() - letters.as_str().len()];
            let repeat: u64 = if repeat.is_empty() { 1 } else { repeat.parse()? };
            let letters = (letters.next().unwrap_or(' '), letters.next());
            // Bits are packed.
            let (letters, repeat) =
                if letters.0 == 'X' { (('B', None), repeat.div_ceil(8)) } else { (letters, repeat) };
            let Some(size) = size_of(letters.0) else {
                refuse!("the FITS keyword TFORM{index} has the value {}", quoted(form))
            };
            let bytes = size.saturating_mul(repeat);
            require!(bytes <= row_bytes - offset, "the columns of the FITS tiles are wider than their table");
            let name = unit.text(&format!("TTYPE{index}")).to_owned();
            columns.extend((bytes > 0).then_some(Column {
                name,
                offset: offset as usize,
                bytes: bytes as usize,
                letters,
            }));
            offset += bytes;
        }
        let heap_start = unit.data_start.saturating_add(unit.number("THEAP")?.unwrap_or(table_bytes));
        let heap_end = (unit.data_start + table_bytes).saturating_add(unit.required("PCOUNT")?);
        Ok(Self { columns, cells, row_bytes: row_bytes as usize, heap: (heap_start, heap_end.min(source.length)) })
    }

    pub fn has(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column.name.eq_ignore_ascii_case(name))
    }

    fn cell(&self, row: usize, name: &str) -> Option<(&Column, &[u8])> {
        // A catalogue may have both a latitude `b` and a magnitude `B`.
        let exact = self.columns.iter().find(|column| column.name == name);
        let column = exact.or_else(|| self.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name)))?;
        Some((column, &self.cells[row * self.row_bytes + column.offset..][..column.bytes]))
    }

    /// The number in a cell, if there is such a column.
    pub fn number(&self, row: usize, name: &str) -> Parsed<Option<f64>> {
        let Some((column, cell)) = self.cell(row, name) else { return Ok(None) };
        let kind = match (column.letters.0, cell.len()) {
            ('B', 1) => Kind::Unsigned,
            ('I', 2) | ('J', 4) | ('K', 8) => Kind::Signed,
            ('E', 4) | ('D', 8) => Kind::Float,
            _ => refuse!("the FITS column {name} does not hold one number in each row"),
        };
        Ok(Some(SampleType { kind, bits: 8 * cell.len() as u32 }.number(word(cell, true))))
    }

    /// The array of a cell, unless there is no such column or the array is empty.
    pub fn array(&self, row: usize, name: &str) -> Parsed<Option<Stretch>> {
        let Some((column, cell)) = self.cell(row, name) else { return Ok(None) };
        let (('P', 8) | ('Q', 16), Some(size)) = ((column.letters.0, cell.len()), column.letters.1.and_then(size_of))
        else {
            refuse!("the FITS column {name} does not hold one array for each tile")
        };
        let (count, offset) = cell.split_at(cell.len() / 2);
        let bytes = word(count, true).saturating_mul(size);
        let start = self.heap.0.saturating_add(word(offset, true));
        require!(bytes == 0 || start.saturating_add(bytes) <= self.heap.1, "{CUT_SHORT}");
        Ok((bytes > 0).then_some(Stretch { start, bytes }))
    }
}
