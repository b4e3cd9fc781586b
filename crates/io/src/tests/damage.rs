//! Every parser on damaged files. They are called without the guard that turns a panic into an error.

use std::num::NonZeroUsize;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::labels::parse_labels;
use crate::npy_header::Header;
use crate::regression::{parse_design, parse_groups, parse_response};
use crate::source::Format;
use crate::{Joining, matrix};

const TOKENS: &[&str] = &[
    ",", ";", "\t", " ", "|", "\n", "\n", "\r", "\"", "\"\"", "#", "0", "1", "2", "1.5", "1,5", "1,234", "-", "e",
    "NaN", "x", "group", "é", "sep=;\n", "(m)", "\u{FEFF}",
];

fn binary_specimens() -> Vec<Vec<u8>> {
    [photos::specimens(), tiffs::specimens(), arrays::specimens(), packed_fits::specimens()].concat()
}

/// The arrays of a sparse matrix, one after another behind a byte that gives the length of each.
fn sparse_specimens() -> Vec<Vec<u8>> {
    let array = |descr: &str, shape: &[u64], bytes: &[u8]| {
        let file =
            [&Header { descr: descr.into(), fortran_order: false, shape: shape.into() }.to_bytes(), bytes].concat();
        [&[file.len() as u8][..], &file].concat()
    };
    let list = |values: &[u8]| array("|u1", &[values.len() as u64], values);
    let of = |(format, shape): (&[u8; 3], &[u64])| {
        let (head, data) = ([array("|S3", &[], format), list(&[4, 4])].concat(), array("|u1", shape, &[1, 2, 3, 4]));
        let count = shape[0] as usize;
        [head, data, list(&[0, 1, 1, 0][..count]), list(&[0, 1, count as u8]), list(&[0; 8]), list(&[0, 1])].concat()
    };
    [(b"csr", &[4][..]), (b"csc", &[4]), (b"coo", &[4]), (b"bsr", &[2, 2, 1]), (b"dia", &[2, 2])].map(of).into()
}

/// Packs those arrays. Damage to an archive itself would only meet its checksums.
fn archive(mut arrays: &[u8]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for name in ["format", "shape", "data", "indices", "indptr", "coords", "offsets"] {
        let length = arrays.split_off_first().map_or(0, |&length| usize::from(length)).min(arrays.len());
        let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        writer.start_file(format!("{name}.npy"), stored).unwrap();
        std::io::Write::write_all(&mut writer, arrays.split_off(..length).unwrap()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

/// Cases of each property. `HLD_FUZZ_CASES` makes a long run, with a new seed each time.
fn config() -> Config {
    let quick = Config { rng_seed: RngSeed::Fixed(0), failure_persistence: None, cases: 3000, ..Config::default() };
    match std::env::var("HLD_FUZZ_CASES") {
        Ok(cases) => Config { cases: cases.parse().unwrap(), rng_seed: RngSeed::Random, ..quick },
        Err(_) => quick,
    }
}

/// A file with a few bytes replaced, inserted or removed, more often near its ends, where headers are.
fn damaged(files: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), select(&b"\0\x01\x02\x03\x04\x08\x10\xFF09,\n\""[..])];
    let edits = prop::collection::vec((any::<Index>(), 0..3, byte, 0..8), 1..5);
    (select(files), edits).prop_map(|(mut file, edits)| {
        for (index, region, byte, action) in edits {
            let near = index.index(file.len().min(160));
            let at = [index.index(file.len()), near, file.len() - 1 - near][region as usize];
            match action {
                0 => file.insert(at, byte),
                1 => _ = file.remove(at),
                _ => file[at] = byte,
            }
        }
        file
    })
}

/// A damaged FITS file, in which a few cards also have other values.
fn reworded(files: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let values =
        ["0", "1", "2", "3", "-1", "16", "-32", "999", "65536", "4294967296", "9223372036854775807", "1E308", "T"];
    let edits = prop::collection::vec((any::<Index>(), select(values.to_vec())), 0..3);
    (prop_oneof![select(files.clone()), damaged(files)], edits).prop_map(|(mut file, edits)| {
        let cards: Vec<usize> = (0..file.len() / 80).map(|card| 80 * card).filter(|&at| file[at + 8] == b'=').collect();
        for (index, value) in edits.into_iter().filter(|_| !cards.is_empty()) {
            file[index.get(&cards) + 10..][..70].copy_from_slice(format!("{value:70}").as_bytes());
        }
        file
    })
}

/// Whatever is read has a usable shape, and whatever is refused has a message of one line.
fn survives(file: &[u8]) -> Result<(), TestCaseError> {
    let source = || Source::from_bytes(file.to_vec());
    let deep = Selection { joining: Joining::Always, channel: NonZeroUsize::new(1), ..Selection::default() };
    let outcomes = [
        picture::parse_picture(&mut source(), &deep).map(|picture| {
            picture.header.iter().for_each(|header| drop(header.finer(2)));
            picture.annotations.deviations.is_none_or(|own| own.len() == picture.array.values().len())
        }),
        parse_labels(&mut source(), &deep).map(|_| true),
        parse(parse_picture, file).map(|picture| {
            // Only an instrument's format makes a volume by itself.
            let is_volume = picture.array.shape().len() == 3 && matches!(source().format(), Ok(Format::Instrument(_)));
            (is_volume || matches!(picture.array.shape(), [_] | [_, _] | [_, _, 3]))
                && !picture.array.values().is_empty()
        }),
        parse(parse_mask, file).map(|_| true),
        parse(parse_psf, file).map(|kernel| (1..=3).contains(&kernel.weights.shape().len())),
        parse(parse_design, file)
            .map(|design| design.values.len() == design.rows * design.names.len() && !design.names.is_empty()),
        parse(parse_response, file).map(|response| response.values().iter().all(|value| value.is_finite())),
        parse(parse_groups, file).map(|groups| groups.first() == Some(&0)),
    ];
    for outcome in outcomes {
        let is_sound = outcome.as_ref().map_or_else(|fault| !fault.0.contains(char::is_control), |&is_sound| is_sound);
        prop_assert!(is_sound, "{outcome:?}");
    }
    Ok(())
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_damaged_image_or_array_is_read_or_refused(file in damaged(binary_specimens())) {
        survives(&file)?;
    }

    #[test]
    fn a_damaged_tiff_is_read_or_refused(file in damaged([tiffs::specimens(), stacks::tiffs()].concat())) {
        survives(&file)?;
    }

    #[test]
    fn a_damaged_fits_is_read_or_refused(file in reworded([packed_fits::specimens(), stacks::cubes()].concat())) {
        survives(&file)?;
    }

    #[test]
    fn a_damaged_sparse_matrix_is_read_or_refused(arrays in damaged(sparse_specimens())) {
        match matrix::parse_matrix(&mut Source::from_bytes(archive(&arrays))) {
            Ok(read) => prop_assert!(read.parts.entries().all(|(_, column, _)| column < read.parts.columns)),
            Err(fault) => prop_assert!(!fault.0.contains('\n')),
        }
    }

    #[test]
    fn a_damaged_volume_is_read_or_refused(file in damaged(instruments::volumes())) {
        survives(&file)?;
    }

    #[test]
    fn a_damaged_outline_stays_inside_the_image_or_is_refused(file in damaged(instruments::outlines())) {
        prop_assert!(parse(instruments::enclosed, file).into_iter().flatten().all(|pixel| pixel < 80));
    }

    #[test]
    fn a_damaged_catalogue_has_finite_places_or_is_refused(file in damaged(instruments::catalogues())) {
        let places = parse(crate::catalogue::parse_catalogue, file).ok().and_then(|own| own.pixels);
        prop_assert!(places.into_iter().flatten().flatten().all(f64::is_finite));
    }

    #[test]
    fn a_damaged_table_is_read_or_refused(file in damaged(tables::specimens())) {
        survives(&file)?;
    }

    #[test]
    fn any_jumble_of_cells_is_read_or_refused(tokens in prop::collection::vec(select(TOKENS), 0..24)) {
        survives(tokens.concat().as_bytes())?;
    }
}

#[test]
fn the_undamaged_sparse_matrices_are_read() {
    for arrays in sparse_specimens() {
        assert_eq!(matrix::parse_matrix(&mut Source::from_bytes(archive(&arrays))).unwrap().parts.shape(), [4, 4]);
    }
}

#[test]
fn a_truncated_image_is_refused_or_still_has_all_its_pixels() {
    for file in binary_specimens() {
        let bits = |picture: Picture| picture.array.values().iter().map(|value| value.to_bits()).collect::<Vec<_>>();
        let whole = bits(picture(&file));
        for length in 0..file.len() {
            if let Ok(part) = parse(parse_picture, &file[..length]) {
                assert_eq!(bits(part), whole, "{length} of {} bytes of {:?}", file.len(), &file[..8]);
            }
        }
    }
}
