//! Floats that were rounded to integers for compression, after a dither that the reader must repeat.

use std::sync::LazyLock;

use super::unit::Unit;
use crate::fault::{Parsed, quoted, refuse};

/// The length of the standard's list of random numbers.
const RANDOMS: usize = 10_000;
/// A tile enters the list within so many places of its start.
const ENTRIES: f32 = 500.0;
/// Under the second dither, this integer stands for an exact zero.
const EXACT_ZERO: i64 = -2_147_483_646;

/// Park and Miller's minimal generator from the seed 1, in single precision as the standard has it.
static RANDOM: LazyLock<Vec<f32>> = LazyLock::new(|| {
    const MODULUS: u64 = i32::MAX as u64;
    let seeds = std::iter::successors(Some(1), |seed| Some(seed * 16_807 % MODULUS));
    seeds.skip(1).take(RANDOMS).map(|seed| (seed as f64 / MODULUS as f64) as f32).collect()
});

/// How the floats of an image were rounded.
#[derive(Clone, Copy)]
pub(super) enum Rounding {
    Plain,
    Dithered {
        /// The place in the list that chooses where the first tile enters it.
        first: usize,
        keeps_zeros: bool,
    },
}

impl Rounding {
    /// `None` if the header says that they were not.
    pub fn of(unit: &Unit) -> Parsed<Option<Self>> {
        let keeps_zeros = match unit.text("ZQUANTIZ") {
            "NONE" => return Ok(None),
            "" | "NO_DITHER" => return Ok(Some(Self::Plain)),
            "SUBTRACTIVE_DITHER_1" => false,
            "SUBTRACTIVE_DITHER_2" => true,
            other => refuse!("the FITS quantisation {} is not supported; unpack it with funpack", quoted(other)),
        };
        let seed = unit.number::<i32>("ZDITHER0")?.unwrap_or(1);
        let first = (i64::from(seed) - 1).rem_euclid(RANDOMS as i64) as usize;
        Ok(Some(Self::Dithered { first, keeps_zeros }))
    }

    /// Turns the integers of one tile back into floats. It must see every one of them, in order.
    pub fn restorer(self, tile: usize, scale: f64, zero: f64) -> impl FnMut(i64) -> f64 {
        let mut dither = match self {
            Self::Plain => None,
            Self::Dithered { first, keeps_zeros } => Some((dithers(first + tile), keeps_zeros)),
        };
        move |integer| match dither.as_mut().and_then(|(dithers, keeps_zeros)| Some((dithers.next()?, *keeps_zeros))) {
            Some((_, true)) if integer == EXACT_ZERO => 0.0,
            Some((dither, _)) => (integer as f64 - f64::from(dither) + 0.5) * scale + zero,
            None => integer as f64 * scale + zero,
        }
    }
}

/// The list from the entry that its number at `place` chooses, then from that of the next number, and so on.
fn dithers(place: usize) -> impl Iterator<Item = f32> {
    (place..).flat_map(|place| &RANDOM[(RANDOM[place % RANDOMS] * ENTRIES) as usize..]).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_generator_ends_on_the_seed_that_the_standard_gives() {
        assert_eq!(RANDOM[RANDOMS - 1], (1_043_618_065.0 / f64::from(i32::MAX)) as f32);
    }
}
