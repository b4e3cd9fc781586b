//! The columns of the first table in a VOTable, as text or as `BINARY` and `BINARY2`.
//!
//! The `votable` crate builds only with one release of `serde`, so the XML is walked here.

use base64::prelude::{BASE64_STANDARD, Engine};
use quick_xml::events::{BytesStart, Event};

use super::catalogue::Columns;
use super::fault::{CUT_SHORT, Fault, Parsed, quoted, refuse, require};
use super::sample::{Kind, SampleType, word};
use super::source::Source;

const MOST_BYTES: u64 = 1 << 28;

struct Field {
    name: String,
    unit: String,
    datatype: String,
    arraysize: String,
    /// Only if it is wanted. NaN for a cell that is no number.
    values: Option<Vec<f64>>,
}

pub(super) fn read(source: &mut Source, is_wanted: &dyn Fn(&str) -> bool) -> Parsed<Columns> {
    require!(source.length <= MOST_BYTES, "the VOTable is over the limit of 256 MiB");
    let bytes = source.bytes(0, source.length)?;
    let document = String::from_utf8_lossy(&bytes);
    let mut reader = quick_xml::Reader::from_str(&document);
    reader.config_mut().expand_empty_elements = true;
    let (mut fields, mut text, mut column, mut has_flags) = (Vec::<Field>::new(), String::new(), 0, false);
    loop {
        match reader.read_event()? {
            Event::Start(tag) => {
                text.clear();
                match tag.local_name().as_ref() {
                    "FIELD" => {
                        let [name, unit, datatype, arraysize] =
                            ["name", "unit", "datatype", "arraysize"].map(|key| attribute(&tag, key));
                        fields.push(Field { values: is_wanted(&name).then(Vec::new), name, unit, datatype, arraysize });
                    }
                    "TR" => column = 0,
                    "BINARY2" => has_flags = true,
                    "FITS" => refuse!("the VOTable holds a FITS file; save the table as FITS or CSV"),
                    _ => {}
                }
            }
            Event::Text(part) => text.push_str(&part),
            Event::End(tag) => match tag.local_name().as_ref() {
                "TD" => {
                    let values = fields.get_mut(column).and_then(|field| field.values.as_mut());
                    values.into_iter().for_each(|values| values.push(text.trim().parse().unwrap_or(f64::NAN)));
                    column += 1;
                }
                "TR" => {
                    require!(
                        column == fields.len(),
                        "a row has {column} cells, but the table has {} fields",
                        fields.len()
                    );
                }
                "STREAM" => {
                    text.retain(|letter| !letter.is_ascii_whitespace());
                    read_stream(&BASE64_STANDARD.decode(&text)?, &mut fields, has_flags)?;
                }
                "TABLE" => break,
                _ => {}
            },
            Event::Eof => refuse!("{CUT_SHORT}, or holds no table"),
            _ => {}
        }
    }
    Ok(fields.into_iter().map(|field| (field.name, field.unit, Ok(field.values.unwrap_or_default()))).collect())
}

fn attribute(tag: &BytesStart, key: &str) -> String {
    let value = tag.try_get_attribute(key).ok().flatten();
    value.map(|own| own.value.into_owned()).unwrap_or_default()
}

/// Big-endian rows. In `BINARY2`, each starts with a bit for every field that is null.
fn read_stream(mut bytes: &[u8], fields: &mut [Field], has_flags: bool) -> Parsed<()> {
    while !bytes.is_empty() {
        let before = bytes.len();
        let mut take = |count: u64| bytes.split_off(..count as usize).ok_or_else(|| Fault(CUT_SHORT.into()));
        let flags = take(if has_flags { fields.len().div_ceil(8) as u64 } else { 0 })?;
        for (at, field) in fields.iter_mut().enumerate() {
            let (kind, bits) = match field.datatype.as_str() {
                "bit" => (None, 1),
                "boolean" | "char" => (None, 8),
                "unicodeChar" => (None, 16),
                "floatComplex" => (None, 64),
                "doubleComplex" => (None, 128),
                "unsignedByte" => (Some(Kind::Unsigned), 8),
                "short" => (Some(Kind::Signed), 16),
                "int" => (Some(Kind::Signed), 32),
                "long" => (Some(Kind::Signed), 64),
                "float" => (Some(Kind::Float), 32),
                "double" => (Some(Kind::Float), 64),
                other => refuse!("the field {} has the unknown type {}", quoted(&field.name), quoted(other)),
            };
            let sides = field.arraysize.split('x').filter(|side| !side.is_empty());
            let count = match field.arraysize.ends_with('*') {
                true => word(take(4)?, true),
                false => {
                    sides.map(str::parse).try_fold(1u64, |count, side| side.map(|side| count.saturating_mul(side)))?
                }
            };
            let cell = take(count.saturating_mul(bits).div_ceil(8))?;
            let is_there = count == 1 && flags.get(at / 8).is_none_or(|flags| flags & 0x80 >> (at % 8) == 0);
            let number =
                kind.filter(|_| is_there).map(|kind| SampleType { kind, bits: bits as u32 }.number(word(cell, true)));
            field.values.iter_mut().for_each(|values| values.push(number.unwrap_or(f64::NAN)));
        }
        require!(bytes.len() < before, "{CUT_SHORT}");
    }
    Ok(())
}
