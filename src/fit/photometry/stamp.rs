//! The light that a point at any place gives each pixel.

use std::f64::consts::PI;
use std::ops::Range;

use crate::Psf;

/// The table has so many samples for each pixel.
const FINE: usize = 4;
/// Light beyond so many pixels counts as part of that beneath.
const MOST_REACH: usize = 48;
/// Of Lanczos's kernel.
const LOBES: f64 = 6.0;

pub(super) struct Stamp {
    table: Vec<f64>,
    /// In whole pixels, beyond which there is no light.
    pub reach: usize,
    pub peak: f64,
    /// The deviation of a like Gaussian.
    pub width: f64,
}

/// The four samples round a place: the first one's index, and their weights in the value and in its slope.
struct Cubic(isize, [f64; 4], [f64; 4]);

impl Cubic {
    /// Catmull and Rom's.
    fn at(place: f64) -> Self {
        let t = place - place.floor();
        let values = [
            ((2.0 - t) * t - 1.0) * t,
            (3.0 * t - 5.0) * t * t + 2.0,
            ((4.0 - 3.0 * t) * t + 1.0) * t,
            (t - 1.0) * t * t,
        ];
        let slopes = [(4.0 - 3.0 * t) * t - 1.0, (9.0 * t - 10.0) * t, (8.0 - 9.0 * t) * t + 1.0, (3.0 * t - 2.0) * t];
        Self(place.floor() as isize - 1, values.map(|own| own / 2.0), slopes.map(|own| own / 2.0))
    }
}

/// The weights of the samples near a `place` in its band-limited value.
pub(super) fn lanczos(place: f64) -> Vec<(isize, f64)> {
    let sinc = |t: f64| if t == 0.0 { 1.0 } else { (PI * t).sin() / (PI * t) };
    let near = (place - LOBES).ceil() as isize..=(place + LOBES).floor() as isize;
    let weights: Vec<_> = near.map(|at| (at, sinc(place - at as f64) * sinc((place - at as f64) / LOBES))).collect();
    let sum: f64 = weights.iter().map(|own| own.1).sum();
    weights.into_iter().map(|(at, weight)| (at, weight / sum)).collect()
}

impl Stamp {
    /// Of a `psf` with so many samples for each pixel down and across, once it is `stretch` times as wide.
    ///
    /// Seeing, focus and resampling blur a PSF further, which widens its core and leaves its wings as they are.
    pub fn new(psf: &Psf, samples: [f64; 2], stretch: f64) -> Self {
        let stamp = Self::shrunk(psf, samples, stretch.min(1.0));
        if stretch > 1.0 { stamp.blurred(stamp.width * (stretch * stretch - 1.0).sqrt()) } else { stamp }
    }

    /// By a Gaussian of deviation `sigma`.
    fn blurred(&self, sigma: f64) -> Self {
        let margin = (4.0 * sigma).ceil() as usize;
        let tap = |at: usize| (-0.5 * ((at as f64 / FINE as f64 - margin as f64) / sigma).powi(2)).exp();
        let taps: Vec<f64> = (0..=2 * FINE * margin).map(tap).collect();
        let (side, total) = (2 * FINE * self.reach + 1, taps.iter().sum::<f64>());
        // Blurs the rows, and turns them into columns.
        let pass = |table: &[f64]| {
            let rows = table.len() / side;
            let mut turned = vec![0.0; (side + taps.len() - 1) * rows];
            for (at, light) in table.iter().enumerate() {
                let spread = turned[at % side * rows + at / side..].iter_mut().step_by(rows);
                spread.zip(&taps).for_each(|(sum, tap)| *sum += light * tap / total);
            }
            turned
        };
        Self::of_table(pass(&pass(&self.table)), self.reach + margin)
    }

    fn of_table(table: Vec<f64>, reach: usize) -> Self {
        let energy = table.iter().map(|own| own * own).sum::<f64>() / (FINE * FINE) as f64;
        Self { peak: table.iter().copied().fold(0.0, f64::max), width: (4.0 * PI * energy).powf(-0.5), table, reach }
    }

    fn shrunk(psf: &Psf, samples: [f64; 2], stretch: f64) -> Self {
        let extent = |axis: usize| (psf.sides()[1 + axis] / 2) as f64 / samples[axis];
        let reach = ((stretch * extent(0).max(extent(1))).ceil() as usize + 1).min(MOST_REACH);
        let side = 2 * FINE * reach + 1;
        let [down, across] = [0, 1].map(|axis| {
            let (len, step) = (psf.sides()[1 + axis], samples[axis]);
            // As in `Psf::resampled`, a finer kernel may be centred between two samples.
            let centre: f64 = psf.voxels().map(|(place, weight)| weight * place[1 + axis] as f64).sum();
            let origin = if step > 1.0 && len.is_multiple_of(2) && (centre + 0.5).abs() < 0.25 { -0.5 } else { 0.0 };
            let of = |at: usize| {
                let middle = origin + (at as f64 / FINE as f64 - reach as f64) / stretch * step;
                let (start, end) = (middle - step / 2.0, middle + step / 2.0);
                let overlap = |at: isize| (at, (end.min(at as f64 + 0.5) - start.max(at as f64 - 0.5)).max(0.0));
                let weights = if step > 1.0 {
                    (start.floor() as isize..=end.ceil() as isize).map(overlap).collect()
                } else {
                    lanczos(middle)
                };
                let inside = |(at, weight): (isize, f64)| {
                    Some(((len / 2).checked_add_signed(at).filter(|&at| at < len)?, weight / stretch))
                };
                weights.into_iter().filter_map(inside).collect::<Vec<_>>()
            };
            (0..side).map(of).collect::<Vec<_>>()
        });
        let sum = |weights: &[(usize, f64)], of: &dyn Fn(usize) -> f64| {
            weights.iter().map(|&(at, weight)| weight * of(at)).sum::<f64>()
        };
        let rows: Vec<f64> = psf
            .weights
            .chunks(psf.width)
            .flat_map(|row| across.iter().map(move |own| sum(own, &|at| row[at])))
            .collect();
        let entry = |at: usize| sum(&down[at / side], &|row| rows[row * side + at % side]);
        Self::of_table((0..side * side).map(entry).collect(), reach)
    }

    /// Calls `visit` with each pixel of a box that a point at a `place` reaches, its light there, and the slopes of that
    /// light as the point moves. All are down and then across.
    pub fn draw(&self, place: [f64; 2], spans: &[Range<usize>; 2], mut visit: impl FnMut([usize; 2], f64, [f64; 2])) {
        let side = 2 * FINE * self.reach + 1;
        let [down, across] = place.map(|own| Cubic::at(FINE as f64 * (self.reach as f64 - own)));
        let pixels = |cubic: &Cubic, span: &Range<usize>| {
            let first = (-cubic.0 + FINE as isize - 1).div_euclid(FINE as isize).max(0) as usize;
            let end = ((side as isize - 4 - cubic.0).div_euclid(FINE as isize) + 1).max(0) as usize;
            first.max(span.start)..end.min(span.end)
        };
        let sample = |cubic: &Cubic, pixel: usize| (cubic.0 + (FINE * pixel) as isize) as usize;
        let dot = |a: &[f64], b: &[f64; 4]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
        for y in pixels(&down, &spans[0]) {
            for x in pixels(&across, &spans[1]) {
                let row = |at: usize| &self.table[(sample(&down, y) + at) * side + sample(&across, x)..][..4];
                let [values, slopes] =
                    [&across.1, &across.2].map(|weights| [0, 1, 2, 3].map(|at| dot(row(at), weights)));
                visit(
                    [y, x],
                    dot(&values, &down.1),
                    [dot(&values, &down.2), dot(&slopes, &down.1)].map(|own| -own * FINE as f64),
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_between_pixels_has_the_light_and_the_slopes_of_its_gaussian() {
        let (place, sigma) = ([9.3, 11.75], 1.1 * 1.4);
        // A pixel adds a twelfth to the variance of a finer kernel.
        let fine = Psf::gaussian(4.0 * (1.4f64.powi(2) - 1.0 / 12.0).sqrt()).unwrap();
        for (psf, samples) in [(Psf::gaussian(1.4).unwrap(), 1.0), (fine, 4.0)] {
            let (stamp, mut flux) = (Stamp::new(&psf, [samples; 2], 1.1), 0.0);
            stamp.draw(place, &[0..24, 0..24], |pixel, light, slopes| {
                let [down, across] = [0, 1].map(|axis| (pixel[axis] as f64 - place[axis]) / sigma);
                let exact = (-0.5 * (down * down + across * across)).exp() / (2.0 * PI * sigma * sigma);
                let errors = [light - exact, slopes[0] - exact * down / sigma, slopes[1] - exact * across / sigma];
                assert!(errors.iter().all(|error| error.abs() < 0.01 * stamp.peak), "{samples} {pixel:?}: {errors:?}");
                flux += light;
            });
            assert!((flux - 1.0).abs() < 1e-3 && (stamp.width / sigma - 1.0).abs() < 0.01, "{flux} {}", stamp.width);
        }
    }
}
