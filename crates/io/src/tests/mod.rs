//! Tests of the readers and writers, on files that the tests make.

mod arrays;
mod conventions;
mod damage;
mod instruments;
mod make;
mod masks;
mod packed_fits;
mod photos;
mod pixel_scales;
mod stacks;
mod tables;
mod tiff_maker;
mod tiffs;
mod writers;

use std::fmt::Debug;

use super::fault::Parsed;
use super::source::Source;
use super::{Picture, Selection, mask, picture};

fn parse_picture(source: &mut Source) -> Parsed<Picture> {
    picture::parse_picture(source, &Selection::default())
}

fn parse_psf(source: &mut Source) -> Parsed<picture::Kernel> {
    picture::parse_psf(source, &Selection::default())
}

fn parse_mask(source: &mut Source) -> Parsed<mask::Mask> {
    mask::parse_mask(source, &Selection::default())
}

fn read_picture(path: &std::path::Path) -> hld_gpu_base::Result<Picture> {
    picture::read_picture(path, &Selection::default())
}

fn parse<T>(parser: fn(&mut Source) -> Parsed<T>, bytes: impl AsRef<[u8]>) -> Parsed<T> {
    parser(&mut Source::from_bytes(bytes.as_ref().to_vec()))
}

#[track_caller]
fn picture(bytes: impl AsRef<[u8]>) -> Picture {
    parse(parse_picture, bytes).unwrap()
}

#[track_caller]
fn assert_refused<T: Debug>(outcome: Parsed<T>, words: &str) {
    let message = outcome.expect_err(words).0;
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

#[track_caller]
fn assert_picture_refused(bytes: impl AsRef<[u8]>, words: &str) {
    assert_refused(parse(parse_picture, bytes), words);
}

/// Holds a picture to a shape and to values, of which NaN must match NaN.
#[track_caller]
fn assert_near(picture: &Picture, shape: &[usize], expected: &[f32], tolerance: f32) {
    assert_eq!((picture.array.shape(), picture.array.values().len()), (shape, expected.len()));
    for (index, (got, expected)) in picture.array.values().iter().zip(expected).enumerate() {
        let agree = (got - expected).abs() <= tolerance || (got.is_nan() && expected.is_nan());
        assert!(agree, "value {index} is {got}, not {expected}");
    }
}

#[track_caller]
fn assert_reads(bytes: impl AsRef<[u8]>, shape: &[usize], expected: &[f32]) {
    assert_near(&picture(bytes), shape, expected, 1e-7);
}

fn scaled(bytes: &[u8]) -> Vec<f32> {
    bytes.iter().map(|&byte| f32::from(byte) / 255.0).collect()
}
