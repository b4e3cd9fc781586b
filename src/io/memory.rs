//! The same readers for a `.npy` file held in memory. Errors begin with the array's role.

use super::fault::Parsed;
use super::source::Source;
use super::{Design, Mask, Picture, mask, picture, regression};
use crate::api::failure;
use crate::api::message::Message;
use crate::{Array, Error, Psf, Result};

fn read<T>(role: &str, npy: Vec<u8>, parse: fn(&mut Source) -> Parsed<T>) -> Result<T> {
    parse(&mut Source::from_bytes(npy)).map_err(|fault| Error::Data(format!("{role}: {}", fault.0)))
}

/// A signal or an image, scaled and with NaN in the holes, and the warnings about it.
pub fn read_image(role: &str, npy: Vec<u8>) -> Result<(Array, Vec<String>)> {
    read(role, npy, picture::parse_picture).map(|Picture { array, notes, .. }| (array, notes))
}

/// Cuts the holes of a mask into `image`, and returns notes on how the mask was understood.
pub fn apply_mask(npy: Vec<u8>, image: &mut Array, invert: bool) -> failure::Result<Vec<Message>> {
    let mask: Mask = read("mask", npy, mask::parse_mask)?;
    mask.apply(image, invert).map(|()| mask.notes)
}

/// A blur kernel.
pub fn read_psf(npy: Vec<u8>) -> Result<Psf> {
    read("psf", npy, picture::parse_psf)
}

/// The matrix of a regression, unscaled.
pub fn read_design(npy: Vec<u8>) -> Result<Array> {
    read("design", npy, regression::parse_design).map(|Design { matrix, .. }| matrix)
}

/// One row or column of numbers, unscaled.
pub fn read_line(role: &str, npy: Vec<u8>) -> Result<Array> {
    read(role, npy, regression::parse_response)
}
