//! Decoding one page of a TIFF, row by row.

use std::io::{BufReader, Read, SeekFrom};

use tiff::tags::Tag;

use super::codec::{BitOrdered, Codec};
use super::colour::Colour;
use super::directory::Directory;
use super::samples::SampleCoding;
use crate::buffer::zeroed;
use crate::fault::{CUT_SHORT, Parsed, refuse, require};
use crate::raster::{Extent, Raster};
use crate::sample::SampleType;
use crate::source::Source;

const FAX_OPTIONS: Tag = Tag::Unknown(292);
const IMAGE_DEPTH: Tag = Tag::Unknown(32997);
const MOST_SAMPLES: u64 = 16;
/// A tile may be wider than a small image, but not by more than this.
const WIDEST_SPARE_TILE: u64 = 1 << 16;

pub(super) struct Page {
    extent: Extent,
    orientation: u64,
    /// The extent of a strip or a tile.
    chunk: Extent,
    /// The samples of one pixel that lie together in a chunk: all of them, or one if they are stored in planes.
    interleaved: usize,
    /// The offset and the length of each chunk.
    ranges: Vec<(u64, u64)>,
    reversed_bits: bool,
    codec: Codec,
    coding: SampleCoding,
    colour: Colour,
}

impl Page {
    pub fn read(source: &mut Source, tags: &Directory) -> Parsed<Self> {
        let jpeg_tables = tags.bytes(source, Tag::JPEGTables, 1 << 16)?;
        let mut number = |tag: Tag, default: u64| tags.number(source, tag, default);
        let extent = Extent::new(number(Tag::ImageLength, 0)?, number(Tag::ImageWidth, 0)?)?;
        require!(number(IMAGE_DEPTH, 1)? == 1, "volumetric TIFF is not supported; save each plane as a page");
        let samples = number(Tag::SamplesPerPixel, 1)?;
        require!(
            (1..=MOST_SAMPLES).contains(&samples),
            "the TIFF has {samples} channels; save each as a page of its own"
        );
        let planes = if number(Tag::PlanarConfiguration, 1)? == 2 { samples as usize } else { 1 };
        let (orientation, reversed_bits) = (number(Tag::Orientation, 1)?, number(Tag::FillOrder, 1)? == 2);
        let codec = Codec::new(number(Tag::Compression, 1)?, number(FAX_OPTIONS, 0)?, jpeg_tables)?;

        let (height, width) = (extent.height as u64, extent.width as u64);
        let chunk = match (number(Tag::TileLength, 0)?, number(Tag::TileWidth, 0)?, number(Tag::RowsPerStrip, 0)?) {
            (0, _, 0) | (_, 0, 0) => extent,
            (0, _, rows) | (_, 0, rows) => Extent::new(rows.min(height), width)?,
            (rows, columns, _) => {
                require!(columns <= width + WIDEST_SPARE_TILE, "the TIFF's tiles are far wider than its image");
                Extent::new(rows.min(height), columns)?
            }
        };
        let samples = samples as usize;
        let coding =
            SampleCoding::read(source, tags, samples, matches!(codec, Codec::Lzw | Codec::Deflate | Codec::Zstd))?;
        let colour = Colour::read(source, tags, samples, coding.sample_type)?;
        let is_subsampled = colour.is_ycbcr() && tags.numbers(source, Tag::ChromaSubsampling, 2)? != [1, 1];
        match codec {
            Codec::Jpeg(_) if coding.sample_type != SampleType::BYTE => {
                refuse!("JPEG in TIFF is supported only with 8 bits")
            }
            Codec::Jpeg(_) if planes == 1 => {}
            Codec::Fax(_) if samples > 1 || coding.sample_type.bits > 1 => {
                refuse!("fax data must have one bit a pixel")
            }
            _ if is_subsampled => refuse!("TIFF with subsampled YCbCr is supported only as JPEG; convert it to RGB"),
            _ => {}
        }
        let interleaved = samples / planes;
        let ranges = Vec::new();
        let mut page = Self { extent, orientation, chunk, interleaved, ranges, reversed_bits, codec, coding, colour };
        page.ranges = page.read_ranges(source, tags, (page.chunks_in_a_plane() * planes) as u64)?;
        Ok(page)
    }

    fn chunks_across(&self) -> usize {
        self.extent.width.div_ceil(self.chunk.width)
    }

    fn chunks_in_a_plane(&self) -> usize {
        self.chunks_across() * self.extent.height.div_ceil(self.chunk.height)
    }

    fn row_bytes(&self) -> u64 {
        ((self.chunk.width * self.interleaved) as u64 * u64::from(self.coding.sample_type.bits)).div_ceil(8)
    }

    /// The first sample, the top row and the left column of a chunk, and how many of its rows are in the image.
    fn place(&self, chunk: usize) -> [usize; 4] {
        let (plane, chunk) = (chunk / self.chunks_in_a_plane(), chunk % self.chunks_in_a_plane());
        let top = chunk / self.chunks_across() * self.chunk.height;
        [plane, top, chunk % self.chunks_across() * self.chunk.width, self.chunk.height.min(self.extent.height - top)]
    }

    fn read_ranges(&self, source: &mut Source, tags: &Directory, count: u64) -> Parsed<Vec<(u64, u64)>> {
        // Old writers list tiles under the tags for strips.
        let mut listed =
            |tiles: Tag, strips: Tag| tags.numbers(source, if tags.count(tiles) > 0 { tiles } else { strips }, count);
        let offsets = listed(Tag::TileOffsets, Tag::StripOffsets)?;
        let lengths = listed(Tag::TileByteCounts, Tag::StripByteCounts)?;
        require!(
            offsets.len() as u64 == count,
            "the TIFF lists {} strips or tiles where it needs {count}",
            offsets.len()
        );
        let best_ratio = self.codec.best_ratio(self.row_bytes());
        let range = |(chunk, &offset): (usize, &u64)| {
            let unpacked = self.row_bytes() * self.place(chunk)[3] as u64;
            let length = lengths.get(chunk).copied().unwrap_or(source.length.saturating_sub(offset));
            require!(offset > 0, "sparse TIFF, with strips or tiles left out, is not supported");
            let length = if matches!(self.codec, Codec::Stored) { unpacked } else { length };
            require!(source.holds(offset, length), "{CUT_SHORT}");
            self.extent.must_fit(length, unpacked.div_ceil(best_ratio))?;
            Ok((offset, length))
        };
        offsets.iter().enumerate().map(range).collect()
    }

    /// Moves on by `planes` in a stack whose planes follow the first without directories, as ImageJ writes past 4 GB.
    pub fn skip_planes(&mut self, source: &Source, planes: u64) -> Parsed<()> {
        let is_contiguous = self.ranges.windows(2).all(|pair| pair[0].0 + pair[0].1 == pair[1].0);
        require!(matches!(self.codec, Codec::Stored) && is_contiguous, "the ImageJ stack has lost its later pages");
        let shift = planes.saturating_mul(self.ranges.iter().map(|range| range.1).sum());
        for (offset, length) in &mut self.ranges {
            *offset = offset.saturating_add(shift);
            require!(source.holds(*offset, *length), "{CUT_SHORT}");
        }
        Ok(())
    }

    /// The samples of a pixel, if each has a plane of its own.
    pub fn planes(&self) -> usize {
        self.ranges.len() / self.chunks_in_a_plane()
    }

    /// One of those planes, as a grey page.
    pub fn into_plane(self, plane: usize) -> Self {
        let ranges = self.ranges.chunks(self.chunks_in_a_plane()).nth(plane).unwrap_or_default().to_vec();
        Self { ranges, colour: self.colour.into_grey(), ..self }
    }

    pub fn decode(self, source: &mut Source) -> Parsed<Raster> {
        let (colour, sample_type) = (&self.colour, self.coding.sample_type);
        let mut raster =
            Raster::new(self.extent, !colour.is_grey(), colour.has_alpha(), self.orientation, sample_type)?;
        let mut bytes = zeroed(usize::try_from(self.row_bytes())?)?;
        let mut words = zeroed(self.chunk.width * self.interleaved)?;
        for (chunk, &(offset, length)) in self.ranges.iter().enumerate() {
            let [plane, top, left, rows] = self.place(chunk);
            source.reader.seek(SeekFrom::Start(offset))?;
            let packed = BitOrdered { reader: source.reader.by_ref().take(length), reversed: self.reversed_bits };
            let mut unpacked = self.codec.unpack(BufReader::new(packed), self.chunk, self.interleaved)?;
            for row in top..top + rows {
                unpacked.read_exact(&mut bytes)?;
                self.coding.unpack(&mut bytes, self.interleaved, &mut words);
                for (column, pixel) in (left..self.extent.width).zip(words.chunks_exact(self.interleaved)) {
                    for (sample, &word) in (plane..).zip(pixel) {
                        colour.put(&mut raster, (row, column), sample, sample_type.number(word));
                    }
                }
            }
            if matches!(self.codec, Codec::Deflate) {
                // The checksum is compared only at the end of the stream.
                std::io::copy(&mut unpacked.take(1 << 20), &mut std::io::sink())?;
            }
        }
        raster.lossy = matches!(self.codec, Codec::Jpeg(_));
        raster.notes = self.colour.notes;
        Ok(raster)
    }
}
