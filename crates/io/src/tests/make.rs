//! Small files of each format but TIFF.

use std::io::Cursor;

use image::codecs::jpeg::JpegEncoder;
use image::{DynamicImage, GrayImage, ImageFormat, Luma, Rgb, RgbImage};

pub fn grey() -> GrayImage {
    GrayImage::from_fn(23, 17, |x, y| Luma([(10 + 5 * x + 7 * y) as u8]))
}

pub fn colour() -> RgbImage {
    RgbImage::from_fn(23, 17, |x, y| Rgb([(20 + 4 * x) as u8, (200 - 5 * y) as u8, (60 + 2 * x + 3 * y) as u8]))
}

pub fn encoded(image: impl Into<DynamicImage>, format: ImageFormat) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    image.into().write_to(&mut file, format).unwrap();
    file.into_inner()
}

pub fn png(image: impl Into<DynamicImage>) -> Vec<u8> {
    encoded(image, ImageFormat::Png)
}

pub fn jpeg(image: impl Into<DynamicImage>, quality: u8) -> Vec<u8> {
    let mut file = Vec::new();
    image.into().write_with_encoder(JpegEncoder::new_with_quality(&mut file, quality)).unwrap();
    file
}

pub fn deflated(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

/// A PNG from its header's width, height, bit depth, colour type and interlacing, extra chunks, and filtered rows.
pub fn raw_png(size: [u32; 2], [depth, colour, interlace]: [u8; 3], chunks: &[(&str, &[u8])], rows: &[u8]) -> Vec<u8> {
    let header = [&size[0].to_be_bytes()[..], &size[1].to_be_bytes(), &[depth, colour, 0, 0, interlace]].concat();
    let data = deflated(rows);
    let mut file = b"\x89PNG\r\n\x1A\n".to_vec();
    for (name, content) in [&[("IHDR", &header[..])], chunks, &[("IDAT", &data), ("IEND", &[])]].concat() {
        let (body, mut checksum) = ([name.as_bytes(), content].concat(), flate2::Crc::new());
        checksum.update(&body);
        file.extend([&(content.len() as u32).to_be_bytes()[..], &body, &checksum.sum().to_be_bytes()].concat());
    }
    file
}

pub fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': {descr}, 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

pub fn float_npy(shape: &str, values: &[f32]) -> Vec<u8> {
    npy("'<f4'", false, shape, &values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())
}

/// One FITS unit, from cards written as `KEY=value` with spaces between them.
pub fn fits(cards: &str, data: &[u8]) -> Vec<u8> {
    let card = |(key, value)| format!("{:80}", format!("{key:8}= {value:>20} / a comment"));
    let cards: String = cards.split(' ').filter_map(|text| text.split_once('=')).map(card).collect();
    let mut file = format!("{:2880}", cards + "END").into_bytes();
    file.extend(data);
    file.resize(file.len().next_multiple_of(2880), 0);
    file
}
