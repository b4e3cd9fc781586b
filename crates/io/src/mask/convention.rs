//! Whether a mask marks the pixels to keep where it should mark the holes.
//!
//! The share of holes alone cannot tell, since an image may well be rebuilt from a tenth of its pixels. The image
//! helps: damage is blank, or it stands out from a picture that is smooth.

use hld_gpu_base::Array;
use hld_gpu_base::message::{Message, message};

/// The share of equal values from which a part of the image is blank.
const BLANK: f64 = 0.9;
/// The same for the larger part, which may be an even background with a few things on it.
const WHOLLY_BLANK: f64 = 0.999;
/// Holes whose values spread less than this share of the others' are a fill with a little noise.
const FILL_SPREAD: f64 = 0.25;
/// So are holes whose steps are this many times their spread. In white noise the factor is √2.
const WHITE: f64 = 1.25;
/// Kept pixels stand out if the steps at their edges are so many times those inside the holes.
const STANDING_OUT: f64 = 3.0;
/// Kept pixels form shapes if their neighbours are kept this much more often than by chance.
const COHERENCE: f64 = 0.15;
/// Beyond this share of holes, even scattered samples are more likely a map of good pixels.
const SPARSEST_SAMPLING: f64 = 0.97;
/// Fewer pixels than this show nothing about what they look like.
const FEWEST_PIXELS: usize = 8;

pub(super) struct Doubt {
    share_of_holes: f64,
    /// What the image says, if it says anything.
    evidence: Option<&'static str>,
}

impl Doubt {
    /// `holes` names the pixels of the mask that are holes now.
    pub fn message(&self, holes: &str, cure: &Message) -> Message {
        // Rounded down, since some pixels are left.
        let percent = (1000.0 * self.share_of_holes).floor() / 10.0;
        let fact = format!("its {holes} pixels make {percent}% of the image a hole");
        match self.evidence {
            Some(evidence) => {
                message!("the mask looks inverted: {fact}, and the pixels that it keeps {evidence}; {cure}")
            }
            None => message!("check the mask: {fact}; if they are the pixels to keep, {cure}"),
        }
    }
}

/// `image` is not cut yet.
pub(super) fn doubt(image: &Array, is_hole: &[bool]) -> Option<Doubt> {
    let holes = is_hole.iter().filter(|&&is_hole| is_hole).count();
    if holes < FEWEST_PIXELS {
        return None;
    }
    let channels = image.values().len() / is_hole.len();
    let grey = |at: usize| image.values()[at * channels..][..channels].iter().map(|&value| f64::from(value)).sum();
    let [hidden, kept] =
        [true, false].map(|side| Look::of((0..is_hole.len()).filter(|&at| is_hole[at] == side).map(grey)));
    let share_of_holes = holes as f64 / is_hole.len() as f64;
    let doubt = |evidence| Some(Doubt { share_of_holes, evidence });
    if hidden.sameness >= BLANK && hidden.sameness >= kept.sameness {
        return None;
    }
    let is_mostly_holes = share_of_holes > 0.5;
    let can_be_judged = is_hole.len() - holes >= FEWEST_PIXELS;
    // Samples of a picture on an even background are about as blank as the rest of it.
    let is_blanker = 1.0 - kept.sameness < FILL_SPREAD * (1.0 - hidden.sameness);
    if can_be_judged && is_blanker && kept.sameness >= if is_mostly_holes { BLANK } else { WHOLLY_BLANK } {
        return doubt(Some("are blank"));
    }
    if !is_mostly_holes {
        return None;
    }
    let pairs = Pairs::of(is_hole, image.shape().get(1).copied().unwrap_or(1), grey);
    let is_fill = hidden.spread < FILL_SPREAD * kept.spread || pairs.inside.value() > WHITE * hidden.spread;
    if can_be_judged && !is_fill && pairs.across.value() > STANDING_OUT * pairs.inside.value() {
        return doubt(Some("stand out from the rest like damage"));
    }
    let are_shapes = pairs.kept_beside_kept.value() > 1.0 - share_of_holes + COHERENCE;
    doubt(None).filter(|_| are_shapes || share_of_holes > SPARSEST_SAMPLING)
}

/// Of the pixels on one side of the mask.
struct Look {
    /// The share of the value that most of them have, if there is one. NaN is a value.
    sameness: f64,
    /// The mean distance of the finite ones from their mean.
    spread: f64,
}

impl Look {
    fn of(values: impl Iterator<Item = f64> + Clone) -> Self {
        // Boyer and Moore's vote.
        let are_equal = |a: f64, b: f64| a == b || (a.is_nan() && b.is_nan());
        let (majority, _) = values.clone().fold((0.0, 0usize), |(leader, lead), value| match lead {
            0 => (value, 1),
            _ if are_equal(value, leader) => (leader, lead + 1),
            _ => (leader, lead - 1),
        });
        let sameness = Mean::of(values.clone().map(|value| f64::from(are_equal(value, majority))));
        let mean = Mean::of(values.clone());
        Self { sameness, spread: Mean::of(values.map(|value| (value - mean).abs())) }
    }
}

/// Of neighbouring pixels, the diagonal ones included.
#[derive(Default)]
struct Pairs {
    /// The step between two holes.
    inside: Mean,
    /// The step between a hole and a kept pixel.
    across: Mean,
    kept_beside_kept: Mean,
}

impl Pairs {
    fn of(is_hole: &[bool], width: usize, grey: impl Fn(usize) -> f64) -> Self {
        let mut pairs = Self::default();
        for at in 0..is_hole.len() {
            let (has_left, has_right) = (at % width > 0, at % width + 1 < width);
            let later = [(has_right, 1), (has_left, width - 1), (true, width), (has_right, width + 1)];
            for next in later.into_iter().filter_map(|(exists, step)| exists.then_some(at + step)) {
                let Some(&is_next_hole) = is_hole.get(next) else { continue };
                match (is_hole[at], is_next_hole) {
                    (true, true) => pairs.inside.add((grey(at) - grey(next)).abs()),
                    (true, false) | (false, true) => pairs.across.add((grey(at) - grey(next)).abs()),
                    (false, false) => {}
                }
                if !is_hole[at] {
                    pairs.kept_beside_kept.add(f64::from(!is_next_hole));
                }
            }
        }
        pairs
    }
}

/// Of the finite values. Without any it is NaN, for which every comparison is false.
#[derive(Default)]
struct Mean {
    sum: f64,
    count: usize,
}

impl Mean {
    fn of(values: impl Iterator<Item = f64>) -> f64 {
        let mut mean = Self::default();
        values.for_each(|value| mean.add(value));
        mean.value()
    }

    fn add(&mut self, value: f64) {
        if value.is_finite() {
            self.sum += value;
            self.count += 1;
        }
    }

    fn value(&self) -> f64 {
        self.sum / self.count as f64
    }
}
