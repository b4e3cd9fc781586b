//! From one unpacked row of bytes to its samples.

use tiff::tags::Tag;

use super::directory::Directory;
use crate::fault::{Parsed, refuse, require};
use crate::sample::{Kind, SampleType, word};
use crate::source::Source;

#[derive(Clone, Copy, PartialEq)]
enum Predictor {
    None,
    /// Each sample is the difference from its left neighbour.
    Samples,
    /// The bytes of a row are sorted by significance, and each is the difference from the one before.
    Bytes,
}

pub(super) struct SampleCoding {
    pub sample_type: SampleType,
    predictor: Predictor,
    big_endian: bool,
}

impl SampleCoding {
    /// `predicts` says whether the compression is one of those that use a predictor.
    pub fn read(source: &mut Source, tags: &Directory, samples: usize, predicts: bool) -> Parsed<Self> {
        let mut uniform = |tag: Tag| {
            let values = tags.numbers(source, tag, samples as u64)?;
            require!(
                values.iter().all(|value| *value == values[0]),
                "TIFF channels of different types are not supported"
            );
            Ok(values.first().copied().unwrap_or(1))
        };
        let bits = uniform(Tag::BitsPerSample)?;
        let kind = match uniform(Tag::SampleFormat)? {
            1 | 4 => Kind::Unsigned,
            2 => Kind::Signed,
            3 => Kind::Float,
            _ => refuse!("complex TIFF is not supported; save its real part or its magnitude"),
        };
        let Some(sample_type) = SampleType::new(kind, bits) else {
            refuse!(
                "TIFF with {bits}-bit {} is not supported",
                if kind == Kind::Float { "floats" } else { "integers" }
            );
        };
        let predictor = match if predicts { tags.number(source, Tag::Predictor, 1)? } else { 1 } {
            1 => Predictor::None,
            2 => Predictor::Samples,
            3 if kind == Kind::Float => Predictor::Bytes,
            other => refuse!("TIFF predictor {other} is not supported for these samples"),
        };
        Ok(Self { sample_type, predictor, big_endian: tags.big_endian })
    }

    /// Fills `words` from a row that has `stride` samples to a pixel. Bits above a sample's own are arbitrary.
    pub fn unpack(&self, row: &mut [u8], stride: usize, words: &mut [u64]) {
        let (bits, count) = (self.sample_type.bits as usize, words.len());
        if self.predictor == Predictor::Bytes {
            (stride..row.len()).for_each(|at| row[at] = row[at].wrapping_add(row[at - stride]));
            for (at, sample) in words.iter_mut().enumerate() {
                *sample = row[at..].iter().step_by(count).fold(0, |word, &byte| word << 8 | u64::from(byte));
            }
        } else if bits.is_multiple_of(8) {
            let stored = row.chunks_exact(bits / 8);
            words.iter_mut().zip(stored).for_each(|(sample, bytes)| *sample = word(bytes, self.big_endian));
        } else {
            for (at, sample) in words.iter_mut().enumerate() {
                let (start, end) = (at * bits, (at + 1) * bits);
                let span = row[start / 8..end.div_ceil(8)].iter().fold(0, |span, &byte| span << 8 | u128::from(byte));
                *sample = (span >> (end.next_multiple_of(8) - end)) as u64;
            }
        }
        if self.predictor == Predictor::Samples {
            (stride..count).for_each(|at| words[at] = words[at].wrapping_add(words[at - stride]));
        }
    }
}
