//! `restored.EXT`: a picture in the format, the depth and the metadata of the input.

use std::io::Write;
use std::path::Path;

use super::photo::Photo;
use super::{Layout, Samples, mrc, nifti, tiff, unwritten, zarr};
use crate::fits::{self, Header};
use crate::npy_header;
use crate::original::{Field, FileKind, Original};
use crate::sample::{Kind, SampleType, word};
use crate::write::create;
use hld_gpu_base::{Array, Error, Result, shape};

const PROFILE_TAG: u16 = 34675;
/// Those of GeoTIFF, which hold only for the whole grid.
const MAP_TAGS: [u16; 6] = [33550, 33922, 34264, 34735, 34736, 34737];

impl Original {
    /// A TIFF stands in for a format that holds no stack.
    fn kind_for(&self, shape: &[usize], is_film: bool) -> FileKind {
        let is_stack = is_film || shape::is_volume(shape);
        match self.kind {
            FileKind::Png(_) | FileKind::Jpeg(_) | FileKind::WebP(_) | FileKind::Bmp | FileKind::Pnm if is_stack => {
                FileKind::Tiff(Vec::new())
            }
            FileKind::Text if is_stack => FileKind::Npy,
            ref own => own.clone(),
        }
    }
}

/// For a picture of this `shape`.
pub fn restored_name(original: &Original, shape: &[usize], is_film: bool) -> String {
    let ending = match original.kind_for(shape, is_film) {
        FileKind::Png(_) => "png",
        FileKind::Jpeg(_) => "jpg",
        FileKind::WebP(_) => "webp",
        FileKind::Tiff(_) => "tif",
        FileKind::Bmp => "bmp",
        FileKind::Pnm if shape::is_colour(shape) => "ppm",
        FileKind::Pnm => "pgm",
        FileKind::Fits => "fits",
        FileKind::Text => "csv",
        FileKind::Npy => "npy",
        FileKind::Nifti(_) => "nii.gz",
        FileKind::Mrc(_) => "mrc",
        FileKind::Zarr(_) => "ome.zarr",
    };
    format!("restored.{ending}")
}

/// `is_in_counts` says that the `picture` is not on the scale from 0 to 1. Values beyond the file's type are clipped.
pub fn write_restored(
    path: &Path,
    (picture, is_in_counts): (&Array, bool),
    (original, header): (&Original, Option<&Header>),
    layout: Layout,
) -> Result<()> {
    let sides @ [.., height, width, channels] = layout.sides(path, picture.shape())?;
    let kind = original.kind_for(picture.shape(), layout.is_film);
    let SampleType { kind: number, bits } = original.stored_as;
    let bits = if kind == FileKind::Pnm { if original.full_scale > 255.0 { 16 } else { 8 } } else { bits };
    let least = if number == Kind::Float { 32 } else { 8 };
    let stored_as = SampleType { kind: number, bits: bits.clamp(least, 64).next_power_of_two() };
    // Counts of under a byte would look black in one.
    let white = if bits < 8 { stored_as.full_scale() } else { original.full_scale };
    let factor = if is_in_counts { white / original.full_scale } else { white };
    let samples = Samples { values: picture.values(), stored_as, factor };
    let photo = Photo { samples, sides: [height, width, channels], upscale: layout.upscale };
    // A profile names the colours that it is for at this place.
    let suits = |profile: &[u8]| profile.get(16..20) == Some(if channels == 3 { b"RGB " } else { b"GRAY" });

    let encoded = match kind {
        FileKind::Png(mut chunks) => {
            chunks.retain(|chunk| &chunk.id.to_be_bytes() != b"iCCP" || original.has_colours == (channels == 3));
            photo.png(&chunks)
        }
        FileKind::Jpeg(segments) => {
            let profile = segments.iter().find(|segment| segment.id == 0xE2).map(Field::bytes);
            photo.jpeg(&segments, profile.is_some_and(|profile| profile.get(14..).is_some_and(suits)))
        }
        FileKind::WebP(chunks) => photo.webp(&chunks),
        FileKind::Bmp => photo.bmp(),
        FileKind::Pnm => Ok(photo.pnm(white)),
        FileKind::Tiff(mut tags) => {
            let is_moved = layout.upscale > 1 || !original.window.is_all();
            tags.retain(|tag| match tag.id as u16 {
                PROFILE_TAG => suits(&tag.bytes()),
                number => !(is_moved && MAP_TAGS.contains(&number)),
            });
            tags.iter_mut()
                .filter(|tag| [282, 283].contains(&(tag.id as u16)))
                .for_each(|tag| refine(tag, layout.upscale));
            return tiff::write(path, samples, sides, layout, &tags);
        }
        FileKind::Fits => {
            return fits::write_samples(path, ("restored", picture.shape()), (samples, true), header, layout);
        }
        FileKind::Nifti(_) => return nifti::write(path, samples, sides, layout),
        FileKind::Mrc(_) => return mrc::write(path, samples, sides, layout),
        FileKind::Zarr(_) => return zarr::write(path, samples, picture.shape(), layout),
        FileKind::Npy => {
            let shape = picture.shape().iter().map(|&side| side as u64).collect();
            let head = npy_header::Header { descr: stored_as.numpy(), fortran_order: false, shape }.to_bytes();
            let mut rows =
                (0..samples.values.len()).step_by(width).map(|first| samples.bytes(first..first + width, false));
            return create(path, |file| {
                file.write_all(&head).and_then(|()| rows.try_for_each(|row| file.write_all(&row)))
            });
        }
        FileKind::Text => {
            let line = |row: &[f32]| row.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(",") + "\n";
            Ok(picture
                .values()
                .chunks(if height == 1 { 1 } else { width })
                .flat_map(|row| line(row).into_bytes())
                .collect())
        }
    };
    std::fs::write(path, encoded.map_err(unwritten(path))?).map_err(Error::file(path))
}

/// Multiplies the fraction in a tag.
fn refine(tag: &mut Field, factor: usize) {
    let mut bytes = tag.bytes();
    if let Some(numerator) = bytes.get_mut(..4) {
        let finer = u32::try_from(word(numerator, false) * factor as u64).unwrap_or(u32::MAX);
        numerator.copy_from_slice(&finer.to_le_bytes());
    }
    *tag = Field::new(tag.id, &bytes);
}
