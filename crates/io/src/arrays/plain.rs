//! Values that lie one after another in a file.

use std::ops::Range;

use super::Store;
use crate::fault::{CUT_SHORT, Parsed, require};
use crate::sample::{SampleType, word};
use crate::source::Source;

pub(crate) struct Plain {
    start: u64,
    /// In values, for each axis.
    strides: Vec<u64>,
    stored_as: SampleType,
    big_endian: bool,
    /// The slope and the intercept that lead from a stored number to its value.
    pub line: [f64; 2],
}

impl Plain {
    /// Refuses a file that is too short for them. `is_turned` says that the first axis is the fastest.
    pub fn new(
        source: &Source,
        start: u64,
        (shape, is_turned): (&[u64], bool),
        stored_as: SampleType,
        big_endian: bool,
    ) -> Parsed<Self> {
        let product = |sides: &[u64]| sides.iter().copied().fold(1, u64::saturating_mul);
        let bytes = product(shape).saturating_mul(stored_as.bits.div_ceil(8).into());
        require!(source.holds(start, bytes), "{CUT_SHORT}: it is too small for the shape {shape:?} that it announces");
        let stride = |axis: usize| product(if is_turned { &shape[..axis] } else { &shape[axis + 1..] });
        Ok(Self { start, strides: (0..shape.len()).map(stride).collect(), stored_as, big_endian, line: [1.0, 0.0] })
    }

    fn visit(&self, bytes: &[u8], axis: usize, spans: &[Range<u64>], put: &mut dyn FnMut(f64)) {
        let size = self.stored_as.bits.div_ceil(8) as usize;
        for step in 0..spans[axis].end - spans[axis].start {
            let rest = &bytes[(step * self.strides[axis]) as usize * size..];
            match axis + 1 < spans.len() {
                true => self.visit(rest, axis + 1, spans, put),
                false => put(self.line[0] * self.stored_as.number(word(&rest[..size], self.big_endian)) + self.line[1]),
            }
        }
    }
}

impl Store for Plain {
    fn read(&mut self, source: &mut Source, spans: &[Range<u64>], put: &mut dyn FnMut(f64)) -> Parsed<()> {
        let index =
            |of: fn(&Range<u64>) -> u64| spans.iter().zip(&self.strides).map(|(span, by)| of(span) * by).sum::<u64>();
        let (first, last) = (index(|span| span.start), index(|span| span.end - 1));
        let size = u64::from(self.stored_as.bits.div_ceil(8));
        self.visit(&source.bytes(self.start + first * size, (last + 1 - first) * size)?, 0, spans, put);
        Ok(())
    }

    fn chunk(&self, _axis: usize) -> u64 {
        if self.strides.last() == Some(&1) { 1 } else { u64::MAX }
    }
}
