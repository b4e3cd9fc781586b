//! One header and data unit of a FITS file, and the way to the next.

use std::collections::HashMap;
use std::str::FromStr;

use crate::fault::{Parsed, quoted, refuse};
use crate::source::Source;

pub(super) const BLOCK: u64 = 2880;
pub(super) const CARD: usize = 80;
/// The characters at the start of a card that hold its keyword.
const KEYWORD: usize = 8;

/// A header and the place of the data that follow it.
#[derive(Clone)]
pub(super) struct Unit {
    /// In printable ASCII, without trailing spaces.
    pub cards: Vec<String>,
    values: HashMap<String, String>,
    /// The length of each axis, fastest first.
    pub axes: Vec<u64>,
    pub data_start: u64,
}

impl Unit {
    pub fn read(source: &mut Source, start: u64) -> Parsed<Self> {
        let mut unit = Self { cards: Vec::new(), values: HashMap::new(), axes: Vec::new(), data_start: start };
        'header: loop {
            let block = source.bytes(unit.data_start, BLOCK)?;
            unit.data_start += BLOCK;
            for card in block.chunks_exact(CARD).map(printable) {
                if keyword(&card) == "END" {
                    break 'header;
                }
                if let Some(value) = value_of(&card) {
                    unit.values.entry(keyword(&card).into()).or_insert_with(|| value.into());
                }
                unit.cards.extend((!card.is_empty()).then_some(card));
            }
        }
        unit.axes = unit.counted("NAXIS")?;
        Ok(unit)
    }

    /// Empty if the keyword is absent.
    pub fn text(&self, keyword: &str) -> &str {
        self.values.get(keyword).map_or("", String::as_str)
    }

    pub fn number<T: FromStr>(&self, keyword: &str) -> Parsed<Option<T>> {
        match self.text(keyword) {
            "" => Ok(None),
            text => match text.replace(['D', 'd'], "E").parse() {
                Ok(number) => Ok(Some(number)),
                Err(_) => refuse!("the FITS keyword {keyword} has the value {}", quoted(text)),
            },
        }
    }

    pub fn required<T: FromStr>(&self, keyword: &str) -> Parsed<T> {
        let Some(number) = self.number(keyword)? else { refuse!("the FITS header lacks {keyword}") };
        Ok(number)
    }

    /// The values of `keyword` with 1, 2 and so on after it, of which `keyword` itself gives the number.
    fn counted(&self, keyword: &str) -> Parsed<Vec<u64>> {
        (1..=self.required::<u16>(keyword)?).map(|axis| self.required(&format!("{keyword}{axis}"))).collect()
    }

    fn elements(&self) -> u64 {
        self.axes.iter().copied().reduce(u64::saturating_mul).unwrap_or(0)
    }

    /// Whether this is a table whose rows are the packed tiles of an image.
    pub fn is_compressed(&self) -> bool {
        self.text("XTENSION") == "BINTABLE" && self.text("ZIMAGE") == "T"
    }

    pub fn is_image(&self) -> bool {
        (matches!(self.text("XTENSION"), "" | "IMAGE") || self.is_compressed()) && self.elements() > 0
    }

    /// The length of each axis of the image, fastest first.
    pub fn image_axes(&self) -> Parsed<Vec<u64>> {
        self.counted(if self.is_compressed() { "ZNAXIS" } else { "NAXIS" })
    }

    /// The extension after this unit, if there is one.
    pub fn next(&self, source: &mut Source) -> Parsed<Option<Self>> {
        let elements = self.elements().saturating_add(self.number("PCOUNT")?.unwrap_or(0));
        let bytes = elements.saturating_mul((self.required::<i8>("BITPIX")?.unsigned_abs() / 8).into());
        let start = bytes.div_ceil(BLOCK).saturating_mul(BLOCK).saturating_add(self.data_start);
        let follows = source.holds(start, 8) && source.bytes(start, 8)? == b"XTENSION";
        follows.then(|| Self::read(source, start)).transpose()
    }
}

/// A card with nothing in it that the standard forbids.
pub(super) fn printable(card: &[u8]) -> String {
    let character = |&byte: &u8| if (b' '..=b'~').contains(&byte) { char::from(byte) } else { '?' };
    card.iter().take(CARD).map(character).collect::<String>().trim_end().into()
}

pub(super) fn keyword(card: &str) -> &str {
    card.get(..KEYWORD).unwrap_or(card).trim()
}

/// What follows the equals sign, without quotes and comment.
pub(super) fn value_of(card: &str) -> Option<&str> {
    let rest = card.get(KEYWORD..)?.strip_prefix('=')?.trim_start();
    let value = match rest.strip_prefix('\'') {
        Some(text) => text.split('\'').next(),
        None => rest.split('/').next(),
    };
    Some(value.unwrap_or_default().trim())
}
