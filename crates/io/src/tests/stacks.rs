//! Hyperstacks, cubes and their error extensions.

use std::num::NonZeroUsize;

use super::make::{fits, float_npy};
use super::tiff_maker::{Page, file};
use super::*;
use crate::labels::parse_labels;
use crate::{Joining, Units};

const OME: &str = r#"<?xml version="1.0"?><OME><Image><Pixels DimensionOrder='XYZTC' SizeC="2" SizeZ="3" SizeT="2"
    PhysicalSizeX="130" PhysicalSizeXUnit="nm" PhysicalSizeZ="0.3" PhysicalSizeZUnit="&#181;m"/></Image></OME>"#;

/// Twelve pages, each filled with its number.
fn hyperstack(description: &str) -> Vec<u8> {
    let page = |number: u8| Page::new(4, 4, &[&[number; 16]]);
    let pages: Vec<Page> = [page(0).text(270, description)].into_iter().chain((1..12).map(page)).collect();
    file(&pages, false, false)
}

pub fn tiffs() -> Vec<Vec<u8>> {
    let descriptions = [
        "ImageJ=1.54\nimages=12\nchannels=2\nslices=3\nframes=2\nspacing=0.3\nunit=um\n",
        OME,
        r#"{"shape": [3, 2, 2, 4, 4], "axes": "ZTCYX"}"#,
        "ImageJ=1.54\nimages=12\nchannels=2\nslices=6\n",
    ];
    descriptions.map(hyperstack).into()
}

pub fn cubes() -> Vec<Vec<u8>> {
    let axes = "BITPIX=8 NAXIS=3 NAXIS1=4 NAXIS2=4 NAXIS3=3";
    let image = format!("XTENSION='IMAGE' {axes} EXTNAME='SCI' CRPIX1=2 CRPIX3=1 CDELT1=0.5 A_1_1=0.25");
    let errors = format!("XTENSION='IMAGE' {axes} EXTNAME='ERR'");
    let plain = [fits("SIMPLE=T BITPIX=8 NAXIS=0", &[]), fits(&image, &Vec::from_iter(0..48)), fits(&errors, &[3; 48])];
    vec![plain.concat(), include_bytes!("../../fixtures/cube.fz").into()]
}

fn read(bytes: &[u8], selection: &Selection) -> Parsed<Picture> {
    Ok(picture::parse_picture(&mut Source::from_bytes(bytes.into()), selection)?.in_units(Units::Raw))
}

fn deep() -> Selection {
    Selection { joining: Joining::Always, ..Selection::default() }
}

#[test]
fn each_writer_s_axes_give_the_slices_of_the_chosen_channel() {
    let second = Selection { channel: NonZeroUsize::new(2), ..deep() };
    let expected = [[[1, 3, 5], [7, 9, 11]], [[6, 7, 8], [9, 10, 11]], [[1, 5, 9], [3, 7, 11]]];
    for (bytes, expected) in tiffs().iter().zip(expected) {
        let stack = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&stack, bytes).unwrap();
        let (_, groups) = picture::groups(stack.path(), &second).unwrap();
        assert_eq!(Vec::from_iter(groups.iter().map(|group| group.pages.clone())), expected);
        let volume = read(bytes, &Selection { pages: Some(groups[1].pages.clone()), ..second.clone() }).unwrap();
        assert_near(&volume, &[3, 4, 4], expected[1].map(|page| [page as f32; 16]).as_flattened(), 0.0);
        assert_refused(read(bytes, &deep()), "several volumes");
    }
    let sampling = read(&hyperstack(OME), &Selection { pages: Some(vec![4]), ..deep() }).unwrap().sampling;
    assert_eq!(sampling.voxel(), Some([0.3, 0.13, 0.13]));
    assert_refused(read(&hyperstack("ImageJ=1.54\nchannels=2\nslices=5\n"), &deep()), "announces 10 planes");
    assert_refused(
        read(&file(&[Page::new(4, 4, &[&[0; 16]]), Page::new(2, 4, &[&[0; 8]])], false, false), &deep()),
        "differ",
    );
}

#[test]
fn a_cube_comes_with_its_errors_and_an_hdu_by_number_or_name() {
    let cube = &cubes()[0];
    let volume = read(cube, &deep()).unwrap();
    assert_near(&volume, &[3, 4, 4], &Vec::from_iter((0..48u8).map(f32::from)), 0.0);
    assert_eq!((volume.annotations.deviations, volume.notes.len()), (Some(vec![3.0; 48]), 0));
    let hdu =
        |name: &str| read(cube, &Selection { hdu: Some(name.into()), pages: Some(vec![2]), ..Selection::default() });
    assert_eq!(hdu("sci").unwrap().array.values()[0], 32.0);
    assert!(
        ["2", "ERR", "err,1"]
            .map(|name| hdu(name).unwrap())
            .iter()
            .all(|errors| errors.array.values() == [3.0; 16] && errors.annotations.deviations.is_none())
    );
    assert_refused(hdu("0"), "not an image; its images are 1 SCI, 2 ERR");
    assert_refused(hdu("DQ"), "no HDU \"DQ\"");
}

#[test]
fn tiles_may_span_planes() {
    let (cube, all) = (&cubes()[1], Vec::from_iter((0..5 * 6 * 7u8).map(f32::from)));
    assert_near(&read(cube, &deep()).unwrap(), &[5, 6, 7], &all, 0.0);
    for (page, plane) in all.chunks(42).enumerate() {
        assert_near(&read(cube, &Selection { pages: Some(vec![page]), ..deep() }).unwrap(), &[6, 7], plane, 0.0);
    }
}

#[test]
fn labels_are_whole_numbers() {
    let labels = |value: f32| parse_labels(&mut Source::from_bytes(float_npy("(2,)", &[f32::NAN, value])), &deep());
    assert!(labels(70_000.0).is_ok());
    [0.5, -1.0, 1e8].into_iter().for_each(|value| assert_refused(labels(value), "whole numbers"));
}
