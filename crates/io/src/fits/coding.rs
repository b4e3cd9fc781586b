//! From the numbers that a FITS image stores to the values that they stand for.

use super::companions::Quality;
use super::unit::Unit;
use crate::fault::{Parsed, refuse};
use crate::sample::{Kind, SampleType, narrow};

pub(super) struct Coding {
    /// The type in the file.
    pub stored: SampleType,
    /// The type whose maximum scales the physical values.
    pub meant: SampleType,
    scale: f64,
    zero: f64,
    blank: Option<f64>,
    /// If the numbers are flags. A value is then 1 for a bad pixel, since a float has too few bits for them.
    quality: Option<Quality>,
}

impl Coding {
    pub fn of(unit: &Unit) -> Parsed<Self> {
        let keyword = if unit.is_compressed() { "ZBITPIX" } else { "BITPIX" };
        let bitpix: i8 = unit.required(keyword)?;
        let kind = match bitpix {
            8 => Kind::Unsigned,
            16 | 32 | 64 => Kind::Signed,
            -32 | -64 => Kind::Float,
            _ => refuse!("the FITS keyword {keyword} has the value {bitpix}"),
        };
        let stored = SampleType { kind, bits: bitpix.unsigned_abs().into() };
        let (scale, zero) = (unit.number("BSCALE")?.unwrap_or(1.0), unit.number("BZERO")?.unwrap_or(0.0));
        // FITS has only one signedness for each width, and spells the other as an offset of half the range.
        let half_range = 2f64.powi(stored.bits as i32 - 1);
        let meant = match kind {
            _ if scale != 1.0 => Kind::Float,
            _ if zero == 0.0 => kind,
            Kind::Signed if zero == half_range => Kind::Unsigned,
            Kind::Unsigned if zero == -half_range => Kind::Signed,
            _ => Kind::Float,
        };
        let meant = if meant == Kind::Float { SampleType::DOUBLE } else { SampleType { kind: meant, ..stored } };
        let blank = if kind == Kind::Float { None } else { unit.number("BLANK")? };
        Ok(Self { stored, meant, scale, zero, blank, quality: None })
    }

    pub fn of_flags(unit: &Unit, quality: Quality) -> Parsed<Self> {
        Ok(Self { quality: Some(quality), ..Self::of(unit)? })
    }

    /// Of one stored number.
    pub fn bytes(&self) -> usize {
        self.stored.bits as usize / 8
    }

    /// The pixel that these bits of the file stand for.
    pub fn value(&self, bits: u64) -> f32 {
        let number = self.stored.number(bits);
        let count = match self.meant.kind {
            _ if self.quality.is_some() => return self.physical(number),
            _ if Some(number) == self.blank => return f32::NAN,
            Kind::Float => return self.physical(number),
            kind if kind == self.stored.kind => number,
            // Flipping the top bit adds the offset without rounding a 64-bit sample.
            Kind::Signed | Kind::Unsigned => self.meant.number(bits ^ 1 << (self.stored.bits - 1)),
        };
        (count / self.meant.full_scale()) as f32
    }

    /// The pixel that a stored number stands for, in an image that is meant as floats.
    pub fn physical(&self, number: f64) -> f32 {
        let value = self.zero + self.scale * number;
        self.quality.map_or(narrow(value), |quality| f32::from(quality.is_bad(value as i64 as u64)))
    }
}
