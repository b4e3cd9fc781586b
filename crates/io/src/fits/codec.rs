//! The compressions of a FITS tile.

use std::io::Read;

use flate2::read::GzDecoder;
use ricecomp::read::RCDecoder;

use super::unit::Unit;
use crate::buffer::zeroed;
use crate::fault::{CUT_SHORT, Parsed, quoted, refuse, require};
use crate::sample::word;

/// The most bytes that deflate can make of one.
const DEFLATE_RATIO: u64 = 1032;
/// The least bits that a block of Rice's code takes.
const RICE_BLOCK_BITS: u64 = 3;
/// Writers use 16 or 32 pixels.
const LONGEST_RICE_BLOCK: usize = 256;
/// Of the widest number.
const WORD_BYTES: usize = 8;

#[derive(Clone, Copy)]
pub(super) enum Codec {
    Stored,
    Rice {
        block: usize,
        bytes: usize,
    },
    Gzip,
    /// With the first bytes of all numbers first, then all second bytes, and so on.
    ShuffledGzip,
}

/// The numbers of a tile, big-endian.
pub(super) struct Unpacked {
    bytes: Vec<u8>,
    /// Of one number, which need not be that of the image's type.
    pub size: usize,
}

impl Unpacked {
    /// The bits of each number, with the sign extended. Single bytes have none.
    pub fn words(&self) -> impl Iterator<Item = u64> {
        let spare = if self.size == 1 { 0 } else { 64 - 8 * self.size };
        self.bytes.chunks_exact(self.size).map(move |bytes| ((word(bytes, true) << spare) as i64 >> spare) as u64)
    }
}

impl Codec {
    pub fn of(unit: &Unit) -> Parsed<Self> {
        Ok(match unit.text("ZCMPTYPE") {
            "RICE_1" | "RICE_ONE" => {
                let block = parameter(unit, "BLOCKSIZE")?.unwrap_or(32);
                let bytes = parameter(unit, "BYTEPIX")?.unwrap_or(4);
                require!(
                    (1..=LONGEST_RICE_BLOCK).contains(&block) && [1, 2, 4].contains(&bytes),
                    "RICE_1 with blocks of {block} pixels of {bytes} bytes is not supported; unpack it with funpack"
                );
                Self::Rice { block, bytes }
            }
            "GZIP_1" => Self::Gzip,
            "GZIP_2" => Self::ShuffledGzip,
            "NOCOMPRESS" => Self::Stored,
            other => refuse!("the FITS compression {} is not supported; unpack it with funpack", quoted(other)),
        })
    }

    /// No tile of so many pixels is packed into fewer bytes.
    pub fn least_bytes(self, pixels: usize) -> u64 {
        match self {
            Self::Stored => pixels as u64,
            Self::Rice { block, .. } => pixels.div_ceil(block) as u64 * RICE_BLOCK_BITS / 8,
            Self::Gzip | Self::ShuffledGzip => pixels as u64 / DEFLATE_RATIO,
        }
    }

    pub fn unpack(self, packed: Vec<u8>, pixels: usize) -> Parsed<Unpacked> {
        let bytes = match self {
            Self::Stored => packed,
            Self::Rice { block, bytes } => unrice(&packed, pixels, block, bytes)?,
            Self::Gzip | Self::ShuffledGzip => {
                let mut bytes = Vec::new();
                // One byte more than can be right, so that the end of the stream and its checksum are reached.
                GzDecoder::new(packed.as_slice()).take((pixels * WORD_BYTES) as u64 + 1).read_to_end(&mut bytes)?;
                bytes
            }
        };
        let size = bytes.len() / pixels;
        require!([1, 2, 4, WORD_BYTES].contains(&size) && bytes.len() == size * pixels, "{CUT_SHORT}");
        let bytes = match self {
            Self::ShuffledGzip => (0..bytes.len()).map(|at| bytes[at % size * pixels + at / size]).collect(),
            Self::Stored | Self::Rice { .. } | Self::Gzip => bytes,
        };
        Ok(Unpacked { bytes, size })
    }
}

/// The value of the `ZVALn` whose `ZNAMEn` is `name`.
fn parameter(unit: &Unit, name: &str) -> Parsed<Option<usize>> {
    let index = (1..=9).find(|index| unit.text(&format!("ZNAME{index}")).eq_ignore_ascii_case(name));
    index.map(|index| unit.required(&format!("ZVAL{index}"))).transpose()
}

fn unrice(packed: &[u8], pixels: usize, block: usize, size: usize) -> Parsed<Vec<u8>> {
    // The first number stands uncoded at the start.
    require!(packed.len() > size, "{CUT_SHORT}");
    let decoder = RCDecoder::new();
    let unpacked = match size {
        1 => {
            let mut numbers = zeroed(pixels)?;
            decoder.decode_byte(packed, pixels, block, &mut numbers).map(|()| numbers)
        }
        2 => {
            let mut numbers = zeroed(pixels)?;
            let outcome = decoder.decode_short(packed, pixels, block, &mut numbers);
            outcome.map(|()| numbers.into_iter().flat_map(u16::to_be_bytes).collect())
        }
        _ => {
            let mut numbers = zeroed(pixels)?;
            let outcome = decoder.decode(packed, pixels, block, &mut numbers);
            outcome.map(|()| numbers.into_iter().flat_map(u32::to_be_bytes).collect())
        }
    };
    let Ok(bytes) = unpacked else { refuse!("{CUT_SHORT}") };
    Ok(bytes)
}
