//! The scale of a map whose few bright points would leave the rest black.

use hld_gpu_chart::Scale;

use super::view::percentiles;

/// How many times further the brightest tenth must reach than all the rest.
const LONG_TAIL: f64 = 4.0;
/// The linear part of the stretch is at least this share of its range.
const LEAST_LINEAR: f64 = 1.0 / 300.0;

/// From the dark end of a `sample` up to `most`, if that is a long tail.
pub(super) fn asinh(sample: impl Iterator<Item = f32>, most: f64) -> Option<Scale> {
    let [darkest, dark, common] = percentiles(sample, [0.001, 0.1, 0.9]);
    // The dips beside bright points would make the sky grey.
    let least = darkest.max(dark - (common - dark));
    let knee = (common - least).max(LEAST_LINEAR * (most - least));
    (most - common > LONG_TAIL * (common - least) && knee.is_normal()).then(|| Scale::asinh(least, most, knee))
}

/// Names a stretch that is not linear.
pub(super) fn labelled(label: &str, scale: Scale) -> String {
    if scale.knee().is_some() { format!("{label}, asinh stretch") } else { label.into() }
}
