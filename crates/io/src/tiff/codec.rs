//! Unpacking one strip or tile into rows of bytes.

use std::io::{self, BufRead, Cursor, Read};

use weezl::{BitOrder, LzwStatus, decode::Configuration};

use super::fax::{Fax, Scheme};
use crate::fault::{Parsed, refuse, require};
use crate::jpeg::Jpeg;
use crate::photo::DEFLATE_RATIO;
use crate::raster::Extent;

pub(super) enum Codec {
    Stored,
    Lzw,
    Deflate,
    PackBits,
    Zstd,
    Fax(Scheme),
    /// With the tables that the strips share.
    Jpeg(Vec<u8>),
}

impl Codec {
    pub fn new(compression: u64, fax_options: u64, jpeg_tables: Vec<u8>) -> Parsed<Self> {
        let name = match compression {
            1 => return Ok(Self::Stored),
            2 => return Ok(Self::Fax(Scheme::Runs)),
            3 => return Ok(Self::Fax(if fax_options & 1 == 1 { Scheme::Group3Mixed } else { Scheme::Group3 })),
            4 => return Ok(Self::Fax(Scheme::Group4)),
            5 => return Ok(Self::Lzw),
            7 => return Ok(Self::Jpeg(jpeg_tables)),
            8 | 32946 => return Ok(Self::Deflate),
            32773 => return Ok(Self::PackBits),
            34926 | 50000 => return Ok(Self::Zstd),
            6 => "old-style JPEG".into(),
            33003..=33005 | 34712 => "JPEG 2000".into(),
            34676 | 34677 => "SGI LogLuv".into(),
            34887 => "LERC".into(),
            34925 => "LZMA".into(),
            34927 | 50001 => "WebP".into(),
            50002 | 52546 => "JPEG XL".into(),
            other => format!("type {other}"),
        };
        refuse!("TIFF with {name} compression is not supported; save it with deflate or LZW")
    }

    /// The most that one byte of the file can unpack to, in rows of this many bytes.
    pub fn best_ratio(&self, row_bytes: u64) -> u64 {
        match self {
            Self::Stored => 1,
            Self::PackBits => 64,
            Self::Deflate | Self::Jpeg(_) => 2 * DEFLATE_RATIO,
            Self::Lzw => 4096,
            Self::Zstd => 1 << 16,
            Self::Fax(_) => 8 * row_bytes,
        }
    }

    /// A stream of the rows of a chunk that has this extent and `samples` to a pixel.
    pub fn unpack<'a>(
        &self,
        mut packed: impl BufRead + 'a,
        chunk: Extent,
        samples: usize,
    ) -> Parsed<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Stored => Box::new(packed),
            Self::Deflate => Box::new(flate2::bufread::ZlibDecoder::new(packed)),
            Self::Zstd => Box::new(ruzstd::decoding::StreamingDecoder::new(packed)?),
            Self::PackBits => Box::new(Pieces::new(move |piece| unpack_bits(&mut packed, piece))),
            Self::Lzw => {
                // Early versions of libtiff packed the codes from the low bit, which shows in the opening clear code.
                let is_old = packed.fill_buf()?.first() == Some(&0);
                let configuration = match is_old {
                    true => Configuration::new(BitOrder::Lsb, 8),
                    false => Configuration::with_tiff_size_switch(BitOrder::Msb, 8),
                };
                Box::new(Lzw { decoder: configuration.with_yield_on_full_buffer(true).build(), packed })
            }
            Self::Fax(scheme) => {
                let mut fax = Fax::new(packed, *scheme, chunk.width)?;
                Box::new(Pieces::new(move |row| fax.row(row)))
            }
            Self::Jpeg(tables) => {
                // The tables are a JPEG stream of their own: drop their end marker, and the strip's start marker.
                let mut stream = tables[..tables.len().saturating_sub(2)].to_vec();
                if !stream.is_empty() {
                    packed.read_exact(&mut [0; 2])?;
                }
                packed.read_to_end(&mut stream)?;
                let jpeg = Jpeg::open(&stream)?;
                let space = jpeg.space;
                let fits = jpeg.extent.width == chunk.width && space.num_components() == samples;
                require!(fits, "a JPEG strip or tile does not match the TIFF's tags");
                Box::new(Cursor::new(jpeg.samples(space)?))
            }
        })
    }
}

struct Lzw<R> {
    decoder: weezl::decode::Decoder,
    packed: R,
}

impl<R: BufRead> Read for Lzw<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let step = self.decoder.decode_bytes(self.packed.fill_buf()?, buffer);
            self.packed.consume(step.consumed_in);
            let status = step.status.map_err(io::Error::other)?;
            if step.consumed_out > 0 || !matches!(status, LzwStatus::Ok) {
                return Ok(step.consumed_out);
            }
        }
    }
}

/// Appends one run of PackBits.
fn unpack_bits(packed: &mut impl Read, piece: &mut Vec<u8>) -> io::Result<()> {
    let mut byte = [0];
    packed.read_exact(&mut byte)?;
    match usize::from(byte[0]) {
        literal @ ..128 => {
            piece.resize(literal + 1, 0);
            packed.read_exact(piece)?;
        }
        128 => {}
        repeat => {
            packed.read_exact(&mut byte)?;
            piece.resize(257 - repeat, byte[0]);
        }
    }
    Ok(())
}

/// A stream of the pieces that a function writes, one call at a time, into an empty vector.
struct Pieces<F> {
    produce: F,
    piece: Cursor<Vec<u8>>,
}

impl<F: FnMut(&mut Vec<u8>) -> io::Result<()>> Pieces<F> {
    fn new(produce: F) -> Self {
        Self { produce, piece: Cursor::default() }
    }
}

impl<F: FnMut(&mut Vec<u8>) -> io::Result<()>> Read for Pieces<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.piece.fill_buf()?.is_empty() {
            self.piece.set_position(0);
            self.piece.get_mut().clear();
            (self.produce)(self.piece.get_mut())?;
        }
        self.piece.read(buffer)
    }
}

/// Turns the bits of each byte round if a file fills its bytes from the low bit.
pub(super) struct BitOrdered<R> {
    pub reader: R,
    pub reversed: bool,
}

impl<R: Read> Read for BitOrdered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        if self.reversed {
            buffer[..count].iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        }
        Ok(count)
    }
}
