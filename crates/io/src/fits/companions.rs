//! The extensions that go with an image: its errors, and the flags on its pixels.

use super::unit::{Unit, keyword};

/// The planes of a Rubin mask that make a datum useless. The others mark such things as detections.
const BAD_PLANES: [&str; 5] = ["MP_BAD", "MP_SAT", "MP_INTRP", "MP_CR", "MP_NO_DATA"];

/// What an extension holds about the noise, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Uncertainty {
    Variance,
    Deviation,
    InverseVariance,
    InverseDeviation,
}

impl Uncertainty {
    /// What the header declares, in the way of ESO or of Astropy, comes before what the name suggests.
    pub fn of(unit: &Unit) -> Option<Self> {
        let declared = if unit.text("HDUCLAS2") == "ERROR" { unit.text("HDUCLAS3") } else { unit.text("UTYPE") };
        Some(match (declared, name_of(unit).as_str()) {
            ("MSE" | "VarianceUncertainty", _) => Self::Variance,
            ("RMSE" | "StdDevUncertainty", _) => Self::Deviation,
            ("INVMSE" | "InverseVariance", _) => Self::InverseVariance,
            ("INVRMSE", _) => Self::InverseDeviation,
            (_, "VAR" | "VARIANCE" | "STAT") => Self::Variance,
            (_, "IVAR" | "INVVAR") => Self::InverseVariance,
            (_, "ERR" | "ERROR" | "ERRORS" | "SIGMA" | "UNC" | "UNCERT" | "UNCERTAINTY") => Self::Deviation,
            _ => return None,
        })
    }

    /// NaN unless the value gives a usable one.
    pub fn deviation(self, value: f32) -> f32 {
        let deviation = match self {
            Self::Variance => value.sqrt(),
            Self::Deviation => value,
            Self::InverseVariance => value.sqrt().recip(),
            Self::InverseDeviation => value.recip(),
        };
        if deviation.is_normal() && deviation > 0.0 { deviation } else { f32::NAN }
    }
}

/// Which flags of an extension make a pixel bad.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Quality {
    /// Any of these.
    Bits(u64),
    /// ESO's mask of the pixels to keep.
    Zero,
}

impl Quality {
    pub fn of(unit: &Unit, primary: &Unit) -> Option<Self> {
        let is_declared = unit.text("HDUCLAS2") == "QUALITY";
        if !is_declared && !["DQ", "MASK", "QUALITY", "FLAGS", "BPM"].contains(&name_of(unit).as_str()) {
            return None;
        }
        let plane = |card: &String| {
            let (name, rest) = card.strip_prefix("HIERARCH ").unwrap_or(card).split_once('=')?;
            let bit = rest.split('/').next()?.trim().parse::<u32>().ok().filter(|_| name.starts_with("MP_"))?;
            Some(u64::from(BAD_PLANES.contains(&name.trim())).checked_shl(bit).unwrap_or(0))
        };
        let of_planes =
            unit.cards.iter().filter(|card| keyword(card) != "HISTORY").filter_map(plane).reduce(|a, b| a | b);
        Some(match (of_planes, unit.text("HDUCLAS3")) {
            (Some(bits), _) => Self::Bits(bits),
            (None, "MASKONE") => Self::Zero,
            // Its first bit is DO_NOT_USE, and the others tell how a sound value came about.
            _ if primary.text("TELESCOP") == "JWST" => Self::Bits(1),
            _ => Self::Bits(u64::MAX),
        })
    }

    pub fn is_bad(self, flags: u64) -> bool {
        match self {
            Self::Bits(bits) => flags & bits != 0,
            Self::Zero => flags == 0,
        }
    }
}

/// The file's units for each electron, if they are a detector's counts.
pub(super) fn gain(image: &Unit, primary: &Unit) -> Option<f64> {
    let electrons_a_count = |keyword| [image, primary].into_iter().find_map(|unit| unit.number::<f64>(keyword).ok()?);
    match image.text("BUNIT").to_ascii_lowercase().as_str() {
        "electron" | "electrons" | "e-" => Some(1.0),
        // Where there are both, GAIN is the setting of an amplifier.
        "" | "adu" | "dn" | "count" | "counts" => ["EGAIN", "GAIN"]
            .into_iter()
            .find_map(electrons_a_count)
            .map(f64::recip)
            .filter(|gain| gain.is_normal() && *gain > 0.0),
        _ => None,
    }
}

fn name_of(unit: &Unit) -> String {
    unit.text("EXTNAME").to_ascii_uppercase()
}
