//! The header of a `.npy` file: a Python dictionary of the element type, the axis order and the shape.

use super::fault::{Fault, Parsed, quoted, refuse, require};
use super::sample::word;
use super::source::Source;

const MAGIC: &[u8] = b"\x93NUMPY";
const MOST_BYTES: u64 = 1 << 16;
/// NumPy starts the elements at a multiple of this many bytes.
const ALIGNMENT: usize = 64;

#[derive(Debug, PartialEq)]
pub(super) struct Header {
    /// The element type, such as `<f4`.
    pub descr: String,
    pub fortran_order: bool,
    pub shape: Vec<u64>,
}

impl Header {
    /// Leaves the reader at the first element.
    pub fn read(source: &mut Source) -> Parsed<Self> {
        let field = match source.bytes(MAGIC.len() as u64, 2)?[..] {
            [1, 0] => 2,
            [2 | 3, 0] => 4,
            _ => refuse!("cannot be decoded: the version of the .npy format is not 1, 2 or 3"),
        };
        let length = word(&source.bytes(8, field)?, false);
        require!(length <= MOST_BYTES, "the .npy header announces {length} bytes; the limit is {MOST_BYTES}");
        Self::parse(&String::from_utf8_lossy(&source.bytes(8 + field, length)?))
    }

    fn parse(text: &str) -> Parsed<Self> {
        // A plain array has only the brackets of the dictionary and of the shape.
        require!(
            text.matches(['{', '[', '(']).count() <= 2,
            "the array has named fields; save a plain array of numbers"
        );
        Cursor(text).header().ok_or_else(|| Fault(format!("cannot be decoded: the .npy header is {}", quoted(text))))
    }

    /// All that comes before the elements, in version 1 of the format.
    pub fn to_bytes(&self) -> Vec<u8> {
        let order = if self.fortran_order { "True" } else { "False" };
        let sides: String = self.shape.iter().map(|side| format!("{side}, ")).collect();
        let text = format!("{{'descr': '{}', 'fortran_order': {order}, 'shape': ({sides}), }}", self.descr);
        let start = MAGIC.len() + 4;
        let length = (start + text.len() + 1).next_multiple_of(ALIGNMENT) - start;
        let padded = format!("{text:width$}\n", width = length - 1);
        [MAGIC, &[1, 0], &(length as u16).to_le_bytes(), padded.as_bytes()].concat()
    }
}

/// What is left of the text. Each method takes one thing from its start, after any white space.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn header(mut self) -> Option<Header> {
        let mut descr = None;
        let mut fortran_order = None;
        let mut shape = None;
        self.items('{', '}', |cursor| {
            let key = cursor.string()?;
            cursor.symbol(':')?;
            match key {
                "descr" => descr = Some(cursor.string()?.to_owned()),
                "fortran_order" => fortran_order = Some(cursor.boolean()?),
                "shape" => shape = Some(cursor.sides()?),
                _ => cursor.string().or_else(|| cursor.word()).map(drop)?,
            }
            Some(())
        })?;
        self.0.trim().is_empty().then_some(Header { descr: descr?, fortran_order: fortran_order?, shape: shape? })
    }

    /// Items between brackets, with commas between them and perhaps one after the last.
    fn items(&mut self, open: char, close: char, mut item: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        self.symbol(open)?;
        while self.symbol(close).is_none() {
            item(self)?;
            if self.symbol(',').is_none() {
                return self.symbol(close);
            }
        }
        Some(())
    }

    fn sides(&mut self) -> Option<Vec<u64>> {
        let (open, close) = if self.0.trim_start().starts_with('[') { ('[', ']') } else { ('(', ')') };
        let mut sides = Vec::new();
        self.items(open, close, |cursor| {
            // Python 2 wrote an L after a long integer.
            sides.push(cursor.word()?.trim_end_matches('L').parse().ok()?);
            Some(())
        })?;
        Some(sides)
    }

    fn boolean(&mut self) -> Option<bool> {
        match self.word()? {
            "True" => Some(true),
            "False" => Some(false),
            _ => None,
        }
    }

    fn string(&mut self) -> Option<&'a str> {
        let quote = ['\'', '"'].into_iter().find(|&quote| self.symbol(quote).is_some())?;
        let (string, rest) = self.0.split_once(quote)?;
        self.0 = rest;
        Some(string)
    }

    fn word(&mut self) -> Option<&'a str> {
        let text = self.0.trim_start();
        let (word, rest) = text.split_at(text.find(|c: char| !c.is_ascii_alphanumeric())?);
        self.0 = rest;
        (!word.is_empty()).then_some(word)
    }

    fn symbol(&mut self, symbol: char) -> Option<()> {
        self.0 = self.0.trim_start().strip_prefix(symbol)?;
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn header(shape: &[u64]) -> Header {
        Header { descr: "<f4".into(), fortran_order: true, shape: shape.into() }
    }

    #[test]
    fn a_header_is_read_however_its_writer_spelt_it() {
        for text in [
            "{'descr': '<f4', 'fortran_order': True, 'shape': (2, 30), }   \n",
            "{\"shape\":(2,30,),\"fortran_order\":True,\"descr\":\"<f4\"}",
            " { 'descr' : '<f4' ,\n'fortran_order' : True , 'shape' : [ 2 , 30 ] }",
            "{'descr': '<f4', 'fortran_order': True, 'shape': (2L, 30L), 'by': 'me', 'revision': 2}",
        ] {
            assert_eq!(Header::parse(text).unwrap(), header(&[2, 30]), "{text}");
        }
    }

    #[test]
    fn a_header_with_a_part_missing_or_wrong_is_refused() {
        let whole = "{'descr': '<f4', 'fortran_order': True, 'shape': (2, 30)}";
        assert!((0..whole.len()).all(|end| Header::parse(&whole[..end]).is_err()));
        for (part, wrong) in [
            ("'descr': '<f4', ", ""),
            ("True", "1"),
            ("2, ", "-2, "),
            ("2, ", "2 "),
            ("2, ", ", "),
            ("30", "3.0"),
            ("30", "18446744073709551616"),
            ("}", "} x"),
        ] {
            assert!(Header::parse(&whole.replace(part, wrong)).is_err(), "{wrong:?} for {part:?}");
        }
    }

    #[test]
    fn another_library_reads_what_is_written() {
        for shape in [&[][..], &[7], &[2, 30], &[1000; 5], &[1; 30]] {
            let bytes = header(shape).to_bytes();
            assert_eq!(bytes.len() % ALIGNMENT, 0);
            let read = npyz::NpyHeader::from_reader(&bytes[..]).unwrap();
            assert_eq!(read.shape(), shape);
            assert_eq!(read.order(), npyz::Order::Fortran);
            assert_eq!(read.dtype().descr(), "'<f4'");
        }
    }
}
