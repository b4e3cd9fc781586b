//! Specimens of instruments' files, outlines and catalogues. The Python tests hold their readers to other programs.

use base64::prelude::{BASE64_STANDARD, Engine};
use hld_gpu_base::Array;

use super::*;
use crate::catalogue::parse_catalogue;
use crate::export::{write_mrc, write_nifti};
use crate::labels::{Drawing, Shape, parse_drawing};
use crate::{Joining, Sampling};

fn volume() -> Array {
    Array::new(&[2, 4, 5], (0..40).map(|at| at as f32 - 7.5).collect()).unwrap()
}

pub(super) fn volumes() -> Vec<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let (mrc, nifti) = (folder.path().join("a.mrc"), folder.path().join("a.nii"));
    write_mrc(&mrc, &volume(), Sampling::default().into()).unwrap();
    write_nifti(&nifti, &volume(), Sampling::default().into()).unwrap();
    [mrc, nifti].map(|path| std::fs::read(path).unwrap()).into()
}

/// A rectangle from (1, 2) to (3, 6), down and across, and the same as a polygon.
pub(super) fn outlines() -> Vec<Vec<u8>> {
    let file = |kind: u8, points: &[u16]| {
        let numbers = [227, u16::from(kind) << 8, 1, 2, 3, 6, points.len() as u16 / 2].into_iter();
        let all = numbers.chain([0; 23]).chain(points.iter().copied()).flat_map(u16::to_be_bytes);
        b"Iout".iter().copied().chain(all).collect()
    };
    vec![file(1, &[]), file(0, &[0, 4, 4, 0, 0, 0, 2, 2])]
}

/// Each has one source at (1.5, 2).
pub(super) fn catalogues() -> Vec<Vec<u8>> {
    let fields = r#"<FIELD name="id" datatype="char" arraysize="*"/><FIELD name="x" datatype="float"/><FIELD name="y" datatype="short"/>"#;
    let table =
        |data: &str| format!("<VOTABLE><RESOURCE><TABLE>{fields}<DATA>{data}</DATA></TABLE></RESOURCE></VOTABLE>");
    let row = BASE64_STANDARD.encode([&[0, 0, 0, 0, 1, b'a'][..], &1.5f32.to_be_bytes(), &[0, 2]].concat());
    let text = table("<TABLEDATA><TR><TD/><TD>1.5</TD><TD>2</TD></TR></TABLEDATA>");
    [text, table(&format!("<BINARY2><STREAM>{row}</STREAM></BINARY2>")), "X_IMAGE;Y_IMAGE\n2,5;3\n".into()]
        .map(String::into_bytes)
        .into()
}

pub(super) fn enclosed(source: &mut Source) -> Parsed<Vec<u32>> {
    match parse_drawing(source, &Selection::default())? {
        Drawing::Shapes(shapes) => match &shapes[..] {
            [Shape::Outline(roi)] => roi.pixels([8, 10], [0; 2], 1),
            _ => Ok(Vec::new()),
        },
        Drawing::Labels(_) => Ok(Vec::new()),
    }
}

#[test]
fn the_undamaged_specimens_are_read() {
    let deep = Selection { joining: Joining::Always, ..Selection::default() };
    for file in volumes() {
        assert_eq!(picture::parse_picture(&mut Source::from_bytes(file), &deep).unwrap().array, volume());
    }
    for file in outlines() {
        assert_eq!(parse(enclosed, file).unwrap(), [12, 13, 14, 15, 22, 23, 24, 25]);
    }
    for file in catalogues() {
        assert_eq!(parse(parse_catalogue, file).unwrap().pixels.unwrap(), [[1.5, 2.0]]);
    }
}
