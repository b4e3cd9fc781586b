//! Finds isolated values that neither the noise, nor the texture, nor a point source explains.

use rayon::prelude::*;

use super::neighbours::{CROSSES, Offset, background, bend, companions, mean_of, middle, ring, sharpness};
use super::picture::{CHUNK, Picture};
use crate::Psf;
use crate::model::space::Space;

/// Noise alone raises an alarm in at most one of so many images.
const IMAGES_PER_ALARM: f64 = 20.0;
/// The deviation, in pixels, of the sharpest star that is spared when there is no PSF.
const SHARPEST_STAR: f64 = 0.6;
/// A value must be sharper than a point source by so many deviations, and by this factor.
const STAR_DEVIATIONS: f64 = 3.5;
const STAR_FACTOR: f64 = 2.0;
/// It must stand out of the texture by this factor without a PSF, and by this one with.
const TEXTURE_FACTOR: f64 = 6.0;
const BLURRED_TEXTURE_FACTOR: f64 = 3.0;
/// The share of a sharp star's peak in its faintest neighbour, above the crosstalk of a detector. The mean of the four must
/// also pass so many deviations of one, which is over three of its own.
const LEAST_SPILL: f64 = 0.025;
const SPILL_DEVIATIONS: f64 = 2.0;
/// A neighbour that stands out by this share of the value's height belongs to it.
const PARTNER_SHARE: f64 = 0.3;
/// At least this share of the height also separates it from the median of its neighbours.
const OWN_SHARE: f64 = 0.6;
/// A dead value lies below each neighbour by this share of its depth, which the foot of a star does not.
const PIT_SHARE: f64 = 0.25;
/// Under a blur, the bend of the image explains at most this share of its height.
const MOST_BEND: f64 = 0.15;
/// Without a PSF, a speck below this share of the image's spread may be real, and does little harm if it is not.
const SPECK_SHARE: f64 = 0.1;
/// One value that is found in this share of the image is salt or pepper.
const STUCK_SHARE: f64 = 1e-3;

/// Sorted indices of isolated hot or dead values. `variance(index, signal)` is the noise variance there.
pub(crate) fn hot_pixels(
    image: &[f32],
    space: &Space,
    psf: Option<&Psf>,
    variance: &(dyn Fn(usize, f64) -> f64 + Sync),
) -> Vec<u32> {
    let picture = Picture::new(image, space);
    let is_signal = picture.height == 1;
    let of_point = |psf: &Psf| CROSSES.map(|cross| sharpness(psf, cross, is_signal));
    let of_star = of_point(&Psf::gaussian(SHARPEST_STAR).expect("the deviation is in range"));
    let of_psf = match psf {
        Some(psf) if is_signal => Some(of_point(&psf.marginal(psf.width == 1))),
        // The rim of a disc or a streak is as sharp as a star, but it never stands alone.
        Some(psf) => Some(of_point(psf)).filter(|own| own[0] <= of_star[0] || companions(psf, PARTNER_SHARE) < 2),
        None if is_signal => return Vec::new(),
        None => None,
    };
    let search = Search {
        picture,
        variance,
        sharpness: of_psf.unwrap_or(of_star),
        is_blurred: of_psf.is_some(),
        least_height: if psf.is_some() { 0.0 } else { SPECK_SHARE * spread(image) },
        deviations: (2.0 * (IMAGES_PER_ALARM * image.len() as f64).ln()).sqrt(),
    };
    let found = search.all(|index| search.is_suspect(index) && search.is_hot(index));
    let stuck = stuck_values(image, &found);
    if stuck.is_empty() {
        return found;
    }
    let is_stuck = |index: usize| stuck.contains(&image[index]) && search.is_apart(index);
    search.all(|index| is_stuck(index) || found.binary_search(&(index as u32)).is_ok())
}

fn stuck_values(image: &[f32], found: &[u32]) -> Vec<f32> {
    let mut values: Vec<f32> = found.iter().map(|&index| image[index as usize]).collect();
    values.sort_unstable_by(f32::total_cmp);
    let enough = (STUCK_SHARE * image.len() as f64).max(8.0) as usize;
    values.chunk_by(|a, b| a == b).filter(|run| run.len() >= enough).map(|run| run[0]).collect()
}

/// The difference between the darkest and the brightest hundredth.
fn spread(image: &[f32]) -> f64 {
    let mut sample: Vec<f32> = image.iter().copied().step_by(image.len() >> 12 | 1).filter(|v| !v.is_nan()).collect();
    sample.sort_unstable_by(f32::total_cmp);
    let tail = &sample[sample.len() / 100..sample.len() - sample.len() / 100];
    tail.first().zip(tail.last()).map_or(0.0, |(&low, &high)| f64::from(high) - f64::from(low))
}

struct Search<'a> {
    picture: Picture<'a>,
    variance: &'a (dyn Fn(usize, f64) -> f64 + Sync),
    /// For each of the crosses.
    sharpness: [f64; 3],
    is_blurred: bool,
    least_height: f64,
    /// How far noise alone can reach in an image of this size.
    deviations: f64,
}

impl Search<'_> {
    fn all(&self, is_wanted: impl Fn(usize) -> bool + Sync) -> Vec<u32> {
        let count = self.picture.values.len();
        let of_chunk = |chunk: usize| (chunk * CHUNK..count.min((chunk + 1) * CHUNK)).filter(|&index| is_wanted(index));
        (0..count.div_ceil(CHUNK)).into_par_iter().flat_map_iter(of_chunk).map(|index| index as u32).collect()
    }

    /// The values around one, in its channel.
    fn around(&self, index: usize) -> impl Fn(Offset) -> f64 {
        let (y, x) = self.picture.place(index / self.picture.channels);
        let channel = index % self.picture.channels;
        move |(down, right)| self.picture.at(y + down, x + right, channel)
    }

    /// A quick test that few values pass. At the ends of a row it reads the next row, which only adds suspects.
    fn is_suspect(&self, index: usize) -> bool {
        let Picture { values, width, channels, .. } = self.picture;
        let at = |index: usize| values.get(index).map_or(f64::NAN, |&value| f64::from(value));
        let height = |stride: usize| at(index) - 0.5 * (at(index.wrapping_sub(stride)) + at(index + stride));
        let (across, down) = (height(channels), height(width * channels));
        let height = if across.abs() > down.abs() || down.is_nan() { across } else { down };
        !height.is_nan() && height * height > self.deviations.powi(2) * (self.variance)(index, at(index) - height)
    }

    /// By Bernstein's inequality, the variance a third of the way up allows for the long tail of few photons.
    fn deviation(&self, index: usize, level: f64, height: f64) -> f64 {
        (self.variance)(index, level).max((self.variance)(index, level + height / 3.0)).sqrt()
    }

    fn is_hot(&self, index: usize) -> bool {
        let at = self.around(index);
        let is_signal = self.picture.height == 1;
        let value = at((0, 0));
        let level = middle(ring(1).map(&at));
        let is_partner = |offset: Offset| (at(offset) - level) / (value - level) > PARTNER_SHARE;
        let is_stray = |offset: Offset| ((at(offset) - level) / (value - level)).abs() > PARTNER_SHARE;
        let is_spoilt = |cross: &[Offset]| cross.iter().any(|&offset| at(offset).is_nan() || is_stray(offset));
        let is_level = |cross: &[Offset]| (value - mean_of(cross, &at)) / (value - level) < PARTNER_SHARE;
        // One axis is enough if the other holds a hole or a second outlier.
        let may_skip = |other: &[Offset]| is_spoilt(other) && !is_level(other);
        let may_use = [true, may_skip(CROSSES[2]), may_skip(CROSSES[1])];
        let far =
            Some(background(&at, is_signal)).filter(|far| !far.is_nan()).unwrap_or_else(|| middle(ring(2).map(&at)));
        let stands_out = |choice: usize| {
            let (cross, sharpness) = (CROSSES[choice], self.sharpness[choice]);
            let near = mean_of(cross, &at);
            let height = value - near;
            let raised = height.signum() * (near - far);
            let deviation = self.deviation(index, near, height);
            let share = (cross.len() as f64).recip();
            let error = (1.0 + share * (1.0 + sharpness).powi(2) + 0.1 * sharpness * sharpness).sqrt();
            height.abs() > self.deviations * deviation * (1.0 + share).sqrt()
                && height.abs() - sharpness * raised > STAR_DEVIATIONS * deviation * error
                && height.abs() > STAR_FACTOR * sharpness * raised
                && height.abs() > self.least_height
                && (height > 0.0 || cross.iter().all(|&offset| value - at(offset) < PIT_SHARE * height))
                && (!self.is_blurred || bend(cross, &at) / height < MOST_BEND)
                && self.is_above_texture(&at, height)
        };
        if !(0..CROSSES.len()).any(|choice| may_use[choice] && stands_out(choice)) {
            return false;
        }
        if self.is_blurred {
            return true;
        }
        // However sharp a star is, it spills into all four neighbours, and a hot pixel into none.
        let spills = |offset: &Offset| at(*offset) - far > LEAST_SPILL * (value - far);
        let spill = mean_of(CROSSES[0], &at) - far;
        if value > far && CROSSES[0].iter().all(spills) && spill > SPILL_DEVIATIONS * self.deviation(index, far, spill)
        {
            return false;
        }
        // A line, or the end of one, goes on beyond a partner.
        let partners: Vec<Offset> = ring(1).filter(|&offset| is_partner(offset)).collect();
        match partners[..] {
            [] => true,
            [(y, x)] => ring(1).filter(|(down, right)| is_partner((y + down, x + right))).count() == 1,
            _ => false,
        }
    }

    fn is_above_texture(&self, at: &impl Fn(Offset) -> f64, height: f64) -> bool {
        let (level, factor, mut spreads): (f64, f64, Vec<f64>) = if self.is_blurred {
            (self.sloped_level(at, height.signum()), BLURRED_TEXTURE_FACTOR, self.heights_around(at))
        } else {
            let level = middle(ring(1).map(at));
            (level, TEXTURE_FACTOR, ring(1).chain(ring(2)).map(|offset| (at(offset) - level).abs()).collect())
        };
        spreads.retain(|spread| !spread.is_nan());
        spreads.sort_unstable_by(f64::total_cmp);
        // The neighbour of an outlier differs from its cross, but not from most of the values around it.
        let is_own = (at((0, 0)) - level) / height > OWN_SHARE;
        is_own && spreads.len() >= 4 && height.abs() > factor * spreads[spreads.len() * 3 / 4]
    }

    /// What the neighbours predict on a slope, even if one is an outlier. In doubt it errs towards `side`.
    fn sloped_level(&self, at: &impl Fn(Offset) -> f64, side: f64) -> f64 {
        let of_pair = |(y, x): Offset| side * 0.5 * (at((y, x)) + at((-y, -x)));
        let extended = |x: isize| side * (2.0 * at((0, x)) - at((0, 2 * x)));
        side * if self.picture.height == 1 { extended(-1).max(extended(1)) } else { middle(ring(1).map(of_pair)) }
    }

    /// How far the values a little way off lie from their own crosses, which a slope does not change.
    fn heights_around(&self, at: &impl Fn(Offset) -> f64) -> Vec<f64> {
        let (cross, farthest) = if self.picture.height == 1 { (CROSSES[1], 7) } else { (CROSSES[0], 2) };
        let height = |(y, x): Offset| at((y, x)) - mean_of(cross, &|(down, right)| at((y + down, x + right)));
        (2..=farthest).flat_map(ring).map(|offset| height(offset).abs()).collect()
    }

    /// Whether a value lies outside the noise of most of its neighbours, which neither equal it nor rise towards it.
    fn is_apart(&self, index: usize) -> bool {
        let at = self.around(index);
        let level = middle(ring(1).map(&at));
        let height = at((0, 0)) - level;
        let equal = ring(1).filter(|&offset| at(offset) == at((0, 0))).count();
        let is_star = (level - middle(ring(2).map(&at))) / height > PARTNER_SHARE;
        equal <= 2 && !is_star && height.abs() > STAR_DEVIATIONS * self.deviation(index, level, height)
    }
}
