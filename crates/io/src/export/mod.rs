//! Writing maps, and the restored picture, with the geometry of the input.

mod mrc;
mod nifti;
mod photo;
mod restored;
mod tiff;
mod zarr;

use std::path::Path;

pub use restored::{restored_name, write_restored};
pub use zarr::ZarrImage;

use crate::original::{FileKind, Original};
use crate::sample::SampleType;
use crate::sampling::Sampling;
use hld_gpu_base::{Array, Error, Result, shape};

/// Where the values of a map lie.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    /// That of the map, which is `upscale` times finer than the data.
    pub sampling: Sampling,
    pub upscale: usize,
    pub original: Option<&'a Original>,
    /// Whether its first axis is time.
    pub is_film: bool,
}

impl From<Sampling> for Layout<'_> {
    fn from(sampling: Sampling) -> Self {
        Self { sampling, upscale: 1, original: None, is_film: false }
    }
}

impl Layout<'_> {
    /// Frames, slices, rows, columns and channels. A signal is one row.
    fn sides(&self, path: &Path, shape: &[usize]) -> Result<[usize; 5]> {
        let (frames, own) = shape.split_first().filter(|_| self.is_film).unwrap_or((&1, shape));
        Ok(match *own {
            [width] => [*frames, 1, 1, width, 1],
            [height, width] => [*frames, 1, height, width, 1],
            [height, width, 3] => [*frames, 1, height, width, 3],
            [depth, height, width] if shape::is_volume(own) => [*frames, depth, height, width, 1],
            _ => return Err(Error::Data(format!("{}: shape {shape:?} does not fit this format", path.display()))),
        })
    }

    fn kind(&self) -> Option<&FileKind> {
        self.original.map(|original| &original.kind)
    }

    fn seconds(&self) -> Option<f64> {
        self.original?.seconds
    }

    /// The side of a voxel across, down and deep, in the voxels of the input's file.
    fn steps(&self) -> [f64; 3] {
        [self.upscale, self.upscale, 1].map(|finer| (finer as f64).recip())
    }

    /// The middle of the first voxel, in the same terms.
    fn start(&self) -> [f64; 3] {
        let corner = self.original.map_or([0; 3], |original| original.window.corner());
        [0, 1, 2].map(|axis| corner[2 - axis] as f64 + (self.steps()[axis] - 1.0) / 2.0)
    }

    /// The side of a voxel across, down and deep, in the measure of the sampling. Without one it is the step.
    fn voxel(&self) -> [f64; 3] {
        let [across, down] = self.sampling.pixel.map_or([self.steps()[0]; 2], |pixel| pixel.sides);
        [across, down, self.sampling.depth.unwrap_or(1.0)]
    }

    /// The middle of the first voxel in that measure.
    fn place(&self) -> [f64; 3] {
        let shift = if let Some(FileKind::Zarr(shift)) = self.kind() { *shift } else { [0.0; 3] };
        [0, 1, 2].map(|axis| shift[axis] + self.start()[axis] / self.steps()[axis] * self.voxel()[axis])
    }
}

/// Values as a file is to store them.
#[derive(Clone, Copy)]
pub(crate) struct Samples<'a> {
    pub values: &'a [f32],
    /// Of whole bytes.
    pub stored_as: SampleType,
    /// The number in the file that a value of 1 stands for.
    pub factor: f64,
}

impl<'a> Samples<'a> {
    pub fn floats(map: &'a Array) -> Self {
        Self { values: map.values(), stored_as: SampleType::SINGLE, factor: 1.0 }
    }

    pub fn size(self) -> usize {
        self.stored_as.bits as usize / 8
    }

    /// The bytes of the values with these `indices`.
    pub fn bytes(self, indices: impl Iterator<Item = usize>, big_endian: bool) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(indices.size_hint().0 * self.size());
        for index in indices {
            let word = self.stored_as.word(f64::from(self.values[index]) * self.factor);
            match big_endian {
                true => bytes.extend(&word.to_be_bytes()[8 - self.size()..]),
                false => bytes.extend(&word.to_le_bytes()[..self.size()]),
            }
        }
        bytes
    }

    fn native(self, indices: impl Iterator<Item = usize>) -> Vec<u8> {
        self.bytes(indices, cfg!(target_endian = "big"))
    }

    /// The indices of one colour after another.
    pub fn planar(self, channels: usize) -> impl Iterator<Item = usize> + use<> {
        let count = self.values.len();
        (0..channels).flat_map(move |channel| (channel..count).step_by(channels))
    }
}

/// Uncompressed: grey, RGB, or a page for each slice and frame.
pub fn write_tiff(path: &Path, map: &Array, layout: Layout) -> Result<()> {
    tiff::write(path, Samples::floats(map), layout.sides(path, map.shape())?, layout, &[])
}

/// Colours lie along the fifth axis.
pub fn write_nifti(path: &Path, map: &Array, layout: Layout) -> Result<()> {
    nifti::write(path, Samples::floats(map), layout.sides(path, map.shape())?, layout)
}

/// Colours become a stack of three images.
pub fn write_mrc(path: &Path, map: &Array, layout: Layout) -> Result<()> {
    mrc::write(path, Samples::floats(map), layout.sides(path, map.shape())?, layout)
}

pub fn write_zarr(path: &Path, map: &Array, layout: Layout) -> Result<()> {
    zarr::write(path, Samples::floats(map), map.shape(), layout)
}

fn unwritten<E: ToString>(path: &Path) -> impl Fn(E) -> Error {
    |cause| Error::file(&*path)(std::io::Error::other(cause.to_string()))
}
