//! The number types in which files store their samples.

use serde::{Deserialize, Serialize};

/// How finely the input was stored, and so how `mean.png` is written.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Depth {
    /// Integers of up to 8 bits.
    U8,
    /// Wider integers.
    U16,
    Float,
    /// Integers that were left as counts, of which this many are white.
    Counts(u16),
    /// Linear light, which was decoded from sRGB.
    Srgb,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Unsigned,
    Signed,
    Float,
}

/// An integer of 1 to 64 bits, or a float of 16, 32 or 64.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SampleType {
    pub kind: Kind,
    pub bits: u32,
}

impl SampleType {
    pub const BYTE: Self = Self { kind: Kind::Unsigned, bits: 8 };
    pub const SINGLE: Self = Self { kind: Kind::Float, bits: 32 };
    pub const DOUBLE: Self = Self { kind: Kind::Float, bits: 64 };

    pub fn new(kind: Kind, bits: u64) -> Option<Self> {
        let exists = match kind {
            Kind::Unsigned => (1..=64).contains(&bits),
            Kind::Signed => (2..=64).contains(&bits),
            Kind::Float => [16, 32, 64].contains(&bits),
        };
        exists.then_some(Self { kind, bits: bits as u32 })
    }

    /// The number held in the low bits of `word`. Higher bits are ignored.
    pub fn number(self, word: u64) -> f64 {
        let spare = 64 - self.bits;
        match (self.kind, self.bits) {
            (Kind::Unsigned, _) => (word << spare >> spare) as f64,
            (Kind::Signed, _) => ((word << spare) as i64 >> spare) as f64,
            (Kind::Float, 16) => half::f16::from_bits(word as u16).to_f64(),
            (Kind::Float, 32) => f32::from_bits(word as u32).into(),
            (Kind::Float, _) => f64::from_bits(word),
        }
    }

    /// The bits of the nearest number of this type.
    pub fn word(self, number: f64) -> u64 {
        match (self.kind, self.bits) {
            (Kind::Unsigned, _) => number.round().min(self.full_scale()) as u64,
            (Kind::Signed, _) => number.round().clamp(-self.full_scale() - 1.0, self.full_scale()) as i64 as u64,
            (Kind::Float, 16) => half::f16::from_f64(number).to_bits().into(),
            (Kind::Float, 32) => (number as f32).to_bits().into(),
            (Kind::Float, _) => number.to_bits(),
        }
    }

    /// The number that stands for 1 in an image.
    pub fn full_scale(self) -> f64 {
        match self.kind {
            Kind::Unsigned => (u64::MAX >> (64 - self.bits)) as f64,
            Kind::Signed => (u64::MAX >> (65 - self.bits)) as f64,
            Kind::Float => 1.0,
        }
    }

    /// As NumPy names it, little-endian.
    pub fn numpy(self) -> String {
        let letter = match self.kind {
            Kind::Unsigned => 'u',
            Kind::Signed => 'i',
            Kind::Float => 'f',
        };
        format!("{}{letter}{}", if self.bits == 8 { '|' } else { '<' }, self.bits / 8)
    }

    pub fn depth(self) -> Depth {
        match (self.kind, self.bits) {
            (Kind::Float, _) => Depth::Float,
            (_, ..=8) => Depth::U8,
            _ => Depth::U16,
        }
    }
}

/// A finite number stays finite, so that a fill value such as the least `f64` is not taken for infinity.
pub(super) fn narrow(number: f64) -> f32 {
    if number.is_finite() { (number as f32).clamp(f32::MIN, f32::MAX) } else { number as f32 }
}

/// By way of text, so that 0.1 does not become 0.10000000149.
pub(super) fn decimal(number: f32) -> f64 {
    format!("{number:.5e}").parse().unwrap_or(f64::NAN)
}

/// Joins up to eight bytes into a word.
pub(super) fn word(bytes: &[u8], big_endian: bool) -> u64 {
    let append = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
    if big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
}
