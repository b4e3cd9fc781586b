//! Marks are drawn where their values say.

use hld_gpu_chart::{Axis, Figure, PALETTE, Plot, Series};

use super::{places_of, posterior, regression};
use crate::report::regression::selection;
use crate::report::text::number;
use crate::report::{Context, Kind, Shown, overview};

/// The box around all that is not white or grey in the first panel: least and most x, then y, from 0 to 1.
fn inked_box(series: Series, x: Axis, y: Axis) -> [f64; 4] {
    let drawing = Figure::new("", 1, vec![Plot::new("", x, y).with(series).into()]).draw().unwrap();
    let [left, top, width, height] = drawing.frames[0].map(f64::from);
    let inked: Vec<_> = drawing.image.enumerate_pixels().filter(|(.., p)| p[2].saturating_sub(p[0]) > 20).collect();
    let xs = || inked.iter().map(|&(x, ..)| (f64::from(x) - left) / width);
    let ys = || inked.iter().map(|&(_, y, _)| 1.0 - (f64::from(y) - top) / height);
    [xs().fold(1.0, f64::min), xs().fold(0.0, f64::max), ys().fold(1.0, f64::min), ys().fold(0.0, f64::max)]
}

#[test]
fn every_kind_of_series_lands_on_its_values_on_linear_and_log_axes() {
    // On these axes x = 2e-20 and 7e-20 lie at 0.2 and 0.7, and y = 10 and 1000 at 0.25 and 0.75.
    let (a, b, blue) = (2e-20, 7e-20, PALETTE[0]);
    let dot = Series::points("", blue, vec![(4e-20, 100.0)]);
    for (series, expected) in [
        (Series::line("", blue, vec![(a, 10.0), (b, 1e3), (9e-20, f64::NAN)]), [0.2, 0.7, 0.25, 0.75]),
        (Series::band("", blue, vec![[a, 10.0, 20.0], [b, 50.0, 1e3]]), [0.2, 0.7, 0.25, 0.75]),
        (dot.with_x_errors(vec![(a, b)]).with_y_errors(vec![(10.0, 1e3)]), [0.2, 0.7, 0.25, 0.75]),
        (Series::bars("", blue, vec![[a, b, 1e3]]), [0.2, 0.7, 0.0, 0.75]),
        (Series::strips("", blue, vec![(a, b)]), [0.2, 0.7, 0.0, 1.0]),
    ] {
        let found = inked_box(series, Axis::linear("x").between(0.0, 1e-19), Axis::log("y").between(1.0, 1e4));
        // Three pixels of the shorter side, for the thickness of a line and rounding.
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.008), "{found:?} for {expected:?}");
    }
}

#[test]
fn a_long_signal_shows_a_spike_of_one_sample_in_its_place() {
    let result = posterior(&[400_000], |at| f32::from(at == 100_000), |_| 0.01);
    let drawing = overview(&Shown::of(&result).unwrap(), &Context::default(), &Kind::Signal).draw().unwrap();
    let [.., width, height] = drawing.frames[0];
    let (x, y) = places_of(PALETTE[0], &drawing.image, drawing.frames[0])[0];
    assert!((x - width / 4).abs() <= 2 && y < height / 10, "{x}, {y} in {width} × {height}");
}

#[test]
fn coefficients_run_down_the_plot_and_those_clear_of_zero_stand_out() {
    let result = regression(&[3.0, 0.1, -0.1, 0.0]);
    let drawing = overview(&Shown::of(&result).unwrap(), &Context::default(), &Kind::Regression).draw().unwrap();
    let [.., width, height] = drawing.frames[0];
    let blue = places_of(PALETTE[0], &drawing.image, drawing.frames[0]);
    assert!(!blue.is_empty() && blue.iter().all(|&(x, y)| x > width * 2 / 3 && y < height / 4));
}

#[test]
fn of_many_predictors_the_clearest_are_named() {
    let mut mean = vec![0.01; 5000];
    (mean[4321], mean[7], mean[99]) = (-9.0, 4.0, 50.0);
    let mut result = regression(&mean);
    result.std.values_mut()[99] = 1e4;
    assert_eq!(selection(&result, 2), [4321, 7]);
}

#[test]
fn numbers_keep_their_digits_in_any_units() {
    let texts = [0.012345, -1234.56, 1.2345e-20, 2.5e20, 0.0, f64::NAN].map(|value| number(value, 3));
    assert_eq!(texts, ["0.0123", "-1235", "1.23e-20", "2.50e20", "0", "undefined"]);
}
