//! Reading and writing users' files.

mod buffer;
mod fault;
mod fits;
pub(crate) mod frame;
mod jpeg;
mod mask;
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
mod source;
#[cfg(test)]
mod tests;
mod text;
mod tiff;
mod units;
mod write;

pub(crate) use fits::{Header, Quantity, write_fits};
pub use mask::MaskRule;
pub(crate) use mask::read_mask;
pub(crate) use observation::{Aids, Observation, has_holes};
pub(crate) use picture::{
    Kernel, Picture, looks_readable, page_count, read_page, read_picture, read_psf, read_variance,
};
pub(crate) use regression::{Design, read_array_frame, read_frame, read_groups, read_response, read_response_column};
pub(crate) use sample::Depth;
pub use units::Units;
pub(crate) use write::{write_csv, write_npy, write_tiff};
