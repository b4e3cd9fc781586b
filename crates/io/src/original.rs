//! What a file says beside its values, as far as the outputs repeat it. A share stores this as JSON.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use super::crop::Window;
use super::sample::SampleType;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Original {
    pub(super) kind: FileKind,
    pub(super) stored_as: SampleType,
    /// The number in the file that stands for white.
    pub(super) full_scale: f64,
    /// Before a channel was chosen.
    pub(super) has_colours: bool,
    /// The part that was read.
    pub window: Window,
    /// From one frame to the next.
    pub seconds: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum FileKind {
    /// With its ancillary chunks.
    Png(Vec<Field>),
    /// With its comments and application segments.
    Jpeg(Vec<Field>),
    /// With its `ICCP` and `EXIF` chunks.
    WebP(Vec<Field>),
    /// With its descriptive tags, whose numbers are little-endian.
    Tiff(Vec<Field>),
    Bmp,
    Pnm,
    Fits,
    Text,
    /// Also `.npz` and HDF5.
    #[default]
    Npy,
    Nifti(NiftiSpace),
    Mrc(MrcSpace),
    /// With the place of the first voxel across, down and deep, in the measure of the voxels.
    Zarr([f64; 3]),
}

/// A chunk, a segment or a tag.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Field {
    /// A chunk's four letters, a marker, or a tag's number with its type in the upper half.
    pub id: u32,
    base64: String,
}

impl Field {
    pub fn new(id: u32, bytes: &[u8]) -> Self {
        Self { id, base64: BASE64_STANDARD.encode(bytes) }
    }

    pub fn bytes(&self) -> Vec<u8> {
        BASE64_STANDARD.decode(&self.base64).unwrap_or_default()
    }
}

/// The fields of the header with like names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct NiftiSpace {
    pub qform_code: i16,
    pub sform_code: i16,
    pub quaternion: [f32; 3],
    pub offset: [f32; 3],
    pub rows: [[f32; 4]; 3],
    pub pixdim: [f32; 5],
    pub units: u8,
}

/// The same. Only `start` is in the order of the array, and the others in that of the cell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct MrcSpace {
    pub start: [i32; 3],
    pub origin: [f32; 3],
    pub angles: [f32; 3],
    /// For the columns, the rows and the sections: their axis of the cell, from 0.
    pub axes: [usize; 3],
}
