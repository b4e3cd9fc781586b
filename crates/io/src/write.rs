//! Writing arrays and tables.

use std::fs::File;
use std::io::{self, BufWriter, IntoInnerError, Write};
use std::path::Path;

use super::npy_header::Header;
use hld_gpu_base::{Array, Error, Result};

/// Writes little-endian `float32` in C order.
pub fn write_npy(path: &Path, array: &Array) -> Result<()> {
    let shape: Vec<u64> = array.shape().iter().map(|&side| side as u64).collect();
    create(path, |file| {
        file.write_all(&Header { descr: "<f4".into(), fortran_order: false, shape }.to_bytes())?;
        array.values().iter().try_for_each(|value| file.write_all(&value.to_le_bytes()))
    })
}

/// Writes a header, then rows of a name followed by numbers.
pub fn write_csv(path: &Path, header: &[&str], rows: &[(String, Vec<f64>)]) -> Result<()> {
    let rows: Vec<_> = rows.iter().map(|(name, numbers)| (vec![name.clone()], numbers.clone())).collect();
    write_table(path, header, &rows)
}

/// The same with several cells of text.
pub fn write_table(path: &Path, header: &[&str], rows: &[(Vec<String>, Vec<f64>)]) -> Result<()> {
    create(path, |file| {
        let mut writer = csv::Writer::from_writer(file);
        writer.write_record(header.iter().map(|name| as_text(name)))?;
        for (texts, numbers) in rows {
            texts.iter().try_for_each(|text| writer.write_field(as_text(text)))?;
            writer.write_record(numbers.iter().map(|number| format!("{number:?}")))?;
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
