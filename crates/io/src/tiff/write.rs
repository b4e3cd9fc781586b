//! Writing a map as a TIFF of `float32`, with its voxel size where ImageJ looks for it.

use std::io::{self, Seek, Write};
use std::path::Path;

use tiff::TiffResult;
use tiff::encoder::{Rational, TiffEncoder};
use tiff::tags::{PhotometricInterpretation, ResolutionUnit, SampleFormat, Tag};

use crate::sampling::{Measure, Sampling};
use crate::write::create;
use hld_gpu_base::shape;
use hld_gpu_base::{Array, Error, Result};

const MICROMETRES_A_CENTIMETRE: f64 = 1e4;

/// Uncompressed: grey, RGB, or a page for each slice. A signal becomes one row.
pub fn write_tiff(path: &Path, array: &Array, sampling: Sampling) -> Result<()> {
    let sides = match *array.shape() {
        [width] => [1, 1, width, 1],
        [height, width] => [1, height, width, 1],
        [height, width, 3] => [1, height, width, 3],
        [depth, height, width] if shape::is_volume(array.shape()) => [depth, height, width, 1],
        _ => return Err(Error::Data(format!("{}: shape {:?} does not fit a TIFF", path.display(), array.shape()))),
    };
    create(path, |file| {
        encode(file, array.values(), sides, sampling).map_err(|error| match error {
            tiff::TiffError::IoError(cause) => cause,
            other => io::Error::other(other),
        })
    })
}

/// ImageJ reads the slices of a stack from one run of bytes, so all of them come before the first directory.
fn encode(file: impl Write + Seek, values: &[f32], sides: [usize; 4], sampling: Sampling) -> TiffResult<()> {
    let [depth, height, width, channels] = sides;
    let slice_bytes = (size_of_val(values) / depth) as u64;
    let (description, resolution) = calibration(depth, channels > 1, sampling);
    let colour = if channels > 1 { PhotometricInterpretation::RGB } else { PhotometricInterpretation::BlackIsZero };
    let mut encoder = TiffEncoder::new(file)?;
    let mut start = 0;
    for slice in 0..depth as u64 {
        let mut page = encoder.image_directory()?;
        if slice == 0 {
            start = page.write_data(values)?;
            description.iter().try_for_each(|text| page.write_tag(Tag::ImageDescription, text.as_str()))?;
        }
        page.write_tag(Tag::ImageWidth, u32::try_from(width)?)?;
        page.write_tag(Tag::ImageLength, u32::try_from(height)?)?;
        page.write_tag(Tag::BitsPerSample, &[32u16; 3][..channels])?;
        page.write_tag(Tag::SampleFormat, &[SampleFormat::IEEEFP.to_u16(); 3][..channels])?;
        page.write_tag(Tag::SamplesPerPixel, channels as u16)?;
        page.write_tag(Tag::Compression, 1u16)?;
        page.write_tag(Tag::PhotometricInterpretation, colour.to_u16())?;
        page.write_tag(Tag::RowsPerStrip, u32::try_from(height)?)?;
        page.write_tag(Tag::StripOffsets, u32::try_from(start + slice * slice_bytes)?)?;
        page.write_tag(Tag::StripByteCounts, u32::try_from(slice_bytes)?)?;
        let ([across, down], unit) = resolution;
        page.write_tag(Tag::XResolution, dots(across))?;
        page.write_tag(Tag::YResolution, dots(down))?;
        page.write_tag(Tag::ResolutionUnit, unit.to_u16())?;
        page.finish()?;
    }
    Ok(())
}

/// ImageJ's description, and the sides of a pixel in the unit of the tags. ImageJ has no colour images of floats.
fn calibration(depth: usize, is_colour: bool, sampling: Sampling) -> (Option<String>, ([f64; 2], ResolutionUnit)) {
    let sides = sampling.pixel.map_or([1.0; 2], |pixel| pixel.sides);
    let measure = sampling.pixel.map_or(Measure::Unnamed, |pixel| pixel.measure);
    if is_colour && measure == Measure::Micrometres {
        return (None, (sides.map(|side| side / MICROMETRES_A_CENTIMETRE), ResolutionUnit::Centimeter));
    }
    let mut entries = String::new();
    if depth > 1 {
        entries += &format!("images={depth}\nslices={depth}\nloop=false\n");
        entries.extend(sampling.depth.map(|spacing| format!("spacing={spacing}\n")));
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
