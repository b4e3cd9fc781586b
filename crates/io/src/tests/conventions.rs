//! What the writers of TIFF and FITS files mean by their metadata, as tifffile and Astropy read it.

use std::io::Write;

use super::make::{fits, npy};
use super::tiff_maker::{PHOTOMETRIC, Page, SAMPLES, X_RESOLUTION, file};
use super::*;
use crate::{Joining, Units};

const PRIMARY: &str = "SIMPLE=T BITPIX=8 NAXIS=0";
const IMAGE: &str = "XTENSION='IMAGE' BITPIX=8 NAXIS=2 NAXIS1=2 NAXIS2=2";

/// Pages that are each filled with their number.
fn stack(description: &str, pages: u8) -> Vec<u8> {
    let tenth = [10u32.to_le_bytes(), 1u32.to_le_bytes()].concat();
    let page = |number: u8| Page::new(4, 4, &[&[number; 16]]).text(270, description).text(X_RESOLUTION, &tenth);
    file(&Vec::from_iter((0..pages).map(page)), false, false)
}

fn volume(bytes: Vec<u8>, channel: usize) -> Picture {
    let selection = Selection { joining: Joining::Always, channel: channel.try_into().ok(), ..Selection::default() };
    picture::parse_picture(&mut Source::from_bytes(bytes), &selection).unwrap().in_units(Units::Raw)
}

fn slices(picture: &Picture) -> Vec<f32> {
    picture.array.values().iter().step_by(16).copied().collect()
}

#[test]
fn slices_are_read_where_the_description_puts_them() {
    assert_eq!(slices(&volume(stack("ImageJ=1.54\nchannels=2\nslices=3\norder=zct\n", 6), 2)), [3.0, 4.0, 5.0]);
    let ome = |runs: &str| stack(&format!("<OME><Pixels DimensionOrder='XYZCT' SizeZ='3'>{runs}</Pixels></OME>"), 3);
    assert_eq!(
        slices(&volume(ome("<TiffData IFD='0' FirstZ='2'/><TiffData IFD='1' PlaneCount='2'/>"), 0)),
        [1.0, 2.0, 0.0]
    );
    for runs in ["<TiffData/>", "<TiffData IFD='9'/>", "<TiffData IFD='1' FirstZ='7'/>"] {
        assert_eq!(slices(&volume(ome(runs), 0)), [0.0, 1.0, 2.0]);
    }
    let planar =
        Page::new(4, 4, &[&[5; 16], &[6; 16], &[7; 16], &[8; 16]]).with(&[(PHOTOMETRIC, 2), (SAMPLES, 4), (284, 2)]);
    assert_eq!(slices(&volume(planar.text(270, r#"{"shape": [4, 4, 4]}"#).file(), 0)), [5.0, 6.0, 7.0, 8.0]);
    assert!(volume(stack(r#"{"shape": [2, 4, 4]}"#, 5), 0).notes[0].contains("several series"));
}

#[test]
fn imagej_implies_a_spacing_and_a_calibration_is_named() {
    let read = |lines: &str| volume(stack(&format!("ImageJ=1.54\nslices=2\nunit=um\n{lines}"), 2), 0);
    assert_eq!(
        [read(""), read("spacing=-0.5")].map(|own| own.sampling.voxel()),
        [1.0, 0.5].map(|depth| Some([depth, 0.1, 0.1]))
    );
    assert!(read("spacing=1\ncf=0\nc0=-32768\nc1=1").notes[0].contains("-32768 + 1 × count"));
}

#[test]
fn an_extension_holds_the_errors_and_the_flags_that_it_declares() {
    let with = |primary: &str, cards: &str| {
        let units = [
            fits(&format!("{PRIMARY} {primary}"), &[]),
            fits(&format!("{IMAGE} EXTNAME='SCI'"), &[9; 4]),
            fits(&format!("{IMAGE} {cards}"), &[4, 1, 16, 0]),
        ];
        picture(units.concat()).annotations
    };
    for (kind, first) in [("MSE", 2.0), ("RMSE", 4.0), ("INVMSE", 0.5), ("INVRMSE", 0.25)] {
        assert_eq!(
            with("", &format!("EXTNAME='ERR' HDUCLAS2='ERROR' HDUCLAS3='{kind}'")).deviations.unwrap()[0],
            first
        );
    }
    assert_eq!(with("", "EXTNAME='DQ'").flagged, [0, 1, 2]);
    assert_eq!(with("TELESCOP='JWST'", "EXTNAME='DQ'").flagged, [1]);
    assert_eq!(with("", "EXTNAME='MASK' MP_CR=2 MP_EDGE=4").flagged, [0]);
    assert_eq!(with("", "HDUCLAS2='QUALITY' HDUCLAS3='MASKONE'").flagged, [3]);
    assert_eq!(with("GAIN=120 EGAIN=4", "").gain, Some(0.25));
}

#[test]
fn every_coordinate_system_of_finer_maps_is_right_or_left_out() {
    let primary = fits(&format!("{PRIMARY} A_ORDER=2 RADESYS='FK4' OBJECT='M1'"), &[]);
    let own = "CRPIX1=3 CD1_1=4 CTYPE1A='LINEAR' PC1_1A=6 LTV1=-10 PIXAR_SR=8 DATASEC='[1:2,1:2]' CTYPE3='WAVE-TAB' PS3_0='T'";
    let header = picture([primary, fits(&format!("{IMAGE} {own}"), &[0; 4])].concat()).header.unwrap().finer(2);
    let cards: Vec<String> = serde_json::from_value(serde_json::json!(header)["cards"].take()).unwrap();
    let cards = cards.iter().map(|card| card.split('/').next().unwrap().replace(' ', "")).collect::<Vec<_>>().join(" ");
    assert_eq!(
        cards,
        "OBJECT='M1' CRPIX1=5.5 CD1_1=2.0 CTYPE1A='LINEAR' PC1_1A=6 LTV1=-20.5 PIXAR_SR=2.0 CRPIX1A=-0.5 CDELT1A=0.5 LTM1_1=2.0 \
         LTV2=-0.5 LTM2_2=2.0"
    );
}

#[test]
fn gzip_is_unpacked_and_the_least_double_stays_finite() {
    let (file, mut packer) =
        (tempfile::NamedTempFile::new().unwrap(), flate2::write::GzEncoder::new(Vec::new(), Default::default()));
    packer.write_all(&npy("'<f8'", false, "(2,)", [f64::MIN, 0.5].map(f64::to_le_bytes).as_flattened())).unwrap();
    let packed = packer.finish().unwrap();
    std::fs::write(&file, &packed).unwrap();
    assert_eq!(read_picture(file.path()).unwrap().array.values(), [f32::MIN, 0.5]);
    std::fs::write(&file, &packed[..packed.len() - 3]).unwrap();
    assert!(read_picture(file.path()).unwrap_err().to_string().contains("cut short"));
}
