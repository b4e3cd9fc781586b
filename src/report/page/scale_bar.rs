//! A bar of a round length, for the pictures whose pixel size is known.

use hld_gpu_io::sampling::{Measure, PixelSize};
use serde::Serialize;

/// Of the picture's width.
const LONGEST: f64 = 0.3;

#[derive(Debug, PartialEq, Serialize)]
pub(super) struct ScaleBar {
    /// Of the picture's width.
    percent: f64,
    label: String,
}

impl ScaleBar {
    /// For a picture that is so many pixels `across`.
    pub fn new(pixel: PixelSize, across: usize) -> Option<Self> {
        let units: &[(f64, &str)] = match pixel.measure {
            Measure::Micrometres => &[(1e-3, " nm"), (1.0, " µm"), (1e3, " mm")],
            Measure::Arcseconds => &[(1e-3, " mas"), (1.0, "″"), (60.0, "′"), (3600.0, "°")],
            Measure::Unnamed => return None,
        };
        let width = pixel.sides[0] * across as f64;
        let (unit, name) = units.iter().rfind(|(unit, _)| *unit <= LONGEST * width).unwrap_or(&units[0]);
        let most = LONGEST * width / unit;
        let decade = 10f64.powf(most.log10().floor());
        let length = [5.0, 2.0].map(|digit| digit * decade).into_iter().find(|own| *own <= most).unwrap_or(decade);
        Some(Self { percent: 100.0 * length * unit / width, label: format!("{}{name}", length as f32) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bar_has_a_round_length_in_a_fitting_unit() {
        let bar = |side: f64, measure| ScaleBar::new(PixelSize::new([side, 9.0], measure).unwrap(), 200);
        assert_eq!(bar(0.125, Measure::Micrometres), Some(ScaleBar { percent: 20.0, label: "5 µm".into() }));
        assert_eq!(bar(3.0, Measure::Arcseconds), Some(ScaleBar { percent: 20.0, label: "2′".into() }));
        assert_eq!(bar(1.0, Measure::Unnamed), None);
    }
}
