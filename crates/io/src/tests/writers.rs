//! The files that are written, as other readers see them.

use std::fs::{self, File};

use ::tiff::ColorType;
use ::tiff::decoder::{Decoder, DecodingResult};

use crate::export::write_tiff;
use crate::{Sampling, write_csv, write_npy};
use hld_gpu_base::Array;

const VALUES: [f32; 6] = [0.0, -1.5, 1e-20, 4096.25, 1.0, 3e30];

#[test]
fn npy_is_an_aligned_header_and_little_endian_floats() {
    let file = tempfile::NamedTempFile::new().unwrap();
    write_npy(file.path(), &Array::new(&[2, 3], VALUES.into()).unwrap()).unwrap();
    let bytes = fs::read(&file).unwrap();
    let (header, data) = bytes.split_at(bytes.len() - 24);
    assert_eq!(data, VALUES.map(f32::to_le_bytes).as_flattened());
    assert_eq!(header.len() % 16, 0);
    let text = String::from_utf8_lossy(header).replace(' ', "");
    assert!(
        ["'descr':'<f4'", "'fortran_order':False", "'shape':(2,3"].iter().all(|part| text.contains(part)),
        "{text}"
    );
}

#[test]
fn tiff_holds_floats_in_grey_or_rgb() {
    let cases: [(&[usize], _, _); 3] = [
        (&[6], (6, 1), ColorType::Gray(32)),
        (&[2, 3], (3, 2), ColorType::Gray(32)),
        (&[1, 2, 3], (2, 1), ColorType::RGB(32)),
    ];
    for (shape, size, colour) in cases {
        let file = tempfile::NamedTempFile::new().unwrap();
        write_tiff(file.path(), &Array::new(shape, VALUES.into()).unwrap(), Sampling::default().into()).unwrap();
        let mut decoder = Decoder::new(File::open(&file).unwrap()).unwrap();
        assert_eq!((decoder.dimensions().unwrap(), decoder.colortype().unwrap()), (size, colour));
        assert!(matches!(decoder.read_image().unwrap(), DecodingResult::F32(values) if values == VALUES));
    }
}

#[test]
fn names_in_a_csv_cannot_become_formulas() {
    let written = |names: &[&str]| {
        let file = tempfile::NamedTempFile::new().unwrap();
        let rows: Vec<_> = names.iter().map(|name| (name.to_string(), vec![-0.5])).collect();
        write_csv(file.path(), &["name", "@mean"], &rows).unwrap();
        fs::read_to_string(&file).unwrap()
    };
    let expected = "name,'@mean\nage,-0.5\n'=1+1,-0.5\n' -x,-0.5\n\"'+a,\"\"b\",-0.5\n";
    assert_eq!(written(&["age", "=1+1", " -x", "+a,\"b"]), expected);
    assert_eq!(written(&["a;=1+1"]), "name,'@mean\na;'=1+1,-0.5\n");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_reported() {
    let (full, array) = (std::path::Path::new("/dev/full"), Array::zeros(&[2, 2]));
    for outcome in
        [write_npy(full, &array), write_tiff(full, &array, Sampling::default().into()), write_csv(full, &["name"], &[])]
    {
        let Err(hld_gpu_base::Error::File { cause, .. }) = outcome else { panic!("{outcome:?}") };
        assert_eq!(cause.kind(), std::io::ErrorKind::StorageFull);
    }
}
