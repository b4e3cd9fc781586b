//! From users' files to a problem. The crate `hld-gpu-io` has the formats themselves.

pub(crate) mod design;
mod geometry;
mod linear;
pub(crate) mod memory;
mod observation;
mod offsets;
mod reading;
mod regions;
pub(crate) mod scan;
mod simulation;
mod sources;

pub use geometry::Geometry;
pub(crate) use geometry::{Kernel, Microscope, read_psf};
pub(crate) use hld_gpu_io::catalogue::read_catalogue;
pub(crate) use hld_gpu_io::export;
pub(crate) use hld_gpu_io::labels::read_drawing;
pub(crate) use hld_gpu_io::mask::read_mask;
pub(crate) use hld_gpu_io::matrix::{read_data, read_matrix};
pub(crate) use hld_gpu_io::picture::{groups, looks_readable, read_picture, read_slices, read_variance, survey};
pub(crate) use hld_gpu_io::regression::{
    read_array_frame, read_frame, read_groups, read_response, read_response_column,
};
pub(crate) use hld_gpu_io::source::is_zarr;
pub(crate) use hld_gpu_io::{
    Axis, Cell, Depth, Group, Header, Joining, Picture, Quantity, Sampling, Selection, Stack, frame, write_complex_npy,
    write_csv, write_fits, write_npy, write_table,
};
pub(crate) use hld_gpu_io::{Crop, Original, Window};
pub use hld_gpu_io::{MaskRule, Units};
pub(crate) use linear::{of_matrix, of_spectrum};
pub(crate) use observation::{Aids, Observation, has_holes, one_below_another};
pub(crate) use offsets::read_offsets;
pub use reading::Reading;
pub use regions::Measuring;
pub(crate) use simulation::{Simulated, peak};
pub(crate) use sources::{Listing, locate};
