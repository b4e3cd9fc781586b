//! From users' files to a problem. The crate `hld-gpu-io` has the formats themselves.

pub(crate) mod design;
mod geometry;
mod linear;
pub(crate) mod memory;
mod observation;
mod reading;
mod regions;
mod simulation;

pub use geometry::Geometry;
pub(crate) use geometry::{Kernel, Microscope, read_psf};
pub(crate) use hld_gpu_io::labels::read_labels;
pub(crate) use hld_gpu_io::mask::read_mask;
pub(crate) use hld_gpu_io::matrix::{read_data, read_matrix};
pub(crate) use hld_gpu_io::picture::{groups, looks_readable, read_picture, read_slices, read_variance};
pub(crate) use hld_gpu_io::regression::{
    read_array_frame, read_frame, read_groups, read_response, read_response_column,
};
pub(crate) use hld_gpu_io::{
    Axis, Cell, Depth, Group, Header, Joining, Picture, Quantity, Sampling, Selection, Stack, frame, write_csv,
    write_fits, write_npy, write_table, write_tiff,
};
pub use hld_gpu_io::{MaskRule, Units};
pub(crate) use linear::{of_matrix, of_spectrum};
pub(crate) use observation::{Aids, Observation, has_holes};
pub use reading::Reading;
pub(crate) use regions::labels_for_maps;
pub(crate) use simulation::{Simulated, peak};
