//! The darkest that a blurred image can be. Knowing it restores much of what the blur has erased of small bright objects.

use crate::model::space::{self, Space};
use crate::model::target::Target;

/// The data are averaged over boxes of the first side, or of the second if those are too few to show a background.
const BOXES: [usize; 2] = [5, 3];
const FEWEST: usize = 16;
/// The least of many such means lies about this many of their deviations below their level.
const DEVIATIONS: f32 = 4.0;

/// In the model's units, for one channel. It is the background if a quarter of the boxes are as dark as the darkest, and
/// else no light at all, unless the data go below that.
pub(super) fn of_data(target: &Target, image: &[f32], channel: usize) -> Option<f32> {
    let space = target.space;
    let cut = |size: usize| (size, Space { sides: space.sides.map(|side| (side / size).max(1)), channels: 1 });
    let (size, boxes) = cut(BOXES[usize::from(cut(BOXES[0]).1.values() < FEWEST)]);
    let mut sums = vec![[0.0; 3]; boxes.values()];
    for place in space::places(space.whole().spans) {
        let index = space.index(place) + channel;
        if !image[index].is_nan() {
            let sums = &mut sums[boxes.index([0, 1, 2].map(|axis| (place[axis] / size).min(boxes.sides[axis] - 1)))];
            let terms = [1.0, target.units.inward(image[index], channel), target.noise.weights.variance(index) as f32];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
    }
    let describe =
        |[count, sum, variance]: [f32; 3]| (count > 0.0).then(|| (sum / count, DEVIATIONS * variance.sqrt() / count));
    let mut means: Vec<(f32, f32)> = sums.into_iter().filter_map(describe).collect();
    means.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (&(darkest, leeway), zero) = (means.first()?, target.units.inward(0.0, channel));
    let has_background = means.len() >= FEWEST && means[means.len() / 4].0 < darkest + leeway;
    if has_background { Some(darkest) } else { (darkest + leeway > zero).then_some(zero) }
}
