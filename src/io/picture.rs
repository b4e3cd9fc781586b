//! Images, signals and PSFs from a file of any format.

use std::path::Path;

use super::fault::{Fault, Parsed, refuse, require};
use super::npy::Npy;
use super::raster::Raster;
use super::sample::Depth;
use super::sampling::Sampling;
use super::source::{self, Format, Source};
use super::text::{Table, Wanted};
use super::units::{Units, counts};
use super::{fits, jpeg, photo, tiff};
use crate::{Array, Psf, Result};

const EXTENSIONS: &[&str] = &[
    "avif", "bmp", "fit", "fits", "fts", "fz", "gif", "heic", "jp2", "jpeg", "jpg", "jxl", "npy", "pam", "pbm", "pgm",
    "png", "pnm", "ppm", "tif", "tiff", "webp",
];

/// The widest integers whose whole range cameras use. Wider ones merely hold small counts.
const WIDEST_CAMERA: f64 = u16::MAX as f64;
/// The largest scaled value of a file whose counts are too small for its type.
const VANISHING: f32 = 1e-3;

/// A signal or an image as the sampler takes it.
#[derive(Clone, Debug)]
pub(crate) struct Picture {
    /// Of shape `[n]`, `[height, width]` or `[height, width, 3]`, with NaN in the holes.
    pub array: Array,
    pub depth: Depth,
    /// The counts of the file that a value of 1 stands for.
    pub full_scale: f64,
    /// That of a FITS file.
    pub header: Option<fits::Header>,
    pub sampling: Sampling,
    /// Warnings for the user.
    pub notes: Vec<String>,
}

impl Picture {
    pub(crate) fn in_units(mut self, units: Units) -> Self {
        let full_scale = self.full_scale;
        match units {
            Units::Raw if full_scale > 1.0 => {
                self.array.values_mut().iter_mut().for_each(|value| *value = counts(*value, full_scale));
                let depth = if full_scale > WIDEST_CAMERA { Depth::Float } else { Depth::Counts(full_scale as u16) };
                Self { depth, full_scale: 1.0, ..self }
            }
            Units::Raw | Units::Scaled => self,
        }
    }

    /// Says so if small counts in a wide type have been scaled to almost nothing.
    pub(crate) fn vanishing_counts(&self) -> Option<String> {
        if self.full_scale <= WIDEST_CAMERA {
            return None;
        }
        let largest = self.array.values().iter().fold(0f32, |largest, value| largest.max(value.abs()));
        (largest > 0.0 && largest < VANISHING)
            .then(|| format!("integers are divided by their type's maximum, so the largest value is {largest:.1e}"))
    }
}

/// A PSF, with what its file says about its pixels.
#[derive(Clone, Debug)]
pub(crate) struct Kernel {
    pub psf: Psf,
    pub sampling: Sampling,
}

impl From<Psf> for Kernel {
    fn from(psf: Psf) -> Self {
        Self { psf, sampling: Sampling::default() }
    }
}

/// The number of pages, which is 1 for all but a multi-page TIFF.
pub(crate) fn page_count(path: &Path) -> Result<usize> {
    if path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir()) {
        // Looking into a pipe would use it up.
        return Ok(1);
    }
    source::read(path, "", count_pages)
}

/// Reads one page, counted from 0.
pub(crate) fn read_page(path: &Path, page: usize) -> Result<Picture> {
    if !path.is_file() && page == 0 {
        return read_picture(path);
    }
    source::read(path, "", |source| into_picture(decode_page(source, page, Wanted::Picture)?))
}

/// Reads a file of one page.
pub(crate) fn read_picture(path: &Path) -> Result<Picture> {
    source::read(path, "", parse_picture)
}

/// Reads a blur kernel from an image or a table of numbers.
pub(crate) fn read_psf(path: &Path) -> Result<Kernel> {
    source::read(path, "PSF", parse_psf)
}

/// Reads a map of variances, which is never scaled by its own type.
pub(crate) fn read_variance(path: &Path) -> Result<Array> {
    source::read(path, "variance", parse_variance)
}

/// Whether a file in a folder is meant as an image or an array, even if it is damaged.
pub(crate) fn looks_readable(path: &Path) -> bool {
    // macOS keeps the attributes of `a.png` in `._a.png`.
    if !path.is_file() || path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._")) {
        return false;
    }
    let has_signature = |format| match format {
        Format::Photo(_) | Format::Jpeg | Format::Npy | Format::Fits | Format::Tiff => true,
        Format::Text => false,
    };
    has_image_extension(path) || source::read(path, "", Source::format).is_ok_and(has_signature)
}

fn has_image_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

fn count_pages(source: &mut Source) -> Parsed<usize> {
    match source.format()? {
        Format::Tiff => tiff::count_pages(source),
        Format::Photo(_) | Format::Jpeg | Format::Npy | Format::Fits | Format::Text => Ok(1),
    }
}

fn decode_page(source: &mut Source, page: usize, wanted: Wanted) -> Parsed<Raster> {
    match source.format()? {
        Format::Tiff => tiff::decode(source, page),
        Format::Photo(_) | Format::Jpeg | Format::Npy | Format::Fits | Format::Text if page > 0 => {
            refuse!("the file has only one page")
        }
        Format::Photo(format) => photo::decode(source, format),
        Format::Jpeg => jpeg::decode(source),
        Format::Npy => Npy::open(source)?.into_raster(),
        Format::Fits => fits::decode(source),
        Format::Text => Table::read(source, wanted)?.into_raster(wanted),
    }
}

/// Decodes a file that must have just one page.
pub(super) fn decode(source: &mut Source, wanted: Wanted) -> Parsed<Raster> {
    let pages = count_pages(source)?;
    require!(pages == 1, "the file has {pages} pages where one is needed; save the page to use by itself");
    decode_page(source, 0, wanted)
}

pub(super) fn parse_picture(source: &mut Source) -> Parsed<Picture> {
    into_picture(decode(source, Wanted::Picture)?)
}

pub(super) fn parse_variance(source: &mut Source) -> Parsed<Array> {
    Ok(parse_picture(source)?.in_units(Units::Raw).array)
}

fn into_picture(raster: Raster) -> Parsed<Picture> {
    let channels = raster.channels();
    let Raster { shape, mut values, opacity, stored_as, full_scale, header, sampling, mut notes, .. } = raster;
    for (pixel, _) in values.chunks_exact_mut(channels).zip(&opacity).filter(|(_, opacity)| **opacity == 0) {
        pixel.fill(f32::NAN);
    }
    let translucent = opacity.iter().filter(|opacity| (1..255).contains(*opacity)).count();
    if translucent > 0 {
        notes.push(format!(
            "{translucent} partly transparent pixels count as observed; only full transparency is a hole"
        ));
    }
    Ok(Picture { array: Array::new(&shape, values)?, depth: stored_as.depth(), full_scale, header, sampling, notes })
}

pub(super) fn parse_psf(source: &mut Source) -> Parsed<Kernel> {
    let raster = decode(source, Wanted::Grid)?;
    let channels = raster.channels();
    let mut weights: Vec<f32> =
        raster.values.chunks_exact(channels).map(|pixel| pixel.iter().sum::<f32>() / channels as f32).collect();
    // A kernel painted on a transparent layer is as bright as it looks on black.
    if raster.opacity.iter().any(|&opacity| opacity > 0) {
        weights.iter_mut().zip(&raster.opacity).for_each(|(weight, &opacity)| *weight *= f32::from(opacity) / 255.0);
    }
    if channels == 3 {
        require_one_kernel(&raster.values)?;
    }
    let kernel = Array::new(&raster.shape[..raster.shape.len().min(2)], weights)?;
    let psf = Psf::new(&kernel).map_err(|error| Fault(error.to_string()))?;
    Ok(Kernel { psf, sampling: raster.sampling })
}

/// Refuses colour channels that differ by more than a tint, as they do in a false-colour plot.
fn require_one_kernel(values: &[f32]) -> Parsed<()> {
    let mass = |channel: usize| values.iter().skip(channel).step_by(3).map(|&value| f64::from(value)).sum::<f64>();
    let masses = [mass(0), mass(1), mass(2)];
    let total: f64 = masses.iter().sum();
    let mut misfit = 0.0;
    for pixel in values.chunks_exact(3) {
        let sum = f64::from(pixel.iter().sum::<f32>());
        misfit += (0..3).map(|channel| (f64::from(pixel[channel]) - sum * masses[channel] / total).abs()).sum::<f64>();
    }
    if misfit > 0.1 * total.abs() {
        refuse!("its colour channels are different kernels; save one grey kernel, without a colour map");
    }
    Ok(())
}
