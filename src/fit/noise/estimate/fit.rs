//! Fits curves of variance to bins, and compares them.

use super::bins::{Bin, PRECISE};
use crate::model::noise::curve::Curve;
use crate::numerics::linalg::{Columns, dot};

/// The misfit, like a chi-square, that chance does not explain.
pub(super) const SIGNIFICANT: f64 = 14.0;
/// What each further parameter must gain.
const PER_PARAMETER: f64 = 4.0;
/// Less will do for a rising line, or a bend in one, which are to be expected and do little harm if they are wrong.
const LIKELY: f64 = 7.0;
/// Variances within this factor serve alike.
const MATERIAL: f64 = 1.35;
/// Going from one level straight to a free shape takes this factor.
const CLEARLY_MATERIAL: f64 = 1.5;
/// By this factor a curve may have a shape that noise has not.
const LEEWAY: f64 = 1.25;
/// A bin loses its pull beyond so many squared errors.
const OUTLYING: f64 = 16.0;
const ROUNDS: usize = 10;
const MOST_KNOTS: usize = 6;

/// The variance `intercept + slope · signal`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Line {
    pub intercept: f64,
    pub slope: f64,
}

impl Line {
    pub fn through((signal, variance): (f64, f64), slope: f64) -> Self {
        Self { intercept: variance - slope * signal, slope }
    }

    pub fn at(&self, signal: f64) -> f64 {
        self.intercept + self.slope * signal
    }
}

/// What a model gives each bin.
pub(super) struct Prediction {
    pub variances: Vec<f64>,
    pub parameters: usize,
}

impl Prediction {
    pub fn new(bins: &[Bin], parameters: usize, variance: impl Fn(f64) -> f64) -> Self {
        Self { variances: bins.iter().map(|bin| positive(bin, variance(bin.signal))).collect(), parameters }
    }

    pub fn misfit(&self, bins: &[Bin]) -> f64 {
        let of_bin = |(bin, &variance): (&Bin, &f64)| OUTLYING * (score(bin, variance).powi(2) / OUTLYING).ln_1p();
        bins.iter().zip(&self.variances).map(of_bin).sum()
    }

    /// The misfit, with a price on each parameter.
    pub fn cost(&self, bins: &[Bin]) -> f64 {
        self.misfit(bins) + PER_PARAMETER * self.parameters as f64
    }

    /// Whether it fits significantly better, and differs enough to matter where the noise is well measured.
    pub fn beats(&self, simpler: &Self, bins: &[Bin]) -> bool {
        let is_free_shape = self.parameters > 2;
        let (significant, material) =
            if is_free_shape && simpler.parameters == 1 { (SIGNIFICANT, CLEARLY_MATERIAL) } else { (LIKELY, MATERIAL) };
        let precise = if is_free_shape { PRECISE } else { 0.0 };
        let differs = |at: &usize| (self.variances[*at] / simpler.variances[*at]).ln().abs() > material.ln();
        let evidence: f64 = (0..bins.len()).filter(differs).map(|at| bins[at].precision()).sum();
        self.cost(bins) + significant < simpler.cost(bins) && evidence > precise
    }
}

fn positive(bin: &Bin, variance: f64) -> f64 {
    variance.max(1e-6 * bin.variance)
}

/// Texture can only have raised a measurement.
fn error(bin: &Bin, variance: f64) -> f64 {
    if bin.variance > variance { bin.error.hypot(bin.doubt) } else { bin.error }
}

fn score(bin: &Bin, variance: f64) -> f64 {
    (bin.variance / variance).ln() / error(bin, variance)
}

/// The factors of `count` terms which, added to `fixed`, give the least misfit. By reweighted least squares.
fn regress(bins: &[Bin], fixed: Line, count: usize, term: impl Fn(usize, f64) -> f64) -> Option<Vec<f64>> {
    let terms: Vec<Vec<f64>> = bins.iter().map(|bin| (0..count).map(|k| term(k, bin.signal)).collect()).collect();
    let mut weights: Vec<f64> = bins.iter().map(|bin| (bin.variance * bin.error.hypot(bin.doubt)).recip()).collect();
    let mut factors = None;
    for _ in 0..if bins.len() < count { 0 } else { ROUNDS } {
        let design = Columns::from_fn(bins.len(), count, |row, column| weights[row] * terms[row][column]);
        let response: Vec<f64> =
            bins.iter().zip(&weights).map(|(bin, w)| w * (bin.variance - fixed.at(bin.signal))).collect();
        let solved = design.gram().cholesky()?.solve(design.transposed_times(&response));
        for ((bin, terms), weight) in bins.iter().zip(&terms).zip(&mut weights) {
            let variance = (fixed.at(bin.signal) + dot(terms, &solved)).max(1e-2 * bin.variance);
            // The geometric mean turns a difference of variances into nearly one of their logarithms.
            let scale = (variance * (variance * bin.variance).sqrt()).sqrt() * error(bin, variance);
            let wanted = (scale * (1.0 + score(bin, variance).powi(2) / OUTLYING).sqrt()).recip();
            *weight = (*weight * wanted).sqrt();
        }
        factors = Some(solved);
    }
    factors.filter(|factors| factors.iter().all(|factor| factor.is_finite()))
}

pub(super) fn line_of_slope(bins: &[Bin], slope: f64) -> Option<Line> {
    regress(bins, Line { intercept: 0.0, slope }, 1, |_, _| 1.0).map(|factors| Line { intercept: factors[0], slope })
}

/// `None` unless it rises.
pub(super) fn line_through(bins: &[Bin], point: (f64, f64)) -> Option<Line> {
    let slope = regress(bins, Line::through(point, 0.0), 1, |_, signal| signal - point.0)?[0];
    (slope > 0.0).then(|| Line::through(point, slope))
}

/// `None` unless it rises.
pub(super) fn free_line(bins: &[Bin]) -> Option<Line> {
    let origin = bins.first()?.signal;
    let factors = regress(bins, Line { intercept: 0.0, slope: 0.0 }, 2, |k, signal| [1.0, signal - origin][k])?;
    (factors[1] > 0.0).then(|| Line::through((origin, factors[0]), factors[1]))
}

/// Noise has no valley, and grows no faster than the square of the signal. Texture can do both.
fn is_plausible(knots: &[(f64, f64)]) -> bool {
    let highest = |side: &[(f64, f64)]| side.iter().map(|knot| knot.1).fold(0.0, f64::max);
    let is_valley = |at: usize| LEEWAY * knots[at].1 < highest(&knots[..at]).min(highest(&knots[at + 1..]));
    let growth = |pair: &[(f64, f64)]| ((pair[1].0 - knots[0].0) / (pair[0].0 - knots[0].0)).powi(2);
    !(0..knots.len()).any(is_valley) && knots.windows(2).all(|pair| pair[1].1 < LEEWAY * growth(pair) * pair[0].1)
}

/// Knots are spread evenly, crowded towards the dark end, or as dense as the bins.
#[derive(Clone, Copy)]
enum Layout {
    Even,
    Dark,
    ByBins,
}

/// The best curve with a few knots, which lie on trusted bins.
pub(super) fn knotted(bins: &[Bin]) -> Option<Curve> {
    let mut trusted: Vec<&Bin> = bins.iter().filter(|bin| bin.is_trusted()).collect();
    trusted.sort_by(|a, b| a.signal.total_cmp(&b.signal));
    let least = 0.5 * trusted.iter().map(|bin| bin.variance).fold(f64::INFINITY, f64::min);
    let (first, last) = (trusted.first()?.signal, trusted.last()?.signal);
    let with_knots = |(count, layout): (usize, Layout)| {
        let nearest = |knot: usize| {
            let share = knot as f64 / (count - 1) as f64;
            let wanted = match layout {
                Layout::Even => first + (last - first) * share,
                Layout::Dark => first + (last - first) * share * share,
                Layout::ByBins => trusted[((trusted.len() - 1) as f64 * share).round() as usize].signal,
            };
            trusted.iter().map(|bin| bin.signal).min_by(|a, b| (a - wanted).abs().total_cmp(&(b - wanted).abs()))
        };
        let mut places: Vec<f64> = (0..count).filter_map(nearest).collect();
        places.dedup();
        let hat = |peak: usize| Curve {
            knots: places.iter().enumerate().map(|(knot, &place)| (place, f64::from(knot == peak))).collect(),
            slope: 0.0,
        };
        let hats: Vec<Curve> = (0..places.len()).map(hat).collect();
        let heights = regress(bins, Line { intercept: 0.0, slope: 0.0 }, hats.len(), |k, signal| hats[k].at(signal))?;
        let knots = places.into_iter().zip(heights).map(|(place, height)| (place, height.max(least))).collect();
        let mut curve = Curve { knots, slope: 0.0 };
        curve.slope = curve.slope_before(curve.knots.len() - 1).max(0.0);
        let cost = Prediction::new(bins, curve.knots.len(), |signal| curve.at(signal)).cost(bins);
        is_plausible(&curve.knots).then_some((cost, curve))
    };
    let with_count = |count| [Layout::Even, Layout::Dark, Layout::ByBins].map(|layout| (count, layout));
    let layouts = (2..=MOST_KNOTS.min(trusted.len() / 2)).flat_map(with_count);
    layouts.filter_map(with_knots).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, curve)| curve)
}
