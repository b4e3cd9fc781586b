//! Reading and writing users' files.

mod fault;
mod fits;
pub(crate) mod frame;
mod jpeg;
mod mask;
pub(crate) mod memory;
mod npy;
mod npy_header;
mod photo;
mod picture;
mod raster;
mod regression;
mod sample;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod tiff;
mod write;

pub(crate) use mask::{Mask, read_mask};
pub(crate) use picture::{Picture, looks_readable, page_count, read_page, read_picture, read_psf};
pub(crate) use regression::{Design, read_array_frame, read_frame, read_groups, read_response, read_response_column};
pub(crate) use sample::Depth;
pub(crate) use write::{write_csv, write_npy, write_tiff};
