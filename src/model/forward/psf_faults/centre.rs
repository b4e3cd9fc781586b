//! Where the middle of a PSF is, and whether it was meant to be at the origin.
//!
//! A spot that is the same on opposite sides has a centre, which belongs there. The trail of a shaken camera has none,
//! and may lie anyhow, so long as it is around the origin.

use crate::Psf;
use crate::api::limits;

/// Half a pixel comes of an even size, or of a crop at the nearest pixel.
const TOLERANCE: f64 = 0.75;
/// The share of the peak from which a pixel belongs to the spot, and to a trail.
const SPOT: f64 = 0.1;
const TRAIL: f64 = 0.01;
/// The share of a spot's mass that may lack its mirror image.
const MOST_ASYMMETRY: f64 = 0.2;
/// Length over width, from which a kernel is a streak.
const MOST_ELONGATION: f64 = 2.5;
/// The centre of all the mass must be this share as far out as the spot's. A faint trail may balance a bright end.
const LEAST_FOLLOWING: f64 = 0.5;
/// Along a line, a kernel that has this share of its peak at the origin is a streak that starts there.
const FLAT_TOP: f64 = 0.97;
/// A spot of a smaller deviation, in pixels, is too sharp to be moved by a fraction of one.
const LEAST_DEVIATION: f64 = 0.6;

/// The part of a kernel above a cut.
pub(super) struct Core {
    pub peak: f64,
    /// Of its mass: down and right from the origin.
    pub centre: [f64; 2],
    cut: f64,
}

impl Core {
    /// Above `share` of the way from `ground` to the peak. `None` for a flat kernel.
    pub fn of(psf: &Psf, ground: f64, share: f64) -> Option<Self> {
        let peak = psf.weights.iter().copied().fold(f64::MIN, f64::max);
        let mut core = Self { peak, centre: [0.0; 2], cut: ground + share * (peak - ground) };
        core.centre = [0, 1].map(|axis| core.mean(psf, |place| place[axis]));
        (peak > core.cut).then_some(core)
    }

    fn excess(&self, weight: f64) -> f64 {
        (weight - self.cut).max(0.0)
    }

    /// Of `value`, over its mass.
    fn mean(&self, psf: &Psf, value: impl Fn([f64; 2]) -> f64) -> f64 {
        let pixels = psf.weights.iter().enumerate().filter(|(_, weight)| **weight > self.cut);
        let (sum, mass) = pixels.fold((0.0, 0.0), |(sum, mass), (at, &weight)| {
            (sum + self.excess(weight) * value(psf.place(at).map(|offset| offset as f64)), mass + self.excess(weight))
        });
        sum / mass
    }

    /// Along its longest and its shortest axis.
    fn deviations(&self, psf: &Psf) -> [f64; 2] {
        let moment = |a: usize, b: usize| self.mean(psf, |at| (at[a] - self.centre[a]) * (at[b] - self.centre[b]));
        let (down, across) = (moment(0, 0), moment(1, 1));
        let (mean, reach) = ((down + across) / 2.0, ((down - across) / 2.0).hypot(moment(0, 1)));
        [mean + reach, mean - reach].map(|variance| variance.max(0.0).sqrt())
    }

    /// The share of its mass that has no mirror image across the centre.
    fn asymmetry(&self, psf: &Psf) -> f64 {
        self.mean(psf, |place| {
            let own = self.excess(sample(psf, place));
            let opposite = self.excess(sample(psf, [0, 1].map(|axis| 2.0 * self.centre[axis] - place[axis])));
            (1.0 - opposite / own).max(0.0)
        })
    }
}

/// The kernel with its origin moved from its first pixel to its centre, if that is what joins its corners.
pub(super) fn unwrapped(psf: &Psf) -> Option<Psf> {
    if !psf.sits_in_corners() {
        return None;
    }
    let Psf { height, width, .. } = *psf;
    let from = |at: usize| (at / width + height.div_ceil(2)) % height * width + (at + width.div_ceil(2)) % width;
    let rolled = Psf::normalised(height, width, (0..height * width).map(|at| psf.weights[from(at)]).collect())?;
    let length = |psf: &Psf| Core::of(psf, 0.0, SPOT).map(|core| core.deviations(psf)[0]);
    (length(&rolled)? <= length(psf)?).then_some(rolled)
}

/// How far down and right of the origin the kernel lies, if that looks like a mistake.
pub(super) fn displacement(psf: &Psf) -> Option<[f64; 2]> {
    let (whole, spot) = (Core::of(psf, 0.0, 0.0)?, Core::of(psf, 0.0, SPOT)?);
    let size = |offsets: [f64; 2]| offsets[0].abs().max(offsets[1].abs());
    let is_all_off = size(whole.centre) > LEAST_FOLLOWING * size(spot.centre);
    if size(spot.centre) > TOLERANCE && is_all_off && is_a_spot(psf, &spot) {
        let is_sharp = spot.deviations(psf)[0] < LEAST_DEVIATION;
        return Some(if is_sharp { spot.centre.map(f64::round) } else { spot.centre });
    }
    let trail = || psf.taps().filter(|&(.., weight)| weight > TRAIL * spot.peak).map(|(down, right, _)| [down, right]);
    let is_aside = |axis: usize| trail().all(|place| place[axis] > 1) || trail().all(|place| place[axis] < -1);
    (is_aside(0) || is_aside(1)).then(|| whole.centre.map(f64::round))
}

fn is_a_spot(psf: &Psf, spot: &Core) -> bool {
    let is_streak = if psf.height.min(psf.width) == 1 {
        sample(psf, [0.0; 2]) >= FLAT_TOP * spot.peak
    } else {
        let [length, width] = spot.deviations(psf);
        length > MOST_ELONGATION * width && length > LEAST_DEVIATION
    };
    !is_streak && spot.asymmetry(psf) < MOST_ASYMMETRY
}

/// The kernel with `place` at its origin, grown so that nothing falls off. `None` if it would grow too large.
pub(super) fn moved_back(psf: &Psf, place: [f64; 2]) -> Option<Psf> {
    let side = |side: usize, offset: f64| if side == 1 { 1 } else { side + 2 * offset.abs().ceil() as usize };
    let (height, width) = (side(psf.height, place[0]), side(psf.width, place[1]));
    if height.max(width) > limits::PSF_SIDE {
        return None;
    }
    let floor = if psf.weights.iter().all(|&weight| weight >= 0.0) { 0.0 } else { f64::MIN };
    let from_origin = |index: usize, side: usize| index as f64 - (side / 2) as f64;
    let weight = |at: usize| {
        sample(psf, [from_origin(at / width, height) + place[0], from_origin(at % width, width) + place[1]]).max(floor)
    };
    Psf::normalised(height, width, (0..height * width).map(weight).collect())
}

/// The kernel between its pixels, by Catmull and Rom's cubic, which does not widen it.
fn sample(psf: &Psf, place: [f64; 2]) -> f64 {
    let [rows, columns] = place.map(|offset| {
        let t = offset - offset.floor();
        let weights = [
            t * (t * (2.0 - t) - 1.0),
            t * t * (3.0 * t - 5.0) + 2.0,
            t * (t * (4.0 - 3.0 * t) + 1.0),
            t * t * (t - 1.0),
        ];
        (offset.floor() as isize - 1..).zip(weights.map(|twice| twice / 2.0))
    });
    let along =
        |down| columns.clone().map(|(right, weight)| weight * psf.at([down, right]).unwrap_or(0.0)).sum::<f64>();
    rows.map(|(down, weight)| weight * along(down)).sum()
}
