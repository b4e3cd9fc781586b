//! PNG, WebP, BMP, PNM and GIF, through the `image` crate.

use std::io::Seek;

use image::codecs::{gif::GifDecoder, png::PngDecoder, pnm::PnmDecoder, webp::WebPDecoder};
use image::{AnimationDecoder, ImageDecoder, ImageFormat, ImageReader};

use super::annotations::Annotations;
use super::buffer::zeroed;
use super::fault::{Parsed, require};
use super::original::{Field, FileKind};
use super::raster::{Extent, Raster};
use super::sample::{Kind, SampleType};
use super::source::Source;

/// Deflate cannot shrink data by more than this factor.
pub(super) const DEFLATE_RATIO: u64 = 1032;

pub(super) const BLACK_PALETTE_NOTE: &str = "the palette is all black, so its indices were read as grey levels";

pub(super) fn decode(source: &mut Source, format: ImageFormat) -> Parsed<Raster> {
    let head = source.head(4096)?;
    let mut reader = ImageReader::with_format(&mut source.reader, format);
    reader.no_limits();
    let (width, height) = reader.into_dimensions()?;
    let extent = Extent::new(height.into(), width.into())?;
    extent.must_fit(source.length, least_bytes(format, &head, extent.pixels() as u64))?;
    source.reader.rewind()?;
    require!(!is_animated(source, format)?, "the file is an animation; save its frames as a multi-page TIFF");

    source.reader.rewind()?;
    if format == ImageFormat::Png
        && let Some(indices) = bare_indices(source, extent)?
    {
        return Ok(indices);
    }

    source.reader.rewind()?;
    let has_gamma =
        format == ImageFormat::Png && declares_gamma(png::Decoder::new(&mut source.reader).read_info()?.info());

    source.reader.rewind()?;
    let mut reader = ImageReader::with_format(&mut source.reader, format);
    reader.no_limits();
    let mut decoder = reader.into_decoder()?;
    let colour = decoder.color_type();
    let orientation = decoder.orientation().map_or(1, |orientation| orientation.to_exif());
    let bits = u32::from(colour.bytes_per_pixel() / colour.channel_count()) * 8;
    let stored_as = SampleType { kind: Kind::Unsigned, bits };
    let mut raster = Raster::new(extent, colour.has_color(), colour.has_alpha(), orientation.into(), stored_as)?;
    raster.annotations = Annotations::of_colours(decoder.icc_profile().ok().flatten(), has_gamma);
    let exif = decoder.exif_metadata().ok().flatten();
    let count = extent.pixels() * usize::from(colour.channel_count());
    if bits == 8 {
        let mut samples = zeroed::<u8>(count)?;
        decoder.read_image(&mut samples)?;
        raster.fill(extent, samples);
    } else {
        let mut samples = zeroed::<u16>(count)?;
        decoder.read_image(bytemuck::cast_slice_mut(&mut samples))?;
        raster.fill(extent, samples);
    }
    raster.kind = match format {
        ImageFormat::Png => FileKind::Png(png_chunks(source)?),
        ImageFormat::WebP => {
            let chunks = [(b"ICCP", &raster.annotations.colour_profile), (b"EXIF", &exif)];
            let field = |(name, bytes): (&[u8; 4], &Option<Vec<u8>>)| {
                Some(Field::new(u32::from_be_bytes(*name), bytes.as_ref()?))
            };
            FileKind::WebP(chunks.into_iter().filter_map(field).collect())
        }
        ImageFormat::Bmp => FileKind::Bmp,
        ImageFormat::Pnm => FileKind::Pnm,
        // A palette could not hold the new colours.
        _ => FileKind::Png(Vec::new()),
    };
    raster.lossy = format == ImageFormat::WebP && head.windows(4).any(|chunk| chunk == b"VP8 ");
    if format == ImageFormat::Pnm {
        source.reader.rewind()?;
        let maximum = PnmDecoder::new(&mut source.reader)?.header().maximal_sample() as f32;
        // The decoder stretches the file's own maximum to 8 or 16 bits and rounds. This takes the rounding out.
        raster.values.iter_mut().for_each(|value| *value = (*value * maximum).round() / maximum);
        raster.full_scale = maximum.into();
    }
    Ok(raster)
}

/// Those about colours, resolution and origin. Damage among them does not touch the pixels.
fn png_chunks(source: &mut Source) -> Parsed<Vec<Field>> {
    let kept = [b"cHRM", b"cICP", b"eXIf", b"gAMA", b"iCCP", b"iTXt", b"pHYs", b"sRGB", b"tEXt", b"tIME", b"zTXt"];
    let file = img_parts::png::Png::from_bytes(source.bytes(0, source.length)?.into());
    let chunks = file.iter().flat_map(|file| file.chunks()).filter(|chunk| kept.contains(&&chunk.kind()));
    Ok(chunks.map(|chunk| Field::new(u32::from_be_bytes(chunk.kind()), chunk.contents())).collect())
}

/// A linear file says 1, and one for a screen about 0.45.
fn declares_gamma(info: &png::Info) -> bool {
    info.gamma().is_some_and(|gamma| gamma.into_value() < 0.9)
}

/// The indices of a PNG whose palette is all black, as Pillow saves labels that were never given a palette.
fn bare_indices(source: &mut Source, extent: Extent) -> Parsed<Option<Raster>> {
    let mut reader = png::Decoder::new(&mut source.reader).read_info()?;
    let info = reader.info();
    let is_black = info.palette.as_ref().is_some_and(|palette| palette.iter().all(|&level| level == 0));
    if info.color_type != png::ColorType::Indexed || !is_black || info.trns.is_some() {
        return Ok(None);
    }
    let stored_as = SampleType { kind: Kind::Unsigned, bits: info.bit_depth as u32 };
    let (bits, row_bytes) = (stored_as.bits as usize, info.raw_row_length() - 1);
    let mut packed = zeroed(row_bytes * extent.height)?;
    reader.next_frame(&mut packed)?;
    let mut raster = Raster::new(extent, false, false, 1, stored_as)?;
    for (values, row) in raster.values.chunks_mut(extent.width).zip(packed.chunks(row_bytes)) {
        for (value, bit) in values.iter_mut().zip((0..).step_by(bits)) {
            let index = stored_as.number((row[bit / 8] >> (8 - bits - bit % 8)).into());
            *value = (index / stored_as.full_scale()) as f32;
        }
    }
    raster.notes.push(BLACK_PALETTE_NOTE.into());
    raster.kind = FileKind::Png(Vec::new());
    Ok(Some(raster))
}

/// The size below which a file cannot hold this many pixels.
fn least_bytes(format: ImageFormat, head: &[u8], pixels: u64) -> u64 {
    let byte = |offset: usize| u64::from(head.get(offset).copied().unwrap_or(0));
    let (png_bit_depth, bmp_is_run_length_coded) = (byte(24), matches!(byte(30), 1 | 2));
    match format {
        ImageFormat::Png => pixels * png_bit_depth / 8 / DEFLATE_RATIO,
        ImageFormat::Bmp if !bmp_is_run_length_coded => pixels / 8,
        ImageFormat::Pnm => pixels / 8,
        // Lossless WebP codes a flat image of any size in a few bytes.
        ImageFormat::WebP => 0,
        _ => pixels >> 14,
    }
}

fn is_animated(source: &mut Source, format: ImageFormat) -> Parsed<bool> {
    let reader = &mut source.reader;
    Ok(match format {
        ImageFormat::Png => PngDecoder::new(reader)?.is_apng()?,
        ImageFormat::WebP => WebPDecoder::new(reader)?.has_animation(),
        ImageFormat::Gif => {
            let mut decoder = GifDecoder::new(reader)?;
            decoder.set_limits(image::Limits::default())?;
            decoder.into_frames().take(2).collect::<Result<Vec<_>, _>>()?.len() > 1
        }
        _ => false,
    })
}
