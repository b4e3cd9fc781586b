//! What the pixels around a value say of it, in an image or in a PSF.

use crate::Psf;
use crate::model::noise::level::median;

pub(super) type Offset = (isize, isize);
/// The neighbours with which a value is compared: along both axes, across, or down.
pub(super) const CROSSES: [&[Offset]; 3] =
    [&[(0, -1), (0, 1), (-1, 0), (1, 0)], &[(0, -1), (0, 1)], &[(-1, 0), (1, 0)]];

/// The offsets at this distance along the farther axis.
pub(super) fn ring(distance: isize) -> impl Iterator<Item = Offset> {
    let span = move || -distance..=distance;
    span().flat_map(move |y| span().map(move |x| (y, x))).filter(move |(y, x)| y.abs().max(x.abs()) == distance)
}

/// The median of those that are observed, or 0.
pub(super) fn middle(values: impl Iterator<Item = f64>) -> f64 {
    median(values.filter(|value| !value.is_nan()).collect())
}

pub(super) fn mean_of(cross: &[Offset], at: &impl Fn(Offset) -> f64) -> f64 {
    cross.iter().map(|&offset| at(offset)).sum::<f64>() / cross.len() as f64
}

/// The level two pixels away. Opposite pixels are averaged, which cancels a slope.
pub(super) fn background(at: &impl Fn(Offset) -> f64, is_signal: bool) -> f64 {
    let pairs = ring(2).filter(|&(y, x)| (y, x) > (0, 0) && (y == 0 || !is_signal));
    let means: Vec<f64> = pairs.map(|(y, x)| 0.5 * (at((y, x)) + at((-y, -x)))).filter(|v| !v.is_nan()).collect();
    if means.is_empty() {
        return f64::NAN;
    }
    // With an even number, the median of the negatives is the other middle value.
    0.5 * (middle(means.iter().copied()) - middle(means.iter().map(|mean| -mean)))
}

/// The most by which a point source rises above the cross, over the rise of the cross above the background.
pub(super) fn sharpness(psf: &Psf, cross: &[Offset], is_signal: bool) -> f64 {
    let weight = |y: isize, x: isize| {
        let is_inside = (0..psf.height as isize).contains(&y) && (0..psf.width as isize).contains(&x);
        if is_inside { psf.weights[y as usize * psf.width + x as usize] } else { 0.0 }
    };
    let around =
        |tap: usize| move |(y, x): Offset| weight((tap / psf.width) as isize + y, (tap % psf.width) as isize + x);
    let height = |tap: usize| psf.weights[tap] - mean_of(cross, &around(tap));
    let tallest = (0..psf.weights.len()).map(height).fold(0.0, f64::max);
    let ratio = |tap| height(tap) / (mean_of(cross, &around(tap)) - background(&around(tap), is_signal)).max(0.0);
    (0..psf.weights.len()).filter(|&tap| height(tap) > 0.5 * tallest).map(ratio).fold(0.0, f64::max)
}

/// By how much a parabola through the cross and the pixels beyond it rises above the cross. 0 if those are missing.
pub(super) fn bend(cross: &[Offset], at: &impl Fn(Offset) -> f64) -> f64 {
    let of_axis = |axis: &[Offset]| (mean_of(axis, at) - mean_of(axis, &|(y, x)| at((2 * y, 2 * x)))) / 3.0;
    let bends: Vec<f64> = cross.chunks(2).map(of_axis).filter(|bend| !bend.is_nan()).collect();
    bends.iter().sum::<f64>() / bends.len().max(1) as f64
}

/// How many neighbours of the PSF's largest weight have more than this share of it.
pub(super) fn companions(psf: &Psf, share: f64) -> usize {
    let Some((down, right, peak)) = psf.taps().max_by(|a, b| a.2.total_cmp(&b.2)) else { return 0 };
    psf.taps().filter(|&(y, x, weight)| (y - down).abs().max((x - right).abs()) == 1 && weight > share * peak).count()
}
