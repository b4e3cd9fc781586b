//! JPEG, decoded strictly: `image` would paint the missing part of a damaged file grey and report nothing.

use image::metadata::Orientation;
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::{bytestream::ZCursor, colorspace::ColorSpace, options::DecoderOptions};

use super::annotations::Annotations;
use super::buffer::zeroed;
use super::fault::{CUT_SHORT, Parsed, refuse, require};
use super::original::{Field, FileKind};
use super::raster::{Extent, Raster};
use super::sample::{SampleType, word};
use super::source::Source;

pub(super) const CMYK_NOTE: &str = "CMYK was converted to RGB without a colour profile";

/// A JPEG stream whose headers have been read and checked.
pub(super) struct Jpeg<'a> {
    decoder: JpegDecoder<ZCursor<&'a [u8]>>,
    pub extent: Extent,
    /// The colour space in which the samples are coded.
    pub space: ColorSpace,
}

impl<'a> Jpeg<'a> {
    pub fn open(bytes: &'a [u8]) -> Parsed<Self> {
        check_markers(bytes)?;
        // Stray bytes between the headers are harmless, so only the pixels are read strictly.
        let options = DecoderOptions::default().set_max_width(usize::MAX).set_max_height(usize::MAX);
        let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options.set_strict_mode(false));
        decoder.decode_headers()?;
        let (Some((width, height)), Some(space)) = (decoder.dimensions(), decoder.input_colorspace()) else {
            refuse!("{CUT_SHORT}");
        };
        let extent = Extent::new(height as u64, width as u64)?;
        // Each block of 8×8 pixels takes at least one bit.
        extent.must_fit(bytes.len() as u64, extent.pixels() as u64 / 512)?;
        Ok(Self { decoder, extent, space })
    }

    pub fn samples(mut self, space: ColorSpace) -> Parsed<Vec<u8>> {
        self.decoder.set_options(self.decoder.options().set_strict_mode(true).jpeg_set_out_colorspace(space));
        let mut samples = zeroed(self.extent.pixels() * space.num_components())?;
        self.decoder.decode_into(&mut samples)?;
        Ok(samples)
    }
}

pub(super) fn decode(source: &mut Source) -> Parsed<Raster> {
    let bytes = source.bytes(0, source.length)?;
    let jpeg = Jpeg::open(&bytes)?;
    let (extent, space) = (jpeg.extent, jpeg.space);
    let orientation = jpeg.decoder.exif().and_then(|exif| Orientation::from_exif_chunk(exif));
    let orientation = orientation.map_or(1, Orientation::to_exif).into();
    let colour = space != ColorSpace::Luma;
    let annotations = Annotations::of_colours(jpeg.decoder.icc_profile(), true);
    let samples = jpeg.samples(if colour { ColorSpace::RGB } else { ColorSpace::Luma })?;
    let segments = segments(bytes);
    let mut raster = Raster::new(extent, colour, false, orientation, SampleType::BYTE)?;
    raster.fill(extent, samples);
    (raster.lossy, raster.kind) = (true, FileKind::Jpeg(segments));
    raster.annotations = annotations;
    raster.notes.extend((space.num_components() == 4).then(|| CMYK_NOTE.into()));
    Ok(raster)
}

/// JFIF, EXIF, XMP, the profile, IPTC and comments. The others describe this very coding, or point into the file.
fn segments(bytes: Vec<u8>) -> Vec<Field> {
    let file = img_parts::jpeg::Jpeg::from_bytes(bytes.into());
    let is_kept = |segment: &&img_parts::jpeg::JpegSegment| match segment.marker() {
        0xE2 => segment.contents().starts_with(b"ICC_PROFILE"),
        marker => [0xE0, 0xE1, 0xED, 0xFE].contains(&marker),
    };
    let kept = file.iter().flat_map(|file| file.segments()).filter(is_kept);
    kept.map(|segment| Field::new(segment.marker().into(), segment.contents())).collect()
}

/// Walks the markers up to the one that ends the image, and names the codings that are not read.
fn check_markers(mut rest: &[u8]) -> Parsed<()> {
    loop {
        rest = match rest {
            [] => refuse!("{CUT_SHORT}"),
            [0xFF, 0xD9, ..] => return Ok(()),
            [0xFF, 0xC3 | 0xF7, ..] => refuse!("lossless JPEG is not supported; convert it to PNG or TIFF"),
            [0xFF, 0xC9..=0xCB, ..] => refuse!("arithmetic-coded JPEG is not supported; convert it to PNG or TIFF"),
            [0xFF, marker @ (0xC0..=0xCF | 0xDA..=0xFE), segment @ ..] if segment.len() > 2 => {
                let bits = segment[2];
                require!(*marker > 0xC2 || bits == 8, "{bits}-bit JPEG is not supported; convert it to PNG or TIFF");
                segment.get(word(&segment[..2], true) as usize..).unwrap_or_default()
            }
            [_, rest @ ..] => rest,
        };
    }
}
