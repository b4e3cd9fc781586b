//! PNG, JPEG, WebP, BMP, PNM and GIF, and telling formats apart.

use image::{DynamicImage, Frame, ImageFormat};

use super::*;
use crate::Depth;
use crate::picture::looks_readable;

const NAN: f32 = f32::NAN;

/// A flat 8×8 Adobe JPEG of four inks, stored inverted as 192, 128, 128 and 192.
fn cmyk_jpeg() -> Vec<u8> {
    let segment = |marker: u8, content: &[u8]| [&[0xFF, marker, 0, content.len() as u8 + 2], content].concat();
    let huffman =
        |class: u8, symbols: &[u8]| segment(0xC4, &[&[class, 0, symbols.len() as u8][..], &[0; 14], symbols].concat());
    // With steps of 8, a DC value counts grey levels above 128. Code 01 brings seven bits of it; 00 is none, or the end.
    let blocks = tiff_maker::bits("01 1000000 00  00 00  00 00  01 1000000 00  11");
    [
        vec![0xFF, 0xD8],
        segment(0xEE, b"Adobe\0\x64\0\0\0\0\0"),
        segment(0xDB, &[&[0][..], &[8; 64]].concat()),
        segment(0xC0, &[8, 0, 8, 0, 8, 4, 1, 0x11, 0, 2, 0x11, 0, 3, 0x11, 0, 4, 0x11, 0]),
        huffman(0x00, &[0, 7]),
        huffman(0x10, &[0]),
        segment(0xDA, &[4, 1, 0, 2, 0, 3, 0, 4, 0, 0, 63, 0]),
        blocks,
        vec![0xFF, 0xD9],
    ]
    .concat()
}

pub fn specimens() -> Vec<Vec<u8>> {
    let formats =
        [ImageFormat::Png, ImageFormat::Jpeg, ImageFormat::WebP, ImageFormat::Bmp, ImageFormat::Pnm, ImageFormat::Gif];
    let others = [
        make::raw_png([3, 2], [2, 3, 0], &[("PLTE", &[0; 12])], &[0, 0x6C, 0, 0xC4]),
        cmyk_jpeg(),
        make::jpeg(make::grey(), 50),
        b"P2\n# note\n2 2\n9\n0 3 6 9".into(),
        b"P4 3 2 \xA0\x40".into(),
    ];
    formats.map(|format| make::encoded(make::colour(), format)).into_iter().chain(others).collect()
}

#[test]
fn lossless_formats_give_back_their_pixels() {
    for format in [ImageFormat::Png, ImageFormat::WebP, ImageFormat::Bmp, ImageFormat::Pnm] {
        assert_reads(make::encoded(make::colour(), format), &[17, 23, 3], &scaled(&make::colour()));
    }
    assert_reads(b"P5 2 1 4095 \x0F\xFF\x00\x01", &[1, 2], &[1.0, 1.0 / 4095.0]);
    assert_reads(b"P2\n# note\n2 1\n7\n1 7\n", &[1, 2], &[1.0 / 7.0, 1.0]);
    assert_reads(b"P1\n2 1\n1 0\n", &[1, 2], &[0.0, 1.0]);
}

#[test]
fn png_is_scaled_by_its_own_depth() {
    let deep = picture(make::raw_png([2, 1], [16, 0, 0], &[], &[0, 0, 1, 255, 255]));
    assert_near(&deep, &[1, 2], &[1.0 / 65535.0, 1.0], 0.0);
    let shallow = picture(make::raw_png([2, 1], [2, 0, 0], &[], &[0, 0b0111_0000]));
    assert_near(&shallow, &[1, 2], &[1.0 / 3.0, 1.0], 1e-7);
    assert_eq!((deep.depth, shallow.depth), (Depth::U16, Depth::U8));
    assert_reads(
        make::raw_png([3, 1], [2, 3, 0], &[("PLTE", &[0; 12])], &[0, 0b0100_1100]),
        &[1, 3],
        &[1.0 / 3.0, 0.0, 1.0],
    );
    let interlaced = make::raw_png([2, 2], [8, 0, 1], &[], &[0, 1, 0, 2, 0, 3, 4]);
    assert_reads(interlaced, &[2, 2], &scaled(&[1, 2, 3, 4]));
}

#[test]
fn only_fully_transparent_pixels_are_holes() {
    let palette: [(&str, &[u8]); 2] = [("PLTE", &[9, 9, 9, 255, 0, 51]), ("tRNS", &[0])];
    assert_reads(make::raw_png([2, 1], [8, 3, 0], &palette, &[0, 0, 1]), &[1, 2, 3], &[NAN, NAN, NAN, 1.0, 0.0, 0.2]);
    let barely = picture(make::raw_png([2, 1], [16, 4, 0], &[], &[0, 255, 255, 0, 0, 255, 255, 0, 1]));
    assert_near(&barely, &[1, 2], &[NAN, 1.0], 0.0);
    assert!(barely.notes[0].starts_with("1 partly transparent"));
}

#[test]
fn a_jpeg_is_turned_upright() {
    let exif = b"\xFF\xE1\x00\x22Exif\0\0MM\0\x2A\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    let mut file = make::jpeg(make::colour(), 100);
    file.splice(2..2, *exif);
    let upright = DynamicImage::from(make::colour()).rotate90();
    assert_near(&picture(file), &[23, 17, 3], &scaled(upright.as_bytes()), 4.0 / 255.0);
}

#[test]
fn a_cmyk_jpeg_becomes_rgb_with_a_note() {
    let read = picture(cmyk_jpeg());
    let expected = [192.0, 128.0, 128.0].map(|ink| ink / 255.0 * 192.0 / 255.0).repeat(64);
    assert_near(&read, &[8, 8, 3], &expected, 1.0 / 255.0);
    assert!(read.notes[0].contains("CMYK"));
}

#[test]
fn a_header_that_announces_too_much_is_refused() {
    assert_picture_refused(make::raw_png([20_000, 20_000], [8, 0, 0], &[], &[0; 9]), "the limit is 268435456");
    assert_picture_refused(make::raw_png([16_000, 16_000], [8, 0, 0], &[], &[0; 9]), "too small for the 16000×16000");
    assert_picture_refused(b"P5 16000 16000 255 abc", "too small");
    let mut jpeg = cmyk_jpeg();
    let frame = jpeg.windows(2).position(|marker| marker == [0xFF, 0xC0]).unwrap();
    jpeg[frame + 5..frame + 9].copy_from_slice(&[60, 0, 60, 0]);
    assert_picture_refused(jpeg, "too small");
}

#[test]
fn an_animation_is_not_read_as_its_first_frame() {
    let mut file = Vec::new();
    let frame = || Frame::new(DynamicImage::from(make::grey()).into_rgba8());
    image::codecs::gif::GifEncoder::new(&mut file).encode_frames([frame(), frame()]).unwrap();
    assert_picture_refused(file, "animation");
}

#[test]
fn foreign_files_are_named_and_tables_are_not_taken_for_images() {
    assert_picture_refused(b"PK\x03\x04....", ".xlsx");
    assert_picture_refused(b"\0\0\0\x18ftypheic", "HEIF");
    assert_picture_refused([7, 1, 200, 3], "is not PNG, JPEG");
    assert_picture_refused(b"", "empty");
    assert_reads("BMI\n21.5\n30\n", &[2], &[21.5, 30.0]);
    assert_reads("P1\n21.5\n30\n", &[2], &[21.5, 30.0]);
    assert_reads("P2\n21\n30.5\n", &[2], &[21.0, 30.5]);
}

#[test]
fn a_folder_yields_images_by_content_and_damaged_ones_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let png = make::png(make::grey());
    let files: [(&str, &[u8], bool); 5] = [
        ("scan", &png, true),
        ("wrong.jpg", &png, true),
        ("empty.PNG", b"", true),
        ("._scan.png", b"\0\x05\x16\x07", false),
        ("notes.txt", b"1\n2\n", false),
    ];
    for (name, content, expected) in files {
        std::fs::write(folder.path().join(name), content).unwrap();
        assert_eq!(looks_readable(&folder.path().join(name)), expected, "{name}");
    }
    assert!(!looks_readable(folder.path()));
    assert_eq!(read_picture(&folder.path().join("wrong.jpg")).unwrap().array.shape(), [17, 23]);
    for name in ["empty.PNG", "absent.png"] {
        assert!(read_picture(&folder.path().join(name)).unwrap_err().to_string().contains(name));
    }
}
