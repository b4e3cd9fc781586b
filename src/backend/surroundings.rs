//! The light that a blurred volume gets from beyond its faces, where the grid is too small to hold the guide's.
//!
//! About the guide, opposite faces [share one strip of padding](crate::model::padding). That suits the differences from
//! the guide, which are what is sampled. The guide itself is known on both sides, so what the strip lacks of it is
//! blurred as a patch is prepared, and taken off the data.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::cpu::forward::blur::{Convolution, Room};
use crate::Array;
use crate::model::forward::Forward;
use crate::model::forward::blur::{self, Blur};
use crate::model::grid::wrap;
use crate::model::guess::Guess;
use crate::model::space::{self, PerAxis, Space};
use crate::model::target::{PatchKey, Target};
use crate::numerics::simd::Level;

/// The light for the block that was prepared last. It is the same at every shift, and blocks take their turns.
#[derive(Default)]
pub(super) struct Surroundings(Mutex<Option<Light>>);

#[derive(Clone)]
struct Light {
    block: PerAxis,
    guide: Weak<Array>,
    on_canvas: Arc<Vec<f32>>,
}

impl Surroundings {
    /// `centre` is the `guide` as it lies on the grid of this patch. Afterwards its residuals are those of the guide.
    pub fn take_off(&self, target: &Target, key: PatchKey, guide: &Guess, centre: &[f32], values: &mut [f32]) {
        let Forward::Blur(Blur { psf, sides: grid, .. }) = &target.forward else { return };
        let (window, margin, shift) = (target.window(key), guide.margin, target.prior.shifts[key.shift]);
        let seen = [0, 1, 2].map(|axis| window[axis].len() + 2 * margin[axis]);
        if (0..3).all(|axis| seen[axis] <= grid[axis]) {
            return;
        }
        let (of_guide, of_grid) = (guide.space(&target.space), Space { sides: *grid, channels: 1 });
        let canvas = Space { sides: seen.map(blur::fast_side), channels: 1 };
        let slot = |place: PerAxis| {
            of_grid.index(
                [0, 1, 2].map(|axis| wrap((place[axis] + shift[axis]) as isize - margin[axis] as isize, grid[axis])),
            )
        };
        let blur_what_is_lacking = || {
            let mut lacking = vec![0.0; canvas.values()];
            for place in space::places(seen.map(|side| 0..side)) {
                let whole =
                    guide.image.values()[of_guide.index([0, 1, 2].map(|axis| window[axis].start + place[axis]))];
                lacking[canvas.index(place)] = target.units.inward(whole, 0) - centre[slot(place)];
            }
            let convolution = Convolution::new(&Blur::new(psf.clone(), canvas.sides));
            convolution.apply(Level::new(), &mut lacking, false, &mut Room::default());
            Light { block: key.tile, guide: Arc::downgrade(&guide.image), on_canvas: Arc::new(lacking) }
        };
        let last = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known =
            last().clone().filter(|light| light.block == key.tile && light.guide.as_ptr() == Arc::as_ptr(&guide.image));
        let light = known.unwrap_or_else(blur_what_is_lacking);
        for place in space::places([0, 1, 2].map(|axis| margin[axis]..seen[axis] - margin[axis])) {
            values[slot(place)] -= light.on_canvas[canvas.index(place)];
        }
        *last() = Some(light);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::backend::cpu::device::Cpu;
    use crate::backend::cpu::evaluator::Evaluator;
    use crate::backend::lowered::Lowered;
    use crate::backend::patch::Signals;
    use crate::backend::prepare;
    use crate::model::build::build;
    use crate::model::choices::Choices;
    use crate::numerics::simd::Floats;
    use crate::testing::{cases, normals};
    use crate::{Array, Prior, Settings};

    #[test]
    fn a_shared_strip_leaves_the_loss_of_the_guide_as_it_is_in_every_block_and_at_every_shift() {
        let (sides, psf) = ([5, 9, 60], cases::psf(&[9, 15, 11]));
        let problem = cases::volume(&sides, Some(&psf));
        let settings = Settings { prior: Prior::Adaptive, sigma: Some(1.0), ..Settings::default() };
        let margin = blur::reach(&psf);
        let around = Space { sides: [0, 1, 2].map(|axis| sides[axis] + 2 * margin[axis]), channels: 1 };
        let image = Array::new(&around.sides, normals(around.values(), 3).iter().map(|v| 20.0 * v).collect()).unwrap();
        let guide = Guess { image: Arc::new(image), margin };
        let loss = |place: [usize; 3]| {
            let light = |(by, weight): ([isize; 3], f64)| {
                let from = [0, 1, 2].map(|axis| (place[axis] + margin[axis]).wrapping_add_signed(-by[axis]));
                weight * f64::from(guide.image.values()[around.index(from)])
            };
            let datum = problem.observed.values()[Space { sides, channels: 1 }.index(place)];
            if datum.is_nan() { 0.0 } else { (psf.voxels().map(light).sum::<f64>() - f64::from(datum)).powi(2) / 2.0 }
        };

        let (whole, _) = Choices::new(&Cpu::new(), &problem, &settings, 4, &Default::default()).unwrap();
        let mut cut = whole.clone();
        cut.cut_into_blocks(&problem, &settings, &|slots, _| usize::from(slots < whole.grid.iter().product()));
        assert!(cut.blocks.is_some() && whole.grid[1] < around.sides[1]);
        for choices in [whole, cut] {
            let lowered = Lowered::new(build(&problem, &settings, &choices).unwrap().target);
            let target = &lowered.target;
            let [x, mut pixels, mut gradient] = std::array::from_fn(|_| Floats::zeros(target.slots()));
            for key in (0..4).flat_map(|shift| target.patches(shift, &target.space.whole())) {
                let data = &prepare::data(&lowered, key, &guide);
                let signals = Signals { data, x: &x, pixels: &mut pixels, gradient: &mut gradient, jitter: None };
                let found = target.noise.beta * Evaluator::new(&lowered).measure(Level::new(), signals);
                let expected: f64 = space::places(target.window(key)).map(loss).sum();
                assert!((found / expected - 1.0).abs() < 1e-4, "{key:?}: {found} for {expected}");
            }
        }
    }
}
