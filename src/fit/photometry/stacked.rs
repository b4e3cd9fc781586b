//! A PSF from the stars of an image: the weighted median of their light.

use super::field::Field;
use super::sky::{Sky, pixels};
use super::stamp::lanczos;
use super::window::Fit;
use crate::api::failure::{Result, ensure};
use crate::api::sources::require_grey_image;
use crate::model::noise::level::{NORMAL_MEDIAN, median};
use crate::{Control, Problem, Psf, Settings};

const PASSES: usize = 3;
const LEAST_STARS: usize = 3;
const MOST_STARS: usize = 200;
/// The PSF reaches so many of its widths. The light beneath comes from a frame of pixels round that.
const WIDTHS: f64 = 6.0;
const FRAME: usize = 2;
/// No star counts for more than one whose peak is so many deviations high, lest it be the only one.
const MOST_DEVIATIONS: f64 = 100.0;
/// The stars of a field differ by less than this share in width. Other blobs do not.
const MOST_SCATTER: f64 = 0.15;

/// Starts from a `first` guess.
pub(in crate::fit) fn of_stars(problem: &Problem, first: Psf, settings: &Settings) -> Result<Psf> {
    require_grey_image(problem.observed.shape(), "stars")?;
    let (mut psf, mut scatter) = (first, 0.0);
    for _ in 0..PASSES {
        let field = Field::fit(Sky::new(problem, &psf, settings)?, (&psf, [1.0; 2]), None, &Control::default())?;
        let [usual, spread] = field.widths().unwrap_or_default();
        let is_a_star =
            |fit: &&Fit| fit.flags.is_empty() && (fit.stretch[0] - usual).abs() <= 3.0 * spread.max(fit.stretch[1]);
        let mut stars: Vec<&Fit> = field.bright().filter(is_a_star).collect();
        ensure!(
            stars.len() >= LEAST_STARS && spread < MOST_SCATTER,
            Data,
            "{PSF} stars needs {LEAST_STARS} bright stars that are alike, unsaturated and apart, and the image has too few; try {BLUR} auto"
        );
        stars.sort_by(|a, b| b.star.flux.total_cmp(&a.star.flux));
        stars.truncate(MOST_STARS);
        let of_noise = median(stars.iter().map(|fit| fit.stretch[1]).collect());
        // What the width varies over the field, and the error of its median.
        scatter = ((spread * spread - of_noise * of_noise).max(0.0) + spread * spread / stars.len() as f64).sqrt();
        psf = stack(&field, &stars)?;
    }
    let mut psf = psf.mended().0;
    // Rounded, so that shards on unlike processors find the same one.
    psf.weights.iter_mut().for_each(|weight| *weight = (*weight * 1e7).round().max(0.0));
    Ok(Psf::computed(psf.sides(), psf.weights).in_doubt(scatter))
}

fn stack(field: &Field, stars: &[&Fit]) -> Result<Psf> {
    let Field { sky, stamp, .. } = field;
    let reach = (WIDTHS * stamp.width).ceil() as usize;
    let side = 2 * reach + 1;
    let mut weights = vec![0.0; side * side];
    stamp.draw([reach as f64; 2], &[0..side, 0..side], |[y, x], light, _| weights[y * side + x] = light);
    let mut errors = vec![Vec::new(); weights.len()];
    for Fit { star, .. } in stars {
        let offset = |pixel: [isize; 2]| [0, 1].map(|axis| pixel[axis] as f64 - star.place[axis]);
        let inner = sky.around(star.place, reach);
        let frame = pixels(&sky.around(star.place, reach + FRAME))
            .filter(|[y, x]| !(inner[0].contains(y) && inner[1].contains(x)));
        let rests = frame.map(|pixel| (offset(pixel.map(|own| own as isize)), sky.rest(sky.index(pixel))));
        let Some((beneath, noise)) = plane(&Vec::from_iter(rests.filter(|own| !own.1.is_nan()))) else { continue };
        let weight = (star.flux * stamp.peak / noise).min(MOST_DEVIATIONS).powi(2);
        let [down, across] = star.place.map(|own| lanczos(own - reach as f64));
        for (at, errors) in errors.iter_mut().enumerate() {
            let term = |(y, x): (&(isize, f64), &(isize, f64))| {
                let pixel = [(y.0 + (at / side) as isize) as usize, (x.0 + (at % side) as isize) as usize];
                let rest = if pixel[0] < sky.sides[0] && pixel[1] < sky.sides[1] {
                    sky.rest(sky.index(pixel))
                } else {
                    f64::NAN
                };
                if rest.is_nan() { 0.0 } else { y.1 * x.1 * (rest - beneath(offset(pixel.map(|own| own as isize)))) }
            };
            errors.push((
                down.iter().flat_map(|y| across.iter().map(move |x| (y, x))).map(term).sum::<f64>() / star.flux,
                weight,
            ));
        }
    }
    for (own, mut errors) in weights.iter_mut().zip(errors) {
        errors.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut left = errors.iter().map(|error| error.1).sum::<f64>() / 2.0;
        let is_past_half = |error: &&(f64, f64)| {
            left -= error.1;
            left <= 0.0
        };
        *own += errors.iter().find(is_past_half).map_or(0.0, |error| error.0);
    }
    clear_skirt(&mut weights, reach);
    let psf = Psf::normalised(side, side, weights);
    psf.ok_or_else(|| crate::api::failure::failure!(Data, "the stars of the image give no PSF; try {BLUR} auto"))
}

/// Through `samples` that lie evenly round the origin, and their median distance from it. Structure counts as noise.
fn plane(samples: &[([f64; 2], f64)]) -> Option<(impl Fn([f64; 2]) -> f64 + use<>, f64)> {
    let slope = |axis: usize| {
        let side = |sign: f64| {
            let own = samples.iter().filter(|(at, _)| sign * at[axis] > at[1 - axis].abs());
            let (places, values): (Vec<f64>, Vec<f64>) = own.map(|(at, value)| (at[axis], *value)).unzip();
            (!places.is_empty()).then(|| [places, values].map(median))
        };
        side(-1.0).zip(side(1.0)).map_or(0.0, |(near, far)| (far[1] - near[1]) / (far[0] - near[0]))
    };
    let slopes = [0, 1].map(slope);
    let tilt = move |at: [f64; 2]| slopes[0] * at[0] + slopes[1] * at[1];
    let rests: Vec<f64> = samples.iter().map(|&(at, value)| value - tilt(at)).collect();
    let level = (!rests.is_empty()).then(|| median(rests.clone()))?;
    Some((move |at| level + tilt(at), median(rests.iter().map(|own| (own - level).abs()).collect())))
}

/// Noise that is cut at 0 would add flux. So a value that is lost in it becomes the mean of its ring, and the PSF ends
/// where that is lost too. The level of the outermost rings is what the light beneath has left.
fn clear_skirt(weights: &mut [f64], reach: usize) {
    let (side, mut rings) = (2 * reach + 1, vec![Vec::new(); reach + 2]);
    for at in 0..weights.len() {
        let radius = ((at / side).abs_diff(reach) as f64).hypot((at % side).abs_diff(reach) as f64);
        rings[(radius.round() as usize).min(reach + 1)].push(at);
    }
    let means =
        Vec::from_iter(rings.iter().map(|ring| ring.iter().map(|&at| weights[at]).sum::<f64>() / ring.len() as f64));
    let noise = median(rings[reach].iter().map(|&at| (weights[at] - means[reach]).abs()).collect()) / NORMAL_MEDIAN;
    let pedestal = means[reach].midpoint(means[reach + 1]);
    let mut has_ended = false;
    for (ring, mean) in rings.iter().zip(means) {
        has_ended |= mean - pedestal < 2.0 * noise / (ring.len() as f64).sqrt();
        for &at in ring {
            let own = if (weights[at] - mean).abs() > 3.0 * noise { weights[at] } else { mean };
            weights[at] = if has_ended { 0.0 } else { own - pedestal };
        }
    }
}
