//! The offset and the noise under a measured PSF, from the pixels farthest from its peak.
//!
//! True wings keep falling outwards, and a computed kernel is the same on opposite sides. An offset is flat, and noise
//! is neither smooth nor symmetric.

use super::centre::Core;
use super::skirt;
use crate::Psf;

/// A smaller image or line has no pixels to spare for a background.
const LEAST_SIDE: usize = 7;
const LEAST_LENGTH: usize = 13;
/// The power of the radius by which the widest true wings fall: Airy's in an image, and Lorentz's along a line.
const WING_POWER: [i32; 2] = [3, 2];
/// An offset or a noise of this share of the sum errs about as much as the noise of a good image.
const HARMFUL_OFFSET: f64 = 0.03;
const HARMFUL_NOISE: f64 = 0.02;
/// Standard errors from which a difference is real.
const SIGNIFICANT: f64 = 3.0;
/// The share of the outer level that wings must fail to explain. Near the peak they fall more slowly than far out.
const LEAST_FLAT: f64 = 0.6;
/// The share of the outer level below which no part of an offset lies.
const LEAST_FLOOR: f64 = 0.75;
/// Standard errors by which the middle must stand out. Otherwise the kernel is a pattern, such as a coded aperture.
const LEAST_PEAK: f64 = 6.0;
/// A kernel that still falls by this share of its height between the outer zones is merely cut off.
const MOST_SLOPE: f64 = 0.1;
/// The share at each end of a zone's values that its level ignores: a trail, another star or a hot pixel.
const TRIMMED: f64 = 0.1;
/// The floor of a kernel is judged by this quantile, which noise puts so many deviations below it.
const FLOOR_QUANTILE: (f64, f64) = (0.05, 1.645);
/// The median of the absolute value of a standard normal.
const MEDIAN_DEVIATION: f64 = 0.6745;

pub(super) struct Background {
    /// As a share of the sum, if it does harm.
    pub offset: Option<f64>,
    /// The error that the noise puts into the gain at each frequency, if it does harm.
    pub harmful_noise: Option<f64>,
    /// Of one pixel, as is the noise.
    level: f64,
    noise: f64,
    centre: [f64; 2],
}

/// A quarter of the pixels, at like distances from the peak.
struct Zone {
    radius: f64,
    level: f64,
}

impl Zone {
    /// `pixels` are radii with indices, in order.
    fn of(psf: &Psf, pixels: &[(f64, usize)]) -> Self {
        let mut values: Vec<f64> = pixels.iter().map(|&(_, at)| psf.weights[at]).collect();
        values.sort_by(f64::total_cmp);
        let trimmed = (TRIMMED * values.len() as f64) as usize;
        let middle = &values[trimmed..values.len() - trimmed];
        Self { radius: pixels[pixels.len() / 2].0, level: middle.iter().sum::<f64>() / middle.len() as f64 }
    }
}

impl Background {
    /// `None` if it does no harm.
    pub fn of(psf: &Psf) -> Option<Self> {
        let (count, is_line) = (psf.weights.len(), psf.height.min(psf.width) == 1);
        let has_room = if is_line { count >= LEAST_LENGTH } else { psf.height.min(psf.width) >= LEAST_SIDE };
        if !has_room {
            return None;
        }
        let core = Core::of(psf, median(psf.weights.clone())?, 0.5)?;
        let mut pixels: Vec<(f64, usize)> = (0..count).map(|at| (psf.distance(at, core.centre), at)).collect();
        pixels.sort_by(|a, b| b.0.total_cmp(&a.0));
        let quarter = count / 4;
        let [outer, middle, inner] = [0, 1, 2].map(|zone| Zone::of(psf, &pixels[zone * quarter..][..quarter]));
        let noise = noise_among(psf, &pixels[..2 * quarter], core.centre);
        let height = core.peak - outer.level;
        let error = noise / (quarter as f64).sqrt();
        let values = |pixels: &[(f64, usize)]| pixels.iter().map(|&(_, at)| psf.weights[at]).collect::<Vec<_>>();
        let central = values(&pixels[count - quarter..]).iter().sum::<f64>() / quarter as f64;
        let has_peak = height > LEAST_PEAK * noise || central - outer.level > LEAST_PEAK * error;
        if !has_peak || middle.level - outer.level >= MOST_SLOPE * height {
            return None;
        }

        let floor = quantile(values(&pixels[..3 * quarter]), FLOOR_QUANTILE.0)? + FLOOR_QUANTILE.1 * noise;
        let level = flat_level([&outer, &middle, &inner], floor, error, WING_POWER[usize::from(is_line)]);
        let share = level * count as f64;
        let spectral_noise = noise * (count as f64).sqrt() / (1.0 - share);
        let offset = Some(share).filter(|share| share.abs() > HARMFUL_OFFSET);
        let harmful_noise = Some(spectral_noise).filter(|&noise| noise > HARMFUL_NOISE);
        offset.or(harmful_noise).map(|_| Self { offset, harmful_noise, level, noise, centre: core.centre })
    }

    /// `None` if nothing would be left.
    pub fn removed_from(&self, psf: &Psf) -> Option<Psf> {
        let mut levelled = psf.clone();
        levelled.weights.iter_mut().for_each(|weight| *weight -= self.level);
        // Even harmless noise would become a new offset if only its negative half went.
        if self.noise > 0.0 {
            skirt::smooth(&mut levelled, self.noise, self.centre);
        }
        // Light is not negative.
        Psf::normalised(psf.height, psf.width, levelled.weights.iter().map(|weight| weight.max(0.0)).collect())
    }
}

/// The constant under the wings, or 0 if wings alone explain the zones. Each zone's level has this standard `error`.
///
/// Rings can make two zones equal too, but the `floor` between them is dark.
fn flat_level([outer, middle, inner]: [&Zone; 3], floor: f64, error: f64, wing_power: i32) -> f64 {
    if outer.level < 0.0 {
        let is_flat = outer.level < -SIGNIFICANT * error && middle.level < outer.level / 2.0;
        return if is_flat { outer.level } else { 0.0 };
    }
    // What is left at infinity if the fall from `zone` to the outer one is that of the widest wings, and its error.
    let beyond_wings = |zone: &Zone| {
        let lever = ((outer.radius / zone.radius).powi(wing_power) - 1.0).recip();
        (outer.level - lever * (zone.level - outer.level).max(0.0), error * (1.0 + lever).hypot(lever))
    };
    // The inner zone gives the smaller error, but in a tight crop it holds part of the peak.
    let estimates = [middle, inner].map(beyond_wings);
    let is_proven = |&(level, error): &(f64, f64)| level > (LEAST_FLAT * outer.level).max(SIGNIFICANT * error);
    if !estimates.iter().any(is_proven) || floor < LEAST_FLOOR * outer.level {
        return 0.0;
    }
    let has_wings = middle.level - outer.level > SIGNIFICANT * error * 2f64.sqrt();
    if has_wings { estimates[0].0.max(estimates[1].0) } else { outer.level }
}

/// The deviation of what is both rough and unlike on opposite sides of the `centre`.
fn noise_among(psf: &Psf, pixels: &[(f64, usize)], centre: [f64; 2]) -> f64 {
    let places = || pixels.iter().map(|&(_, at)| (psf.place(at), psf.weights[at]));
    let [step_down, step_right] = if psf.width > 1 { [0, 1] } else { [1, 0] };
    let bends = places().filter_map(|([down, right], weight)| {
        let before = psf.at([down - step_down, right - step_right])?;
        Some((before - 2.0 * weight + psf.at([down + step_down, right + step_right])?).abs() / 6f64.sqrt())
    });
    let [across_down, across_right] = centre.map(|offset| (2.0 * offset).round() as isize);
    let asymmetries = places().filter_map(|([down, right], weight)| {
        Some((weight - psf.at([across_down - down, across_right - right])?).abs() / 2f64.sqrt())
    });
    let roughness = median(bends.collect()).unwrap_or(0.0);
    median(asymmetries.collect()).map_or(roughness, |asymmetry| asymmetry.min(roughness)) / MEDIAN_DEVIATION
}

fn median(values: Vec<f64>) -> Option<f64> {
    quantile(values, 0.5)
}

fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    let rank = (share * values.len() as f64) as usize;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(rank, f64::total_cmp).1)
}
