//! TIFF in its many layouts, codings and colour models.

use std::io::Cursor;

use ::tiff::encoder::{Compression, DeflateLevel, Predictor, TiffEncoder, colortype};
use weezl::{BitOrder, encode::Encoder};

use super::tiff_maker::*;
use super::*;
use crate::Depth;
use crate::picture::groups;

const NAN: f32 = f32::NAN;
const SIX: [u8; 6] = [10, 20, 30, 40, 50, 60];

fn from_the_tiff_crate(compression: Compression, predictor: Predictor) -> Vec<u8> {
    let samples: Vec<u16> = make::colour().iter().map(|&byte| u16::from(byte) * 257).collect();
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap().with_compression(compression).with_predictor(predictor);
    encoder.write_image::<colortype::RGB16>(23, 17, &samples).unwrap();
    file.into_inner()
}

fn tiled() -> Page {
    let tiles: [&[u8]; 4] = [&[1, 2, 4, 5], &[3, 0, 6, 0], &[7, 8, 0, 0], &[9, 0, 0, 0]];
    Page::new(3, 3, &tiles).with(&[(322, 2), (323, 2)])
}

fn palette() -> Page {
    let map = [0, 65535, 0, 13107, 0, 0, 65535, 13107, 0, 0, 0, 13107];
    Page::new(1, 3, &[&bits("01 10 11")]).with(&[(BITS, 2), (PHOTOMETRIC, 3)]).list(320, &map)
}

fn float_predicted() -> Page {
    // 1.0 and -2.5 are 3F800000 and C0200000, which sort into 3F C0 80 20 00 00 00 00.
    let differences = [0x3F, 0x81, 0xC0, 0xA0, 0xE0, 0, 0, 0];
    Page::new(1, 2, &[&make::deflated(&differences)]).with(&[(BITS, 32), (FORMAT, 3), (COMPRESSION, 8), (PREDICTOR, 3)])
}

fn jpeg_compressed() -> Page {
    Page::new(17, 23, &[&make::jpeg(make::colour(), 100)]).with(&[(SAMPLES, 3), (PHOTOMETRIC, 6), (COMPRESSION, 7)])
}

/// Two rows of 2 white, 3 black and 3 white pixels, in each fax scheme.
fn faxes() -> [Page; 4] {
    let (runs, end) = ("0111 10 1000", "000000000001");
    [
        (2, 0, format!("{runs} 000000 {runs}")),
        (3, 0, format!("{end} {runs} 000 {end} {runs}")),
        (3, 1, format!("{end} 1 {runs} {end} 0 1 1 1")),
        (4, 0, "001 0111 10 1  1 1 1".into()),
    ]
    .map(|(compression, options, code)| {
        Page::new(2, 8, &[&bits(&code)]).with(&[
            (BITS, 1),
            (PHOTOMETRIC, 0),
            (COMPRESSION, compression),
            (292, options),
        ])
    })
}

fn zstd_compressed() -> Page {
    let packed = ruzstd::encoding::compress_to_vec(&SIX[..], ruzstd::encoding::CompressionLevel::Fastest);
    Page::new(2, 3, &[&packed]).with(&[(COMPRESSION, 50000)])
}

/// One file for each path through the reader.
pub fn specimens() -> Vec<Vec<u8>> {
    let pages =
        [tiled(), palette(), float_predicted(), jpeg_compressed(), zstd_compressed()].into_iter().chain(faxes());
    let compressed = [Compression::Lzw, Compression::Packbits].map(|way| from_the_tiff_crate(way, Predictor::None));
    pages.map(Page::file).chain(compressed).chain([file(&[tiled()], true, true)]).collect()
}

#[test]
fn each_compression_gives_back_the_pixels() {
    let deflate = Compression::Deflate(DeflateLevel::Fast);
    let plain =
        [Compression::Uncompressed, Compression::Packbits, Compression::Lzw, deflate].map(|way| (way, Predictor::None));
    for (compression, predictor) in
        plain.into_iter().chain([Compression::Lzw, deflate].map(|way| (way, Predictor::Horizontal)))
    {
        assert_reads(from_the_tiff_crate(compression, predictor), &[17, 23, 3], &scaled(&make::colour()));
    }
    assert_reads(zstd_compressed().file(), &[2, 3], &scaled(&SIX));
    assert_reads(float_predicted().file(), &[1, 2], &[1.0, -2.5]);
    assert_near(&picture(jpeg_compressed().file()), &[17, 23, 3], &scaled(&make::colour()), 4.0 / 255.0);
}

#[test]
fn early_lzw_is_read() {
    let noise: Vec<u8> = (0..4096u32).map(|index| (index.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    let packed = Encoder::new(BitOrder::Lsb, 8).encode(&noise).unwrap();
    assert_reads(Page::new(64, 64, &[&packed]).with(&[(COMPRESSION, 5)]).file(), &[64, 64], &scaled(&noise));
}

#[test]
fn each_fax_scheme_is_read_in_either_bit_order() {
    let expected = [1.0, 1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0].repeat(2);
    for page in faxes() {
        assert_reads(page.file(), &[2, 8], &expected);
    }
    let reversed: Vec<u8> = bits("001 0111 10 1  1 1 1").iter().map(|byte| byte.reverse_bits()).collect();
    let page = Page::new(2, 8, &[&reversed]).with(&[(BITS, 1), (PHOTOMETRIC, 0), (COMPRESSION, 4), (266, 2)]);
    assert_reads(page.file(), &[2, 8], &expected);
}

#[test]
fn group_4_agrees_with_the_fax_crate_on_an_irregular_pattern() {
    let is_black = |row: u32, column: u32| (column * column / 7 + row * (column / 9)) % 11 < 4;
    let mut encoder = fax::encoder::Encoder::new(fax::VecWriter::new());
    for row in 0..40 {
        let colour = |column| if is_black(row, column) { fax::Color::Black } else { fax::Color::White };
        encoder.encode_line((0..150).map(colour), 150).unwrap();
    }
    let page = Page::new(40, 150, &[&encoder.finish().unwrap().finish()]).with(&[(BITS, 1), (COMPRESSION, 4)]);
    let expected: Vec<f32> = (0..6000).map(|index| is_black(index / 150, index % 150).into()).collect();
    assert_reads(page.file(), &[40, 150], &expected);
}

#[test]
fn integers_are_scaled_and_floats_are_kept_in_either_byte_order_and_in_bigtiff() {
    let cases: [(u64, &[u8], f32, Depth); 8] = [
        (1, &[0x33, 0x33], 0.2, Depth::U16),
        (1, &[0x40, 0, 0, 0], 0.25, Depth::U16),
        (2, &[0x81], -1.0, Depth::U8),
        (2, &[0x80, 0x01], -1.0, Depth::U16),
        (2, &[0xC0, 0, 0, 0, 0, 0, 0, 0], -0.5, Depth::U16),
        (3, &[0xC1, 0x00], -2.5, Depth::Float),
        (3, &4096.5f32.to_be_bytes(), 4096.5, Depth::Float),
        (3, &(-7.25f64).to_be_bytes(), -7.25, Depth::Float),
    ];
    for (format, sample, expected, depth) in cases {
        for (big_endian, big_tiff) in [(false, false), (true, false), (false, true), (true, true)] {
            let sample: Vec<u8> = if big_endian { sample.into() } else { sample.iter().rev().copied().collect() };
            let page = Page::new(1, 1, &[&sample]).with(&[(BITS, 8 * sample.len() as u64), (FORMAT, format)]);
            let read = picture(file(&[page], big_endian, big_tiff));
            assert_near(&read, &[1, 1], &[expected], 1e-7);
            assert_eq!(read.depth, depth);
        }
    }
}

#[test]
fn packed_rows_start_on_a_byte() {
    let twelve = bits("111111111111 0000  001100110011 0000");
    assert_reads(Page::new(2, 1, &[&twelve]).with(&[(BITS, 12)]).file(), &[2, 1], &[1.0, 0.2]);
    let one = bits("101 00000  011");
    assert_reads(Page::new(2, 3, &[&one]).with(&[(BITS, 1)]).file(), &[2, 3], &[1.0, 0.0, 1.0, 0.0, 1.0, 1.0]);
}

#[test]
fn tiles_strips_and_planes_land_in_their_places() {
    let nine = scaled(&[1, 2, 3, 4, 5, 6, 7, 8, 9]);
    assert_reads(tiled().file(), &[3, 3], &nine);
    assert_reads(Page::new(3, 3, &[&[1, 2, 3, 4, 5, 6], &[7, 8, 9]]).with(&[(278, 2)]).file(), &[3, 3], &nine);
    let planes = Page::new(1, 3, &[&[1, 4, 7], &[2, 5, 8], &[3, 6, 9]]);
    assert_reads(planes.with(&[(SAMPLES, 3), (PHOTOMETRIC, 2), (284, 2)]).file(), &[1, 3, 3], &nine);
}

#[test]
fn each_orientation_agrees_with_the_image_crate() {
    for code in 1..=8 {
        let mut upright = image::DynamicImage::from(make::grey());
        upright.apply_orientation(image::metadata::Orientation::from_exif(code).unwrap());
        let shape = [upright.height() as usize, upright.width() as usize];
        let page = Page::new(17, 23, &[&make::grey()]).with(&[(274, code.into())]);
        assert_reads(page.file(), &shape, &scaled(upright.as_bytes()));
    }
}

#[test]
fn each_colour_model_becomes_grey_or_rgb() {
    let pixel = |photometric, samples: &[u8]| {
        Page::new(1, 1, &[samples]).with(&[(PHOTOMETRIC, photometric), (SAMPLES, samples.len() as u64)])
    };
    assert_reads(pixel(0, &[51]).file(), &[1, 1], &[0.8]);
    assert_reads(palette().file(), &[1, 3, 3], &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.2, 0.2, 0.2]);
    assert_reads(pixel(5, &[0, 255, 51, 51]).file(), &[1, 1, 3], &[0.8, 0.0, 0.64]);
    assert_near(&picture(pixel(6, &[76, 85, 255]).list(530, &[1, 1]).file()), &[1, 1, 3], &[1.0, 0.0, 0.0], 0.005);
    assert_reads(pixel(2, &[51, 0, 102, 102]).with(&[(EXTRA_SAMPLES, 1)]).file(), &[1, 1, 3], &[0.5, 0.0, 1.0]);
    assert_reads(pixel(2, &[51, 0, 255, 0]).with(&[(EXTRA_SAMPLES, 0)]).file(), &[1, 1, 3], &[0.2, 0.0, 1.0]);
    assert_reads(pixel(1, &[51, 0]).with(&[(EXTRA_SAMPLES, 2)]).file(), &[1, 1], &[NAN]);
    assert_reads(pixel(1, &[51]).text(42113, "51\0").file(), &[1, 1], &[NAN]);
}

#[test]
fn min_is_white_does_not_invert_the_masks_of_tifffile_and_imagej() {
    let booleans = Page::new(1, 2, &[&bits("01")]).with(&[(BITS, 1), (PHOTOMETRIC, 0)]);
    assert_reads(booleans.clone().file(), &[1, 2], &[1.0, 0.0]);
    assert_reads(booleans.text(305, "tifffile.py\0").file(), &[1, 2], &[0.0, 1.0]);
    let binary = Page::new(1, 2, &[&[0, 255]]).with(&[(PHOTOMETRIC, 0)]).text(270, "ImageJ=1.54\n");
    assert_reads(binary.file(), &[1, 2], &[0.0, 1.0]);
}

#[test]
fn a_stack_is_read_page_by_page_and_never_as_its_first() {
    let page = |value| Page::new(1, 1, &[&[value]]);
    let with_thumbnails =
        file(&[page(9).with(&[(254, 1)]), page(0), page(9).with(&[(254, 1)]), page(51), page(255)], false, false);
    let from_imagej = Page::new(1, 1, &[&[0, 51, 255]]).text(270, "ImageJ=1.54\nimages=3\n").file();
    for bytes in [with_thumbnails, from_imagej] {
        let stack = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&stack, bytes).unwrap();
        assert_eq!(groups(stack.path(), &Selection::default()).unwrap().1.len(), 3);
        let read_page = |page: usize| {
            picture::read_picture(stack.path(), &Selection { pages: Some(vec![page]), ..Selection::default() })
        };
        for (index, expected) in [0.0, 0.2, 1.0].into_iter().enumerate() {
            assert_near(&read_page(index).unwrap(), &[1, 1], &[expected], 0.0);
        }
        assert!(read_page(3).unwrap_err().to_string().contains("no page 4"));
        assert!(read_picture(stack.path()).unwrap_err().to_string().contains("3 pages"));
    }
}

#[test]
fn what_is_not_supported_is_named() {
    let page = |tags: &[(u16, u64)]| Page::new(1, 1, &[&[0; 16]]).with(tags).file();
    assert_picture_refused(page(&[(COMPRESSION, 6)]), "old-style JPEG");
    assert_picture_refused(page(&[(COMPRESSION, 34925)]), "LZMA");
    assert_picture_refused(page(&[(PHOTOMETRIC, 8), (SAMPLES, 3)]), "Lab");
    assert_picture_refused(page(&[(PHOTOMETRIC, 6), (SAMPLES, 3)]), "subsampled");
    assert_picture_refused(page(&[(FORMAT, 6), (BITS, 64)]), "complex");
    assert_picture_refused(page(&[(SAMPLES, 5)]), "5 channels");
}

#[test]
fn a_lying_or_looping_header_is_refused() {
    assert_picture_refused(Page::new(100_000, 100_000, &[&SIX]).file(), "the limit is");
    for compression in [1, 5, 8, 32773] {
        assert_picture_refused(
            Page::new(16_000, 16_000, &[&SIX]).with(&[(COMPRESSION, compression)]).file(),
            "cut short",
        );
    }
    let mut looped = tiled().file();
    let end = looped.len();
    looped.copy_within(4..8, end - 4);
    assert_picture_refused(looped, "loop");
}
