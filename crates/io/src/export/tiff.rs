//! Writing a TIFF, with its voxel size where ImageJ looks for it.

use std::io::{self, Seek, Write};
use std::path::Path;

use tiff::TiffResult;
use tiff::encoder::{Rational, TiffEncoder};
use tiff::tags::{PhotometricInterpretation, ResolutionUnit, SampleFormat, Tag, Type};

use super::{Layout, Samples};
use crate::original::Field;
use crate::sample::Kind;
use crate::sampling::Measure;
use crate::write::create;
use hld_gpu_base::Result;

const MICROMETRES_A_CENTIMETRE: f64 = 1e4;

/// The input's own `tags` go on the first page, and overrule the others.
pub(super) fn write(path: &Path, samples: Samples, sides: [usize; 5], layout: Layout, tags: &[Field]) -> Result<()> {
    create(path, |file| {
        encode(file, samples, sides, layout, tags).map_err(|error| match error {
            tiff::TiffError::IoError(cause) => cause,
            other => io::Error::other(other),
        })
    })
}

/// ImageJ reads the slices of a stack from one run of bytes, so all of them come before the first directory.
fn encode(
    file: impl Write + Seek,
    samples: Samples,
    sides: [usize; 5],
    layout: Layout,
    tags: &[Field],
) -> TiffResult<()> {
    let [frames, depth, height, width, channels] = sides;
    let (pages, page_values) = (frames * depth, height * width * channels);
    let page_bytes = (page_values * samples.size()) as u64;
    let (description, resolution) = calibration([frames, depth], channels > 1, layout);
    let colour = if channels > 1 { PhotometricInterpretation::RGB } else { PhotometricInterpretation::BlackIsZero };
    let format = match samples.stored_as.kind {
        Kind::Unsigned => SampleFormat::Uint,
        Kind::Signed => SampleFormat::Int,
        Kind::Float => SampleFormat::IEEEFP,
    };
    let mut encoder = TiffEncoder::new(file)?;
    let mut start = None;
    for index in 0..pages as u64 {
        let mut page = encoder.image_directory()?;
        for first in (0..samples.values.len()).step_by(width * channels).filter(|_| index == 0) {
            start.get_or_insert(page.write_data(&samples.native(first..first + width * channels)[..])?);
        }
        page.write_tag(Tag::ImageWidth, u32::try_from(width)?)?;
        page.write_tag(Tag::ImageLength, u32::try_from(height)?)?;
        page.write_tag(Tag::BitsPerSample, &[samples.stored_as.bits as u16; 3][..channels])?;
        page.write_tag(Tag::SampleFormat, &[format.to_u16(); 3][..channels])?;
        page.write_tag(Tag::SamplesPerPixel, channels as u16)?;
        page.write_tag(Tag::Compression, 1u16)?;
        page.write_tag(Tag::PhotometricInterpretation, colour.to_u16())?;
        page.write_tag(Tag::RowsPerStrip, u32::try_from(height)?)?;
        page.write_tag(Tag::StripOffsets, u32::try_from(start.unwrap_or(0) + index * page_bytes)?)?;
        page.write_tag(Tag::StripByteCounts, u32::try_from(page_bytes)?)?;
        let ([across, down], unit) = resolution;
        page.write_tag(Tag::XResolution, dots(across))?;
        page.write_tag(Tag::YResolution, dots(down))?;
        page.write_tag(Tag::ResolutionUnit, unit.to_u16())?;
        if index == 0 {
            description.iter().try_for_each(|text| page.write_tag(Tag::ImageDescription, text.as_str()))?;
            // ImageJ's unit goes with the resolution above.
            let is_free = |tag: &&Field| description.is_none() || ![270, 282, 283, 296].contains(&(tag.id as u16));
            for tag in tags.iter().filter(is_free) {
                let Some(kind) = Type::from_u16((tag.id >> 16) as u16) else { continue };
                let entry = page.write_entry_bytes(kind, &tag.bytes())?;
                page.extend_from(&tiff::Directory::from_iter([(Tag::from_u16_exhaustive(tag.id as u16), entry)]));
            }
        }
        page.finish()?;
    }
    Ok(())
}

/// ImageJ's description, and the sides of a pixel in the unit of the tags. ImageJ has no colour images of floats.
fn calibration(
    [frames, depth]: [usize; 2],
    is_colour: bool,
    layout: Layout,
) -> (Option<String>, ([f64; 2], ResolutionUnit)) {
    let sampling = layout.sampling;
    let sides = sampling.pixel.map_or([1.0; 2], |pixel| pixel.sides);
    let measure = sampling.pixel.map_or(Measure::Unnamed, |pixel| pixel.measure);
    if is_colour && measure == Measure::Micrometres {
        return (None, (sides.map(|side| side / MICROMETRES_A_CENTIMETRE), ResolutionUnit::Centimeter));
    }
    let mut entries = String::new();
    if frames * depth > 1 {
        entries += &format!("images={}\n", frames * depth);
        entries.extend((depth > 1).then(|| format!("slices={depth}\n")));
        entries.extend((frames > 1).then(|| format!("frames={frames}\nhyperstack=true\n")));
        entries += "loop=false\n";
        entries.extend(sampling.depth.filter(|_| depth > 1).map(|spacing| format!("spacing={spacing}\n")));
        entries.extend(layout.seconds().filter(|_| frames > 1).map(|seconds| format!("finterval={seconds}\n")));
    }
    entries.extend(measure.unit().filter(|_| !is_colour).map(|unit| format!("unit={unit}\n")));
    ((!entries.is_empty()).then(|| format!("ImageJ=1.11a\n{entries}")), (sides, ResolutionUnit::None))
}

/// Pixels to the unit. A decimal `side` stays exact.
fn dots(side: f64) -> Rational {
    let fits = |scale: &u32| side * f64::from(*scale) < f64::from(u32::MAX);
    let is_whole = |scale: &u32| (side * f64::from(*scale)).fract() == 0.0;
    let scales = || (0..=9).map(|digits| 10u32.pow(digits)).filter(fits);
    let scale = scales().find(is_whole).or(scales().next_back()).unwrap_or(1);
    Rational { n: scale, d: ((side * f64::from(scale)).round() as u32).max(1) }
}
