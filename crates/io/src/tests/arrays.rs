//! NumPy arrays, FITS images and PSFs.

use super::make::{fits, float_npy, npy};
use super::*;
use crate::regression::{parse_design, parse_groups, parse_response};
use crate::{Depth, Units};

const NAN: f32 = f32::NAN;
const SIX: [f32; 6] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
const NO_IMAGE: &str = "SIMPLE=T BITPIX=8 NAXIS=0";

fn short_fits(cards: &str, samples: [i16; 2]) -> Vec<u8> {
    fits(&format!("SIMPLE=T BITPIX=16 NAXIS=2 NAXIS1=2 NAXIS2=1 {cards}"), samples.map(i16::to_be_bytes).as_flattened())
}

fn fits_with_extensions() -> Vec<u8> {
    let table = fits("XTENSION='BINTABLE' BITPIX=8 NAXIS=2 NAXIS1=4 NAXIS2=700 PCOUNT=100", &[0; 2900]);
    let cards = "XTENSION='IMAGE' BITPIX=-32 NAXIS=3 NAXIS1=3 NAXIS2=2 NAXIS3=1 EXTNAME='SCI'";
    let image = fits(cards, SIX.map(f32::to_be_bytes).as_flattened());
    [fits(NO_IMAGE, &[]), table, image.clone(), image].concat()
}

pub fn specimens() -> Vec<Vec<u8>> {
    let scaled = short_fits("BSCALE=2 BZERO=1 BLANK=7", [1, 7]);
    vec![float_npy("(2, 3)", &SIX), npy("'>i2'", true, "(1, 2, 4)", &[1; 16]), scaled, fits_with_extensions()]
}

#[test]
fn npy_of_each_real_type_is_read_in_either_byte_order() {
    let cases: [(&str, &[u8], f32); 10] = [
        ("b1", &[1], 1.0),
        ("u1", &[51], 0.2),
        ("i1", &[0x81], -1.0),
        ("u2", &[0x00, 0x01], 1.0 / 65535.0),
        ("i4", &[0xC0, 0, 0, 0], -0.5),
        ("u8", &[0x40, 0, 0, 0, 0, 0, 0, 0], 0.25),
        ("f2", &[0xC1, 0x00], -2.5),
        ("f4", &NAN.to_be_bytes(), NAN),
        ("f8", &4096.5f64.to_be_bytes(), 4096.5),
        ("f16", &[0, 0, 0, 0, 0, 0, 0xC0, 0x00, 0xA0, 0, 0, 0, 0, 0, 0, 0], -2.5),
    ];
    for (name, bytes, expected) in cases {
        let reversed: Vec<u8> = bytes.iter().rev().copied().collect();
        assert_reads(npy(&format!("'>{name}'"), false, "(1,)", bytes), &[1], &[expected]);
        assert_reads(npy(&format!("'<{name}'"), false, "(1,)", &reversed), &[1], &[expected]);
    }
}

#[test]
fn fortran_order_is_undone() {
    assert_reads(npy("'|u1'", true, "(2, 3)", &[1, 4, 2, 5, 3, 6]), &[2, 3], &scaled(&[1, 2, 3, 4, 5, 6]));
    let planes = [0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11];
    assert_reads(npy("'|u1'", true, "(2, 2, 3)", &planes), &[2, 2, 3], &scaled(&(0..12).collect::<Vec<_>>()));
}

#[test]
fn spare_axes_are_dropped_and_a_fourth_channel_is_opacity() {
    for shape in ["(3, 2, 1)", "(1, 3, 2)", "(1, 1, 3, 2)"] {
        assert_reads(float_npy(shape, &SIX), &[3, 2], &SIX);
    }
    let rgba = npy("'|u1'", false, "(1, 2, 4)", &[51, 0, 255, 255, 1, 2, 3, 0]);
    assert_reads(rgba, &[1, 2, 3], &[0.2, 0.0, 1.0, NAN, NAN, NAN]);
}

#[test]
fn arrays_that_are_ambiguous_or_not_numbers_or_too_large_are_refused() {
    for (descr, shape, words) in [
        ("'|u1'", "(3, 5, 5)", "channels or a stack"),
        ("'|u1'", "(5, 5, 2)", "not that of a signal"),
        ("'|u1'", "()", "not that of a signal"),
        ("'|u1'", "(0, 5)", "no pixels"),
        ("'<c8'", "(2,)", "complex"),
        ("'|O'", "(2,)", "not a real number"),
        ("[('a', '<f4')]", "(2,)", "named fields"),
        ("'<f4'", "(100000, 100000)", "the limit is"),
        ("'<f4'", "(16000, 16000)", "cut short"),
    ] {
        assert_picture_refused(npy(descr, false, shape, &[0; 100]), words);
    }
    assert_refused(parse(parse_design, float_npy("(2, 9000)", &[])), "the limit is 8192");
    assert_refused(parse(parse_design, float_npy("(100000, 8000)", &[])), "the limit is 134217728");
}

#[test]
fn small_counts_in_a_wide_integer_come_with_a_warning() {
    let wide = picture(npy("'<i8'", false, "(1,)", &255i64.to_le_bytes()));
    assert!(wide.vanishing_counts().unwrap().contains("2.8e-17"));
    let raw = wide.in_units(Units::Raw);
    assert_eq!((raw.array.values(), raw.vanishing_counts()), (&[255.0][..], None));
}

#[test]
fn integers_of_a_regression_keep_their_values() {
    let array = |shape| npy("'|i1'", true, shape, &[7, 1, 7, 0xFF]);
    let design = parse(parse_design, array("(2, 2)")).unwrap();
    assert_eq!(design.values, [7.0, 7.0, 1.0, -1.0]);
    assert_eq!(design.names, ["x1", "x2"]);
    assert_eq!(parse(parse_response, array("(4, 1)")).unwrap().values(), [7.0, 1.0, 7.0, -1.0]);
    assert_eq!(parse(parse_groups, array("(4,)")).unwrap(), [0, 1, 0, 2]);
    assert_refused(parse(parse_design, float_npy("(1, 2)", &[1.0, NAN])), "row 1, column 2");
}

#[test]
fn fits_applies_its_offset_scale_and_blank() {
    assert_reads(short_fits("", [32767, -32767]), &[1, 2], &[1.0, -1.0]);
    let unsigned = picture(short_fits("BSCALE=1 BZERO=32768", [-32768, 32767]));
    assert_near(&unsigned, &[1, 2], &[0.0, 1.0], 0.0);
    let physical = picture(short_fits("BSCALE=5.0D-1 BZERO=100. BLANK=-1", [9, -1]));
    assert_near(&physical, &[1, 2], &[104.5, NAN], 0.0);
    assert_eq!((unsigned.depth, physical.depth), (Depth::U16, Depth::Float));
}

#[test]
fn fits_finds_its_image_in_an_extension_and_tells_of_others() {
    let read = picture(fits_with_extensions());
    assert_near(&read, &[2, 3], &SIX, 0.0);
    assert!(read.notes[0].contains("2 images") && read.notes[0].contains("SCI"));
}

#[test]
fn fits_without_a_whole_image_is_refused() {
    assert_picture_refused(fits(NO_IMAGE, &[]), "no image");
    assert_picture_refused(fits("SIMPLE=T BITPIX=8 NAXIS=3 NAXIS1=2 NAXIS2=2 NAXIS3=5", &[0; 20]), "5 pages");
    assert_picture_refused(fits("SIMPLE=T BITPIX=8 NAXIS=2 NAXIS1=9000 NAXIS2=9000", &[0]), "cut short");
}

#[test]
fn a_psf_is_the_same_from_an_image_an_array_or_a_table() {
    let grey = image::GrayImage::from_raw(3, 2, vec![10, 20, 30, 40, 50, 60]).unwrap();
    let rgba = image::DynamicImage::from(grey.clone()).into_rgba8();
    let tables = ["1 2 3\n4 5 6\n", "0,1;0,2;0,3\r\n0,4;0,5;0,6", ",0,1,2\n0,1,2,3\n1,4,5,6\n"].map(Vec::from);
    for file in [make::png(grey), make::png(rgba), float_npy("(2, 3)", &SIX)].into_iter().chain(tables) {
        let weights = parse(parse_psf, file).unwrap().weights;
        let sum: f32 = weights.values().iter().sum();
        assert_eq!(weights.shape(), [2, 3]);
        assert!(weights.values().iter().zip(SIX).all(|(weight, share)| (weight / sum - share / 21.0).abs() < 1e-7));
    }
    let false_colour = image::RgbImage::from_raw(2, 1, vec![68, 1, 84, 253, 231, 37]).unwrap();
    assert_refused(parse(parse_psf, make::png(false_colour)), "colour map");
}
