//! How finely a file says that it is sampled, and whether a PSF and an image agree on that.

use std::fmt;

use crate::api::message::{Message, message};

/// Distortion and rounded headers make the scales of one instrument differ by less than this factor.
const TOLERANCE: f64 = 1.05;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Sampling {
    pub pixel: Option<PixelSize>,
    /// The samples of a PSF along one pixel of its detector.
    pub oversampling: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Measure {
    Arcseconds,
    Micrometres,
    /// The file names no unit, or none that is known here.
    Unnamed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PixelSize {
    /// Width and height.
    sides: [f64; 2],
    pub measure: Measure,
}

impl PixelSize {
    pub fn new(sides: [f64; 2], measure: Measure) -> Option<Self> {
        sides.iter().all(|side| side.is_normal() && *side > 0.0).then_some(Self { sides, measure })
    }

    pub fn in_unit(sides: [f64; 2], name: &str) -> Option<Self> {
        let (factor, measure) = match name.trim().to_lowercase().as_str() {
            "deg" | "degree" | "degrees" => (3600.0, Measure::Arcseconds),
            "arcmin" => (60.0, Measure::Arcseconds),
            "arcsec" => (1.0, Measure::Arcseconds),
            "mas" => (1e-3, Measure::Arcseconds),
            "rad" => (3600.0 * 1f64.to_degrees(), Measure::Arcseconds),
            "nm" => (1e-3, Measure::Micrometres),
            // ImageJ writes the escape as text.
            "um" | "µm" | "μm" | r"\u00b5m" | "micron" | "microns" => (1.0, Measure::Micrometres),
            "mm" => (1e3, Measure::Micrometres),
            "cm" => (1e4, Measure::Micrometres),
            "inch" => (25_400.0, Measure::Micrometres),
            "m" => (1e6, Measure::Micrometres),
            _ => (1.0, Measure::Unnamed),
        };
        Self::new(sides.map(|side| side * factor), measure)
    }
}

impl fmt::Display for PixelSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let four_digits = |side: f64| format!("{side:.3e}").parse().unwrap_or(side);
        let [width, height] = self.sides.map(four_digits);
        let unit = match self.measure {
            Measure::Arcseconds => " arcsec",
            Measure::Micrometres => " µm",
            Measure::Unnamed => "",
        };
        if width == height { write!(f, "{width}{unit}") } else { write!(f, "{width} × {height}{unit}") }
    }
}

/// A warning if the headers show that the pixels of the PSF are not those of the image.
pub(super) fn mismatch(psf: Sampling, image: Sampling) -> Option<Message> {
    let differs = |ratio: f64| ratio.max(ratio.recip()) > TOLERANCE;
    let (cause, ratio) = match (psf.pixel, image.pixel) {
        (Some(ours), Some(theirs)) if ours.measure == theirs.measure => {
            let ratio = (0..2).map(|axis| theirs.sides[axis] / ours.sides[axis]).find(|&ratio| differs(ratio))?;
            (format!("gives a pixel scale of {ours}, but the image's gives {theirs}"), ratio)
        }
        _ => {
            let ratio = Some(psf.oversampling? / image.oversampling.unwrap_or(1.0)).filter(|&ratio| differs(ratio))?;
            ("says that it is sampled at another pixel scale than the image".into(), ratio)
        }
    };
    let (factor, fault) = if ratio > 1.0 { (ratio, "wide") } else { (ratio.recip(), "narrow") };
    Some(message!(
        "the PSF's header {cause}, so the blur is taken {factor:.2} times too {fault}; resample the PSF to the image's \
         pixels"
    ))
}
