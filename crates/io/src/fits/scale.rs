//! The size of a pixel, in the many ways in which FITS headers give it.

use super::unit::Unit;
use crate::sampling::{Measure, PixelSize, Sampling};

/// Arcseconds a pixel, as observatories and PSF simulators name them.
pub(super) const ARCSECONDS_A_PIXEL: &[&str] =
    &["PIXSCALE", "PIXELSCL", "PIXSCAL1", "PIXSCAL", "PIXSCL", "SECPIX", "SECPIX1"];
/// Samples of a PSF along one pixel of the detector. Where there are two, the first is that of the stored array.
const OVERSAMPLING: &[&str] = &["DET_SAMP", "OVERSAMP", "OVERSMPL", "OVSAMP", "OSAMP"];

/// A damaged keyword counts as absent, since the pixels can be used without it.
pub(super) fn of(image: &Unit, primary: &Unit) -> Sampling {
    let first_of = |keywords: &[&str]| {
        let mut values =
            [image, primary].into_iter().flat_map(|unit| keywords.iter().filter_map(|key| number(unit, key)));
        values.find(|&value| value > 0.0)
    };
    let stated = || first_of(ARCSECONDS_A_PIXEL).and_then(|size| PixelSize::new([size; 2], Measure::Arcseconds));
    let pixel = match of_coordinates(image) {
        Some(pixel) if pixel.measure != Measure::Unnamed => Some(pixel),
        unnamed => stated().or(unnamed),
    };
    let step = number(image, "CD3_3").or(number(image, "CDELT3")).map(f64::abs);
    let depth = step.and_then(|step| PixelSize::in_unit([step; 2], image.text("CUNIT3")));
    let depth = depth.filter(|depth| depth.measure == Measure::Micrometres);
    Sampling { oversampling: first_of(OVERSAMPLING), ..Sampling::new(pixel, depth) }
}

fn number(unit: &Unit, keyword: &str) -> Option<f64> {
    unit.number(keyword).ok().flatten().filter(|value: &f64| value.is_finite())
}

/// From the `CD` matrix, or else from `CDELT` and the `PC` matrix.
fn of_coordinates(unit: &Unit) -> Option<PixelSize> {
    let entry = |matrix: &str, world: u8, axis: u8| number(unit, &format!("{matrix}{world}_{axis}"));
    let has_cd = entry("CD", 1, 1).or(entry("CD", 1, 2)).is_some();
    let step = |world: u8, axis: u8| {
        if has_cd {
            return entry("CD", world, axis).unwrap_or(0.0);
        }
        let increment = number(unit, &format!("CDELT{world}")).or(number(unit, "CDELT1")).unwrap_or(1.0);
        increment * entry("PC", world, axis).unwrap_or(f64::from(world == axis))
    };
    let across = step(1, 1).hypot(step(2, 1));
    let down = Some(step(1, 2).hypot(step(2, 2))).filter(|&size| size > 0.0).unwrap_or(across);

    let kind = unit.text("CTYPE1");
    let is_celestial = kind.is_empty() || kind.get(4..5) == Some("-");
    let name = match unit.text("CUNIT1") {
        "" if is_celestial => "deg",
        name => name,
    };
    // A step of 1 is what writers put where they know none.
    let is_placeholder = (across - 1.0).abs() < 1e-6 && ["deg", ""].contains(&name);
    PixelSize::in_unit([across, down], name).filter(|_| !is_placeholder)
}
