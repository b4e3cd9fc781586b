//! The rows of CCITT fax data, from the code tables of the `fax` crate, whose own decoders lack two of the schemes.

use std::io::{self, Read};

use fax::maps::{Mode, black, mode, white};
use fax::{BitReader, ByteReader};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scheme {
    /// Run lengths, each row starting on a byte.
    Runs,
    /// Run lengths, each row after an end-of-line code.
    Group3,
    /// As `Group3`, with a bit that says whether the row is coded against the one above.
    Group3Mixed,
    /// Every row coded against the one above.
    Group4,
}

type Bytes = Box<dyn Iterator<Item = io::Result<u8>>>;

pub(super) struct Fax {
    bits: ByteReader<Bytes>,
    scheme: Scheme,
    width: usize,
    /// The columns at which the last row changed colour, starting from white.
    changes: Vec<usize>,
}

impl Fax {
    pub fn new(mut packed: impl Read, scheme: Scheme, width: usize) -> io::Result<Self> {
        let mut bytes = Vec::new();
        packed.read_to_end(&mut bytes)?;
        // The tables look further ahead than the last code is long.
        bytes.extend([0; 2]);
        let bytes: Bytes = Box::new(bytes.into_iter().map(Ok));
        Ok(Self { bits: ByteReader::new(bytes)?, scheme, width, changes: Vec::new() })
    }

    /// Writes the next row, one bit a pixel, with white as 0.
    pub fn row(&mut self, row: &mut Vec<u8>) -> io::Result<()> {
        self.changes = self.next_changes().ok_or_else(|| io::Error::other("the fax data are damaged"))?;
        row.resize(self.width.div_ceil(8), 0);
        for run in self.changes.chunks(2) {
            (run[0]..run.get(1).copied().unwrap_or(self.width))
                .for_each(|column| row[column / 8] |= 0x80 >> (column % 8));
        }
        Ok(())
    }

    fn next_changes(&mut self) -> Option<Vec<usize>> {
        if self.scheme == Scheme::Runs {
            self.bits.consume(self.bits.bits_to_byte_boundary()).ok()?;
        } else if self.scheme != Scheme::Group4 && self.bits.peek(11)? == 0 {
            while !self.bit()? {}
        }
        if self.scheme == Scheme::Group4 || (self.scheme == Scheme::Group3Mixed && !self.bit()?) {
            return self.against_the_row_above();
        }
        let mut changes = Vec::new();
        while changes.last() != Some(&self.width) {
            changes.push(self.end_of_run(changes.last().copied().unwrap_or(0), changes.len())?);
        }
        Some(changes)
    }

    fn bit(&mut self) -> Option<bool> {
        let bit = self.bits.peek(1)?;
        self.bits.consume(1).ok().map(|()| bit == 1)
    }

    /// Reads a run that starts at `column`. It is white after an even number of changes.
    fn end_of_run(&mut self, mut column: usize, changes: usize) -> Option<usize> {
        loop {
            let part =
                if changes.is_multiple_of(2) { white::decode(&mut self.bits) } else { black::decode(&mut self.bits) }?;
            column = Some(column + usize::from(part)).filter(|&end| end <= self.width)?;
            if part < 64 {
                return Some(column);
            }
        }
    }

    fn against_the_row_above(&mut self) -> Option<Vec<usize>> {
        // The position is `None` before the first pixel.
        let (mut changes, mut position) = (Vec::new(), None);
        while position != Some(self.width) {
            let past = self.changes.partition_point(|&change| Some(change) <= position);
            let opposite = past + (past + changes.len()) % 2;
            let above = |index: usize| self.changes.get(index).copied().unwrap_or(self.width);
            let (next_above, after_that) = (above(opposite), above(opposite + 1));
            position = Some(match mode::decode(&mut self.bits)? {
                Mode::Pass => after_that,
                Mode::Vertical(shift) => {
                    let column = next_above.checked_add_signed(shift.into());
                    changes.push(column.filter(|&column| column <= self.width && Some(column) >= position)?);
                    column?
                }
                Mode::Horizontal => {
                    let first = self.end_of_run(position.unwrap_or(0), changes.len())?;
                    let second = self.end_of_run(first, changes.len() + 1)?;
                    changes.extend([first, second]);
                    second
                }
                Mode::Extension | Mode::EOF => return None,
            });
        }
        Some(changes)
    }
}
