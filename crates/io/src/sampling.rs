//! How finely a file says that it is sampled, and whether a PSF and an image agree on that.

use std::fmt;

use serde::{Deserialize, Serialize};

use hld_gpu_base::message::{Message, message};

/// Distortion and rounded headers make the scales of one instrument differ by less than this factor.
const TOLERANCE: f64 = 1.05;
/// Beyond this, one of the headers is more likely wrong.
const MOST_OVERSAMPLING: f64 = 32.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sampling {
    pub pixel: Option<PixelSize>,
    /// From one slice to the next, in the measure of the pixel.
    pub depth: Option<f64>,
    /// The samples of a PSF along one pixel of its detector.
    pub oversampling: Option<f64>,
}

impl Sampling {
    /// `depth` is given as the side of a pixel, for the sake of its measure.
    pub fn new(pixel: Option<PixelSize>, depth: Option<PixelSize>) -> Self {
        let depth = depth.filter(|depth| pixel.is_some_and(|pixel| pixel.measure == depth.measure));
        Self { pixel, depth: depth.map(|depth| depth.sides[0]), oversampling: None }
    }

    /// From the sides of a voxel or a pixel in micrometres, in the order of the array's axes.
    pub fn of_voxel(sides: &[f64]) -> Self {
        let size = |sides| PixelSize::new(sides, Measure::Micrometres);
        match *sides {
            [deep, down, across] => Self::new(size([across, down]), size([deep; 2])),
            [down, across] => Self::new(size([across, down]), None),
            _ => Self::default(),
        }
    }

    /// The width and the height of a pixel, if they are lengths.
    pub fn micrometres(self) -> Option<[f64; 2]> {
        self.pixel.filter(|pixel| pixel.measure == Measure::Micrometres).map(|pixel| pixel.sides)
    }

    /// Depth, height and width.
    pub fn voxel(self) -> Option<[f64; 3]> {
        let [width, height] = self.pixel?.sides;
        Some([self.depth?, height, width])
    }

    /// That of maps with `factor` pixels for each of these, along each side.
    pub fn finer(self, factor: usize) -> Self {
        let finer = |pixel: PixelSize| PixelSize { sides: pixel.sides.map(|side| side / factor as f64), ..pixel };
        Self { pixel: self.pixel.map(finer), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Measure {
    Arcseconds,
    Micrometres,
    /// The file names no unit, or none that is known here.
    Unnamed,
}

impl Measure {
    /// As both FITS and ImageJ spell it.
    pub fn unit(self) -> Option<&'static str> {
        match self {
            Self::Arcseconds => Some("arcsec"),
            Self::Micrometres => Some("um"),
            Self::Unnamed => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PixelSize {
    /// Width and height.
    pub sides: [f64; 2],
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
            "angstrom" => (1e-4, Measure::Micrometres),
            "nm" | "nanometer" => (1e-3, Measure::Micrometres),
            // ImageJ writes the escape as text.
            "um" | "µm" | "μm" | r"\u00b5m" | "micron" | "microns" | "micrometer" => (1.0, Measure::Micrometres),
            "mm" | "millimeter" => (1e3, Measure::Micrometres),
            "cm" | "centimeter" => (1e4, Measure::Micrometres),
            "inch" => (25_400.0, Measure::Micrometres),
            "m" | "meter" => (1e6, Measure::Micrometres),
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

/// How many times finer than the data the headers say that a PSF is: deep, down and across.
///
/// Only a finer PSF whose scale has a unit is taken at its word. Any other difference gets a warning.
pub fn oversampling(psf: Sampling, data: Sampling, is_deep: bool, warnings: &mut Vec<Message>) -> [f64; 3] {
    let (ratios, cause, is_sure) = match (psf.pixel, data.pixel) {
        (Some(ours), Some(theirs)) if ours.measure == theirs.measure => {
            let depths = psf.depth.zip(data.depth).filter(|_| is_deep);
            let [across, down] = [0, 1].map(|axis| theirs.sides[axis] / ours.sides[axis]);
            let ratios = [depths.map_or(1.0, |(ours, theirs)| theirs / ours), down, across];
            let [ours, theirs] = [(ours, psf.depth), (theirs, data.depth)].map(|(pixel, depth)| match depth {
                Some(depth) if depths.is_some() => format!("{pixel} and a slice spacing of {depth}"),
                _ => pixel.to_string(),
            });
            let is_named = psf.pixel.is_some_and(|pixel| pixel.measure != Measure::Unnamed);
            (ratios, format!("gives a pixel scale of {ours}, but the image's gives {theirs}"), is_named)
        }
        _ => {
            let ratio = psf.oversampling.map_or(1.0, |ours| ours / data.oversampling.unwrap_or(1.0));
            ([1.0, ratio, ratio], "says that it is sampled at another pixel scale than the image".into(), true)
        }
    };
    let ratios = ratios.map(|ratio| if ratio.max(ratio.recip()) > TOLERANCE { ratio } else { 1.0 });
    let (least, most) = ratios.iter().fold((1f64, 1f64), |(least, most), &ratio| (least.min(ratio), most.max(ratio)));
    if least < 1.0 {
        warnings.push(message!(
            "the PSF's header {cause}, so the blur is taken {:.2} times too narrow; resample the PSF to the image's pixels",
            least.recip()
        ));
    } else if most > 1.0 && is_sure && most <= MOST_OVERSAMPLING {
        warnings.push(message!(
            "the PSF's header {cause}, so the PSF was resampled from a grid {most:.2} times finer; {PSF_OVERSAMPLING} 1 \
             takes it as it is"
        ));
        return ratios;
    } else if most > 1.0 {
        warnings.push(message!(
            "the PSF's header {cause}, so the blur is taken {most:.2} times too wide; if so, give {PSF_OVERSAMPLING}"
        ));
    }
    [1.0; 3]
}
