//! The file formats of `hld-gpu`: from users' files to arrays and tables, and back. Nothing here is promised.

mod annotations;
mod arrays;
mod buffer;
pub mod catalogue;
mod crop;
pub mod export;
pub mod fault;
mod fits;
pub mod frame;
mod jpeg;
pub mod labels;
pub mod mask;
pub mod matrix;
mod npy;
mod npy_header;
mod original;
mod photo;
pub mod picture;
mod raster;
pub mod regression;
pub mod roi;
mod sample;
pub mod sampling;
pub mod source;
pub mod srgb;
mod stack;
#[cfg(test)]
mod tests;
mod text;
mod tiff;
mod units;
mod votable;
mod write;

pub use annotations::Annotations;
pub use crop::{Crop, Window};
pub use fits::{Header, Quantity, Sky, write_fits};
pub use mask::MaskRule;
pub use original::Original;
pub use picture::Picture;
pub use sample::Depth;
pub use sampling::Sampling;
pub use stack::{Axis, Group, Joining, Selection, Stack};
pub use units::Units;
pub use write::{Cell, write_complex_npy, write_csv, write_npy, write_table};
