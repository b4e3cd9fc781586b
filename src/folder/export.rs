//! Writes maps in the chosen format, and the restored picture in that of the input.

use std::path::Path;

use hld_gpu_io::srgb;

use super::Folder;
use super::names::{self, Format};
use crate::api::shape;
use crate::io::export::{self, Layout};
use crate::{Array, Result, io};

/// All but the format are of the data.
#[derive(Clone, Copy, Default)]
pub(crate) struct Export<'a> {
    pub(crate) format: Format,
    /// The units of the input that a value of 1 stands for. Only FITS goes back to them.
    pub(crate) full_scale: Option<f64>,
    pub(crate) header: Option<&'a io::Header>,
    pub(crate) sampling: io::Sampling,
    pub(crate) original: Option<&'a io::Original>,
    /// Whether they were decoded from sRGB.
    pub(crate) is_linearised: bool,
    pub(crate) is_film: bool,
    /// That of combined frames.
    pub(crate) upscale: Option<usize>,
}

impl<'a> Export<'a> {
    /// For a map that is `upscale` times finer than the data.
    pub(super) fn layout(&self, upscale: usize) -> Layout<'a> {
        Layout { sampling: self.sampling.finer(upscale), upscale, original: self.original, is_film: self.is_film }
    }

    pub(super) fn write(&self, folder: &Path, stem: &str, map: &Array, upscale: usize) -> Result<()> {
        self.format.written().try_for_each(|format| Self { format, ..*self }.write_one(folder, stem, map, upscale))
    }

    fn write_one(&self, folder: &Path, stem: &str, map: &Array, upscale: usize) -> Result<()> {
        let (path, layout) = (folder.join(self.format.file(stem)), self.layout(upscale));
        // The data of a reconstruction need be no image. Their other axes then lie along its rows.
        let flat;
        let map = match *map.shape() {
            [_] | [_, _] | [_, _, 3] => map,
            _ if self.format == Format::Npy || self.is_film || shape::is_volume(map.shape()) => map,
            ref sides => {
                let rows = sides.first().copied().unwrap_or(1);
                flat = map.clone().reshaped(&[rows, map.values().len() / rows])?;
                &flat
            }
        };
        match self.format {
            Format::Npy => io::write_npy(&path, map),
            Format::Tiff => export::write_tiff(&path, map, layout),
            Format::Nifti => export::write_nifti(&path, map, layout),
            Format::Mrc => export::write_mrc(&path, map, layout),
            Format::Zarr => export::write_zarr(&path, map, layout),
            Format::Fits => {
                let (is_ratio, full_scale) = (names::RATIOS.contains(&stem), self.full_scale.unwrap_or(1.0));
                let quantity = if is_ratio { io::Quantity::Ratio } else { io::Quantity::Data { full_scale } };
                io::write_fits(&path, stem, map, quantity, self.header.map(|own| own.finer(upscale)).as_ref(), layout)
            }
        }
    }

    /// Stages it, if the data came from a file. Returns a warning if a file of the user's has its name.
    pub(super) fn write_restored(&self, folder: &Folder, mut picture: Array, upscale: usize) -> Result<Option<String>> {
        let Some(original) = self.original else { return Ok(None) };
        let name = export::restored_name(original, &picture.shape()[usize::from(self.is_film)..], self.is_film);
        if !folder.may_write(&name) {
            return Ok(Some(format!(
                "{name} was not written, since the folder holds a file of that name that no result lists"
            )));
        }
        if self.is_linearised {
            picture.values_mut().iter_mut().for_each(|value| *value = srgb::from_linear((*value).into()) as f32);
        }
        let is_in_counts = !self.is_linearised && self.full_scale == Some(1.0);
        let header = self.header.map(|own| own.finer(upscale));
        let path = folder.stage().join(name);
        export::write_restored(&path, (&picture, is_in_counts), (original, header.as_ref()), self.layout(upscale))
            .map(|()| None)
    }
}
