//! Reading and writing users' files.

mod buffer;
mod fault;
mod fits;
pub(crate) mod frame;
mod geometry;
mod jpeg;
mod labels;
mod mask;
mod matrix;
pub(crate) mod memory;
mod npy;
mod npy_header;
mod observation;
mod photo;
mod picture;
mod raster;
mod regression;
mod sample;
mod sampling;
mod simulation;
mod source;
mod stack;
#[cfg(test)]
mod tests;
mod text;
mod tiff;
mod units;
mod write;

pub(crate) use fits::{Header, Quantity, write_fits};
pub use geometry::Geometry;
pub(crate) use geometry::Microscope;
pub(crate) use labels::read_labels;
pub use mask::MaskRule;
pub(crate) use mask::read_mask;
pub(crate) use matrix::{read_data, read_matrix};
pub(crate) use observation::{Aids, Observation, has_holes};
pub(crate) use picture::{Picture, groups, looks_readable, read_picture, read_psf, read_variance};
pub(crate) use regression::{Design, read_array_frame, read_frame, read_groups, read_response, read_response_column};
pub(crate) use sample::Depth;
pub(crate) use sampling::Sampling;
pub(crate) use simulation::{Simulated, peak};
pub(crate) use stack::{Axis, Group, Joining, Selection};
pub(crate) use tiff::write_tiff;
pub use units::Units;
pub(crate) use write::{write_csv, write_npy, write_table};
