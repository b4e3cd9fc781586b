//! Writing arrays and tables.

use std::fs::File;
use std::io::{self, BufWriter, IntoInnerError, Write};
use std::path::Path;

use super::npy_header::Header;
use hld_gpu_base::{Array, Error, Result};

/// Writes little-endian `float32` in C order.
pub fn write_npy(path: &Path, array: &Array) -> Result<()> {
    write_floats(path, "<f4", array.shape(), array.values())
}

/// The same as `complex64`, from real and imaginary parts along the last axis.
pub fn write_complex_npy(path: &Path, parts: &Array) -> Result<()> {
    write_floats(path, "<c8", &parts.shape()[..parts.shape().len().saturating_sub(1)], parts.values())
}

fn write_floats(path: &Path, descr: &str, shape: &[usize], values: &[f32]) -> Result<()> {
    let shape: Vec<u64> = shape.iter().map(|&side| side as u64).collect();
    create(path, |file| {
        file.write_all(&Header { descr: descr.into(), fortran_order: false, shape }.to_bytes())?;
        values.iter().try_for_each(|value| file.write_all(&value.to_le_bytes()))
    })
}

/// One field of a table.
#[derive(Clone, Copy)]
pub enum Cell<'a> {
    Text(&'a str),
    Count(u64),
    Number(f64),
}

/// Writes a header, then rows of a name followed by numbers.
pub fn write_csv(path: &Path, header: &[&str], rows: &[(String, Vec<f64>)]) -> Result<()> {
    let numbers = |numbers: &[f64]| numbers.iter().map(|&number| Cell::Number(number)).collect::<Vec<_>>();
    write_table(path, header, rows.iter().map(|(name, row)| [vec![Cell::Text(name)], numbers(row)].concat()))
}

pub fn write_table<'a>(path: &Path, header: &[&str], rows: impl Iterator<Item = Vec<Cell<'a>>>) -> Result<()> {
    let field = |cell: Cell| match cell {
        Cell::Text(text) => as_text(text),
        Cell::Count(count) => count.to_string(),
        Cell::Number(number) => format!("{number:?}"),
    };
    create(path, |file| {
        let mut writer = csv::Writer::from_writer(file);
        writer.write_record(header.iter().map(|name| as_text(name)))?;
        for row in rows {
            writer.write_record(row.into_iter().map(field))?;
        }
        writer.flush()
    })
}

/// Puts an apostrophe wherever a spreadsheet might start a formula, also one that splits cells at semicolons or tabs.
fn as_text(name: &str) -> String {
    let guarded = |part: &str| {
        let start =
            part.trim_start_matches(|c: char| c.is_whitespace() || c.is_control() || matches!(c, '"' | '\u{FEFF}'));
        if start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) {
            format!("'{part}")
        } else {
            part.into()
        }
    };
    name.split_inclusive([';', '\t', '\r', '\n']).map(guarded).collect()
}

/// Creates a file and fills it. A full disk may show only when the data are flushed or synced.
pub(super) fn create(path: &Path, fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
    let write = || {
        let mut writer = BufWriter::with_capacity(1 << 16, File::create(path)?);
        fill(&mut writer)?;
        let file = writer.into_inner().map_err(IntoInnerError::into_error)?;
        if file.metadata()?.is_file() { file.sync_data() } else { Ok(()) }
    };
    write().map_err(Error::file(path))
}
