//! Linear, logarithmic and asinh scales, with round ticks in any units.

/// A range of values that is never empty.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub least: f64,
    pub most: f64,
    log: bool,
    /// Of an asinh scale: how far above `least` it turns from linear to logarithmic.
    knee: Option<f64>,
}

impl Scale {
    /// A range with no width is widened, and one that is not finite becomes 0 to 1.
    pub fn linear(least: f64, most: f64) -> Self {
        let size = least.abs().max(most.abs());
        let (least, most) = if !(most - least).is_finite() || most < least || size < 1e-300 {
            (0.0, 1.0)
        } else if most - least < 1e-12 * size {
            (least - size / 10.0, most + size / 10.0)
        } else {
            (least, most)
        };
        Self { least, most, log: false, knee: None }
    }

    /// A range with no width is widened, and one that is not positive and finite becomes 1 to 10.
    pub fn log(least: f64, most: f64) -> Self {
        let (least, most) = if !(least > 0.0 && least <= most && (most / least).is_finite()) {
            (1.0, 10.0)
        } else if most / least < 1.0 + 1e-9 {
            (least / 2.0, most * 2.0)
        } else {
            (least, most)
        };
        Self { least, most, log: true, knee: None }
    }

    /// `knee` must be positive.
    pub fn asinh(least: f64, most: f64, knee: f64) -> Self {
        Self { knee: Some(knee), ..Self::linear(least, most) }
    }

    pub fn knee(self) -> Option<f64> {
        self.knee
    }

    /// The same scale with a margin of `share` of its length at each end.
    pub fn padded(self, share: f64) -> Self {
        if self.log {
            let factor = (self.most / self.least).powf(share);
            Self::log(self.least / factor, self.most * factor)
        } else {
            let margin = (self.most - self.least) * share;
            Self::linear(self.least - margin, self.most + margin)
        }
    }

    /// Where `value` lies, from 0 to 1. Values past an end lie at that end, and NaN stays NaN.
    pub fn fraction(self, value: f64) -> f64 {
        let value = value.clamp(self.least, self.most);
        if let Some(knee) = self.knee {
            ((value - self.least) / knee).asinh() / ((self.most - self.least) / knee).asinh()
        } else if self.log {
            (value / self.least).ln() / (self.most / self.least).ln()
        } else {
            (value - self.least) / (self.most - self.least)
        }
    }

    /// About `wanted` round values or fewer, with their labels. `whole` keeps them to integers.
    pub fn ticks(self, wanted: usize, whole: bool) -> Vec<(f64, String)> {
        let wanted = wanted.max(2);
        if let Some(knee) = self.knee {
            return self.asinh_ticks(knee, wanted);
        }
        if self.log && self.most / self.least >= 8.0 {
            return self.log_ticks(wanted);
        }
        let rough = ((self.most - self.least) / wanted as f64).max(if whole { 1.0 } else { 0.0 });
        let decade = rough.log10().floor() as i32;
        let multiples = |(digit, exponent): (f64, i32)| {
            let step = digit * 10f64.powi(exponent);
            // The slack keeps a tick that rounding has put just past an end.
            let (first, last) = ((self.least / step - 1e-6).ceil() as i64, (self.most / step + 1e-6).floor() as i64);
            ((first..=last).map(|index| index as f64 * step).collect::<Vec<_>>(), exponent)
        };
        let steps = [(1.0, decade), (2.0, decade), (5.0, decade), (1.0, decade + 1)].map(multiples);
        let coarse_enough = steps.iter().position(|(values, _)| values.len() <= wanted).unwrap_or(3);
        let index = (0..=coarse_enough).rfind(|&index| steps[index].0.len() >= 2).unwrap_or(0);
        let (values, last_digit) = &steps[index];
        let largest = self.least.abs().max(self.most.abs());
        let plain = whole || (2e-3..1e6).contains(&largest);
        values.iter().map(|&value| (value, label(value, *last_digit, plain))).collect()
    }

    /// Each is the roundest value near one of some evenly spaced places.
    fn asinh_ticks(self, knee: f64, wanted: usize) -> Vec<(f64, String)> {
        let length = ((self.most - self.least) / knee).asinh();
        let at = |place: f64| self.least + knee * (length * place / wanted as f64).sinh();
        let plain = (2e-3..1e6).contains(&self.least.abs().max(self.most.abs()));
        let tick = |index: usize| {
            let [low, middle, high] = [0.25, 0.5, 0.75].map(|place| at(index as f64 + place));
            let digit = (high - low).max(f64::MIN_POSITIVE).log10().floor() as i32;
            let rounded = |digit: i32| ((middle / 10f64.powi(digit)).round() * 10f64.powi(digit), digit);
            let (value, digit) =
                Some(rounded(digit + 1)).filter(|(value, _)| (low..=high).contains(value)).unwrap_or(rounded(digit));
            (value, label(value, digit, plain))
        };
        (0..wanted).map(tick).collect()
    }

    fn log_ticks(self, wanted: usize) -> Vec<(f64, String)> {
        let (first, last) = (self.least.log10().floor() as i32, self.most.log10().ceil() as i32);
        let plain = self.least >= 1e-4 && self.most < 1e6;
        let ticks = |digits: &[f64], stride: i32| -> Vec<(f64, String)> {
            let decades = (first..=last).filter(|decade| decade % stride == 0);
            decades
                .flat_map(|decade| digits.iter().map(move |digit| (digit * 10f64.powi(decade), decade)))
                .filter(|(value, _)| (self.least * 0.999_999..=self.most * 1.000_001).contains(value))
                .map(|(value, decade)| (value, label(value, decade, plain)))
                .collect()
        };
        let fine = [ticks(&[1.0, 2.0, 5.0], 1), ticks(&[1.0, 3.0], 1)];
        let stride = ((last - first - 1).max(1) as usize).div_ceil(wanted) as i32;
        fine.into_iter().find(|ticks| ticks.len() <= wanted.max(3)).unwrap_or_else(|| ticks(&[1.0], stride))
    }
}

/// Writes `value` down to the digit that is worth `10^last_digit`.
fn label(value: f64, last_digit: i32, plain: bool) -> String {
    let text = if value == 0.0 {
        "0".into()
    } else if plain {
        format!("{value:.*}", (-last_digit).max(0) as usize)
    } else {
        let first_digit = (value.abs().log10() + 1e-13).floor() as i32;
        format!("{value:.*e}", (first_digit - last_digit).max(0) as usize)
    };
    text.replace('-', "−")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn labels(scale: Scale, wanted: usize) -> Vec<String> {
        scale.ticks(wanted, false).into_iter().map(|(_, label)| label).collect()
    }

    #[test]
    fn ticks_are_round() {
        assert_eq!(labels(Scale::linear(0.0, 1.0), 6), ["0", "0.2", "0.4", "0.6", "0.8", "1.0"]);
        assert_eq!(labels(Scale::linear(-1.2e-20, 1.7e-20), 4), ["−1e−20", "0", "1e−20"]);
        assert_eq!(labels(Scale::log(7.0, 4000.0), 4), ["10", "100", "1000"]);
        assert_eq!(Scale::linear(-0.5, 0.5).ticks(8, true), [(0.0, "0".into())]);
    }

    #[test]
    fn a_constant_or_missing_range_still_has_a_length() {
        for (least, most) in [(0.0, 0.0), (3e20, 3e20), (f64::NAN, 1.0), (f64::INFINITY, f64::NEG_INFINITY)] {
            for scale in [Scale::linear(least, most), Scale::log(least, most)] {
                assert!(scale.least < scale.most && scale.ticks(5, false).len() >= 2, "{scale:?}");
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(0), ..Default::default() })]

        #[test]
        fn labels_read_back_as_their_ticks_in_any_units(
            start in -30.0..30.0f64, length in -7.0..6.0f64, negative: bool, log: bool, wanted in 2..12usize,
        ) {
            let least = 10f64.powf(start) * if negative && !log { -1.0 } else { 1.0 };
            let most = least + 10f64.powf(start + length);
            let scale = if log { Scale::log(least, most) } else { Scale::linear(least, most) };
            let ticks = scale.ticks(wanted, false);
            prop_assert!(!ticks.is_empty() && ticks.len() <= wanted + 3, "{ticks:?}");
            for (value, label) in ticks {
                let read: f64 = label.replace('−', "-").parse().unwrap();
                prop_assert!((read - value).abs() <= 1e-13 * value.abs(), "{label} for {value}");
                prop_assert!((least - 1e-5 * (most - least)..=most + 1e-5 * (most - least)).contains(&value));
            }
        }
    }
}
