//! The pixel scale of a PSF against that of an image, in each way that headers give it.

use super::make::fits;
use super::tiff_maker::{Page, X_RESOLUTION};
use super::*;
use crate::sampling::oversampling;

fn warning(psf: &[u8], image: &[u8]) -> String {
    let mut warnings = Vec::new();
    oversampling(parse(parse_psf, psf).unwrap().sampling, picture(image).sampling, false, &mut warnings);
    warnings.iter().map(ToString::to_string).collect()
}

fn with_cards(cards: &str) -> Vec<u8> {
    fits(&format!("SIMPLE=T BITPIX=8 NAXIS=2 NAXIS1=1 NAXIS2=1 {cards}"), &[1])
}

#[test]
fn fits_scales_are_compared_however_they_are_spelled() {
    let alike = [
        "CTYPE1='RA---TAN' CD1_1=-1E-4 CD2_2=1E-4",
        "CD1_1=6E-5 CD1_2=8E-5 CD2_1=-8E-5 CD2_2=6E-5",
        "CDELT1=-1E-4 CDELT2=1E-4",
        "CDELT1=1 CDELT2=1 PC1_1=1E-4 PC2_2=1E-4",
        "CDELT1=360 CDELT2=360 CUNIT1='mas'",
        "CTYPE1='LINEAR' CD1_1=2 CD2_2=2 PIXSCALE=0.365",
        "SECPIX=0.36 OVERSAMP=4",
    ];
    let finer = with_cards("PIXELSCL=0.09");
    for cards in alike {
        assert_eq!(warning(&with_cards(cards), &with_cards(alike[0])), "", "{cards}");
        let text = warning(&finer, &with_cards(cards));
        assert!(text.contains("0.09 arcsec") && text.contains("times finer"), "{cards}: {text}");
    }
    assert!(warning(&with_cards(alike[0]), &finer).contains("4.00 times too narrow"));
    assert!(warning(&with_cards("OVERSAMP=3"), &with_cards("")).contains("3.00 times finer"));
    for silent in ["", "CDELT1=1 CDELT2=1", "PIXSCALE='unknown'", "CD1_1=0", "OVERSAMP=4 DET_SAMP=1"] {
        assert_eq!(warning(&with_cards(silent), &with_cards(alike[0])), "", "{silent}");
    }
}

#[test]
fn tiff_scales_are_compared_unless_they_are_for_a_printer() {
    let tiff = |dots: u32, unit: u64, description: &str| {
        let fraction = [dots, 1].map(u32::to_le_bytes).concat();
        Page::new(1, 1, &[&[1]]).with(&[(296, unit)]).text(X_RESOLUTION, fraction).text(270, description).file()
    };
    let tenth_of_a_micron = [
        tiff(10, 1, "ImageJ=1.54\nunit=micron\n"),
        tiff(100_000, 3, "from a camera"),
        tiff(254_000, 2, "from a camera"),
        tiff(1, 1, r#"<Pixels PhysicalSizeX="100" PhysicalSizeXUnit="nm">"#),
    ];
    let coarser = tiff(5, 1, "ImageJ=1.54\nunit=\\u00B5m\n");
    for file in &tenth_of_a_micron {
        assert_eq!(warning(file, &tenth_of_a_micron[0]), "");
        assert!(warning(file, &coarser).contains("0.1 µm, but the image's gives 0.2 µm"));
    }
    assert_eq!(warning(&tiff(72, 2, "a drawing"), &tiff(300, 2, "a photograph")), "");
}
