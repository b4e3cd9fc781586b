//! From the bytes of a table to text with plain line ends.

use std::io::{BufRead, Seek};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::fault::{Parsed, require};
use crate::sample::word;
use crate::source::Source;
use hld_gpu_base::limits;

const MOST_BYTES: u64 = 1 << 32;

pub(super) fn read_text(source: &mut Source) -> Parsed<String> {
    let head = decode(source.head(4096)?);
    let is_binary = |c: char| c < ' ' && !"\t\n\r\x0B\x0C\x1A".contains(c);
    require!(
        !head.trim_end_matches('\0').contains(is_binary) && !head.starts_with('\0'),
        "the file is damaged, or is not PNG, JPEG, TIFF, WebP, BMP, PNM, GIF, .npy, FITS or a text table"
    );
    require!(source.length <= MOST_BYTES, "the table has {} bytes; the limit is {MOST_BYTES}", source.length);
    if source.length > limits::TABLE_CELLS as u64 {
        require_cells(least_cells(source)?)?;
    }
    let mut text = decode(source.bytes(0, source.length)?);
    if text.contains('\r') {
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    text.truncate(text.trim_end_matches(['\x1A', '\0']).len());
    text.drain(..text.len() - text.trim_start_matches('\u{FEFF}').len());
    Ok(text)
}

pub(super) fn require_cells(count: usize) -> Parsed<()> {
    require!(count <= limits::TABLE_CELLS, "the table has more cells than the limit of {}", limits::TABLE_CELLS);
    Ok(())
}

/// Counts the numbers in a large file without holding it in memory.
fn least_cells(source: &mut Source) -> Parsed<usize> {
    let commas_split = !source.head(1 << 16)?.iter().any(|byte| b";\t".contains(byte));
    let (mut cells, mut counted) = (0, false);
    loop {
        let block = source.reader.fill_buf()?;
        for &byte in block {
            let splits = byte.is_ascii_whitespace() || byte == b';' || byte == b'|' || (commas_split && byte == b',');
            cells += usize::from(byte.is_ascii_digit() && !counted);
            counted = !splits && (counted || byte.is_ascii_digit());
        }
        let length = block.len();
        if length == 0 || cells > limits::TABLE_CELLS {
            source.reader.rewind()?;
            return Ok(cells);
        }
        source.reader.consume(length);
    }
}

/// Digits and separators are the same in every legacy code page, so taking the Western one can only garble names.
fn decode(bytes: Vec<u8>) -> String {
    if let [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] = bytes[..] {
        let character = |unit| char::from_u32(word(unit, bytes[0] == 0) as u32).unwrap_or(char::REPLACEMENT_CHARACTER);
        return bytes.chunks_exact(4).map(character).collect();
    }
    let head = &bytes[..bytes.len().min(4096)];
    let mostly_zero =
        |parity: usize| 4 * head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count() > head.len();
    let encoding = match Encoding::for_bom(&bytes) {
        Some((encoding, _)) => encoding,
        None if mostly_zero(1) => UTF_16LE,
        None if mostly_zero(0) => UTF_16BE,
        None => UTF_8,
    };
    if encoding != UTF_8 {
        return encoding.decode(&bytes).0.into_owned();
    }
    String::from_utf8(bytes).unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into_owned())
}
