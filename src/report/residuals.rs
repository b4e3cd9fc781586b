//! Plots of the residuals of a signal, a regression and a reconstruction.

use hld_gpu_chart::{Axis, Figure, GREY, PALETTE, Plot, Series};

use super::kind::Kind;
use super::signal::outline;
use super::view::{REACH, is_reconstruction, varying_noise};
use crate::Posterior;

/// Of the rows of a regression, about this many are drawn, and as many again of those beyond the reach.
const MOST_POINTS: usize = 3000;

pub(super) fn figure(posterior: &Posterior, kind: &Kind) -> Option<Figure> {
    let (residuals, noise) = (posterior.residual.as_ref()?.values(), posterior.noise.as_ref()?.values());
    let plot = |x: Axis, series: Series| {
        let limits = [-REACH, REACH].map(|limit| Series::horizontal("", GREY, limit));
        limits.into_iter().fold(Plot::new("", x, Axis::linear("residual, in deviations")), Plot::with).with(series)
    };
    let rows = (0..residuals.len()).filter(|&row| !residuals[row].is_nan());
    let far = rows.clone().filter(|&row| f64::from(residuals[row]).abs() > REACH).take(MOST_POINTS);
    let against = |label: &str, x: &dyn Fn(usize) -> f64| {
        let shown = rows.clone().step_by(rows.clone().count().div_ceil(MOST_POINTS).max(1)).chain(far.clone());
        let points = shown.map(|row| (x(row), f64::from(residuals[row]))).collect();
        plot(Axis::linear(label), Series::points("", PALETTE[0], points))
    };
    match kind {
        _ if is_reconstruction(posterior) => {
            Some(Figure::new("", 1, vec![against("datum", &|row| row as f64).sized(1600, 440).into()]))
        }
        Kind::Image(_) => None,
        Kind::Signal => {
            let samples = || Axis::index("sample", 0..residuals.len());
            let line = |values: &[f32]| Series::line("", PALETTE[0], outline(values));
            let varying = varying_noise(posterior).map(|_| Plot::new("", samples(), Axis::linear("noise deviation")));
            let plots =
                [plot(samples(), line(residuals))].into_iter().chain(varying.map(|plot| plot.with(line(noise))));
            Some(Figure::new("", 1, plots.map(|plot| plot.sized(1600, 400).into()).collect()))
        }
        Kind::Regression => {
            let prediction =
                |row: usize| f64::from(posterior.observed.values()[row]) - f64::from(residuals[row] * noise[row]);
            let plots = [against("prediction", &prediction), against("row", &|row| row as f64 + 1.0)];
            Some(Figure::new("", 2, plots.map(|plot| plot.sized(780, 440).into()).into()))
        }
    }
}
