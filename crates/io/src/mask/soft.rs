//! Which pixels a soft-edged mask touches, as apart from those that only its noise or its compression disturbs.
//!
//! A soft edge falls all the way from its stroke to the background. Ringing and noise rise again, and so give
//! themselves away, and their height, by pixels that no falling path reaches.

/// The steps into which the range is divided to find the background. Less than half a step is no touch.
const STEPS: f32 = 255.0;
/// A bump above this share of the range is a stroke too thin to be fully marked, unless the mask is noisy.
const FAINTEST_STROKE: f32 = 0.125;
/// A mask is noisy if more than this share of its faint pixels are bumps.
const MOST_BUMPS: f64 = 0.05;
/// Ringing is highest beside a stroke, where it cannot be measured.
const RINGING_MARGIN: f32 = 2.0;
/// The levels that the ringing of a hard edge does not reach.
const MIDDLE: std::ops::Range<f32> = 0.35..0.65;
/// An edge is soft if it has a pixel of such a level for every so many pixels of its outline.
const OUTLINE_PER_MIDDLE: usize = 10;

/// A mask on a scale from 0 to 1, where 1 is a hole.
pub(super) struct Relief {
    pub heights: Vec<f32>,
    pub width: usize,
}

impl Relief {
    /// The touched pixels, and the height up to which noise was ignored, if there is any.
    pub fn touched(&self) -> (Vec<bool>, Option<f32>) {
        let ground = self.ground();
        let faint = self.heights.iter().filter(|&&height| height > ground && height <= FAINTEST_STROKE).count();
        let is_noisy = self.bumps(ground, FAINTEST_STROKE.max(ground)).len() as f64 > MOST_BUMPS * faint as f64;
        if !is_noisy {
            return (self.above(ground), None);
        }
        let mut bumps = self.bumps(ground, 0.5);
        bumps.sort_by(f32::total_cmp);
        let with_margin = |height: f32| (ground + RINGING_MARGIN * (height - ground)).min(0.5);
        let bump = |rank: usize| bumps.get(rank).copied().map_or(ground, with_margin);
        let floor = bump(bumps.len().saturating_sub(1));
        // The foot of a soft edge is lost in the noise, and a damaged pixel costs far more than a needless hole.
        let foot = if self.has_soft_edges() { bump(bumps.len() / 2) } else { floor };
        (self.slopes(foot, floor), Some(floor))
    }

    pub fn above(&self, floor: f32) -> Vec<bool> {
        self.heights.iter().map(|&height| height > floor).collect()
    }

    /// The top of the commonest step in the lower half of the range.
    fn ground(&self) -> f32 {
        let mut counts = [0usize; STEPS as usize / 2];
        for height in &self.heights {
            if let Some(count) = counts.get_mut((height * STEPS).round() as usize) {
                *count += 1;
            }
        }
        // Of equals, the lowest.
        let commonest = (0..counts.len()).rev().max_by_key(|&step| counts[step]).unwrap_or(0);
        (commonest as f32 + 0.5) / STEPS
    }

    /// The heights above `ground` that are on no slope of a stroke.
    fn bumps(&self, ground: f32, stroke: f32) -> Vec<f32> {
        let pixels = self.heights.iter().zip(self.slopes(ground, stroke));
        pixels.filter(|&(&height, is_slope)| !is_slope && height > ground).map(|(&height, _)| height).collect()
    }

    /// The pixels above `stroke`, and those above `ground` to which a path falls from one of them.
    fn slopes(&self, ground: f32, stroke: f32) -> Vec<bool> {
        let heights = &self.heights;
        let mut reached = self.above(stroke);
        let mut pending = Vec::new();
        for start in (0..heights.len()).filter(|&at| heights[at] > stroke) {
            pending.push(start);
            while let Some(at) = pending.pop() {
                for next in self.neighbours(at).filter(|&next| heights[next] > ground && heights[next] <= heights[at]) {
                    if !std::mem::replace(&mut reached[next], true) {
                        pending.push(next);
                    }
                }
            }
        }
        reached
    }

    fn has_soft_edges(&self) -> bool {
        let is_marked = |at: usize| self.heights[at] > 0.5;
        let is_outline = |&at: &usize| is_marked(at) && !self.neighbours(at).all(is_marked);
        let outline = (0..self.heights.len()).filter(is_outline).count();
        OUTLINE_PER_MIDDLE * self.heights.iter().filter(|&height| MIDDLE.contains(height)).count() > outline
    }

    /// The eight around a pixel, and itself.
    fn neighbours(&self, at: usize) -> impl Iterator<Item = usize> + use<> {
        let (width, rows) = (self.width, self.heights.len() / self.width);
        let around = |index: usize, side: usize| index.saturating_sub(1)..(index + 2).min(side);
        around(at / width, rows).flat_map(move |row| around(at % width, width).map(move |column| row * width + column))
    }
}
