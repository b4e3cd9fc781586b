//! Tile-compressed FITS, against the files and the pixels of `tests/fixtures/fits/make.py`.

use std::path::{Path, PathBuf};

use super::*;
use crate::Units;

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures")
}

fn packed(name: &str) -> Vec<u8> {
    std::fs::read(folder().join(format!("{name}.fits.fz"))).unwrap()
}

pub fn specimens() -> Vec<Vec<u8>> {
    vec![packed("rice-dithered")]
}

/// The file with another value on one card of its extension.
fn with_card(mut file: Vec<u8>, keyword: &str, value: &str) -> Vec<u8> {
    let start = format!("{keyword:8}=");
    let card = file.chunks_exact_mut(80).skip(36).find(|card| card.starts_with(start.as_bytes())).expect(keyword);
    card.copy_from_slice(format!("{start} {value:70}").as_bytes());
    file
}

#[test]
fn every_codec_gives_the_pixels_that_astropy_reads() {
    let names = folder().read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<String> = names.filter_map(|name| Some(name.strip_suffix(".fits.fz")?.into())).collect();
    assert_eq!(names.len(), 11);
    for name in names {
        let expected = picture(std::fs::read(folder().join(format!("{name}.npy"))).unwrap()).array;
        let read = picture(packed(&name)).in_units(Units::Raw).array;
        assert_eq!(read.shape(), expected.shape(), "{name}");
        for (got, expected) in read.values().iter().zip(expected.values()) {
            let agree = (got - expected).abs() <= 2.0 * f32::EPSILON * expected.abs();
            assert!(agree || (got.is_nan() && expected.is_nan()), "{name}: {got} for {expected}");
        }
    }
}

#[test]
fn other_compressions_and_false_claims_are_refused_by_name() {
    for (keyword, value, words) in [
        ("ZCMPTYPE", "'HCOMPRESS_1'", "\"HCOMPRESS_1\" is not supported"),
        ("ZCMPTYPE", "'PLIO_1'", "\"PLIO_1\" is not supported"),
        ("ZQUANTIZ", "'OTHER'", "\"OTHER\" is not supported"),
        ("ZVAL1", "0", "blocks of 0"),
        ("ZVAL2", "8", "8 bytes"),
        ("ZNAXIS1", "4000000000", "the limit is"),
        ("ZNAXIS2", "8", "7 tiles where it needs 8"),
        ("ZTILE1", "0", "no pixels"),
        ("PCOUNT", "10", "cut short"),
        ("NAXIS1", "9000000000000", "cut short"),
        ("TFORM1", "'99999999999PB'", "wider than"),
    ] {
        assert_picture_refused(with_card(packed("rice-dithered"), keyword, value), words);
    }
    for name in ["rice-dithered", "gzip-short"] {
        let wide = with_card(with_card(packed(name), "ZNAXIS1", "30000000"), "ZTILE1", "30000000");
        assert_picture_refused(wide, "too small for the 7×30000000 pixels");
    }
}

#[test]
fn no_damaged_card_or_byte_makes_the_reader_panic() {
    let mut refusals = 0;
    let mut read = |file: Vec<u8>| refusals += usize::from(parse(parse_picture, file).is_err());
    for name in ["rice-bytes", "rice-unsigned", "rice-zeros", "gzip-lossless"] {
        let file = packed(name);
        let data = file.len() - 2880;
        for card in file[2880..data].chunks(80).filter(|card| card[8] == b'=') {
            for value in ["0", "1", "-1", "3", "64", "18446744073709551615", "1E308", "'1QJ'", "'0D'", ""] {
                read(with_card(file.clone(), String::from_utf8_lossy(&card[..8]).trim(), value));
            }
        }
        for (at, byte) in (data..data + 500).zip([0, 0xFF, 0x80].into_iter().cycle()) {
            read([&file[..at], &[byte], &file[at + 1..]].concat());
        }
    }
    assert!(refusals > 500, "{refusals}");
}
