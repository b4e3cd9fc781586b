//! The gradient under a blur, by the cheapest way that its data allow.

use super::blur::{Convolution, Room};
use super::fft::Window;
use super::operands::{Operands, PixelGradient, PlannedOperator};
use crate::backend::patch::Shortcut;
use crate::model::forward::blur::{self, Blur};
use crate::model::grid::wrap;
use crate::model::noise::Noise;
use crate::model::space::PerAxis;
use crate::numerics::simd::*;

pub(crate) struct Blurred {
    whole: Convolution,
    /// The grid is padded to whole blocks at every shift, but an FFT need only cover the pixels that the data see.
    window: Option<Convolution>,
}

impl Blurred {
    /// For an image with these `sides`.
    pub fn new(blur: &Blur, sides: PerAxis) -> Self {
        let whole = Convolution::new(blur);
        let reach = blur::reach(&blur.psf);
        let smaller = [0, 1, 2].map(|axis| blur::fast_side(sides[axis] + 2 * reach[axis]).min(blur.sides[axis]));
        let window = (whole.is_by_fft() && smaller != blur.sides).then(|| Blur::new(blur.psf.clone(), smaller));
        Self { whole, window: window.as_ref().map(Convolution::new).filter(|window| window.in_strips().is_some()) }
    }

    fn smallest(&self) -> &Convolution {
        self.window.as_ref().unwrap_or(&self.whole)
    }

    /// Zeroes the pixels of one plane that lie outside the window at this `origin`.
    fn clear_round(&self, origin: PerAxis, grid: &mut [f32]) {
        let (outer @ [_, height, width], inner) = (self.whole.blur.sides, self.smallest().blur.sides);
        let is_outside = |axis: usize, at: usize| wrap(at as isize - origin[axis] as isize, outer[axis]) >= inner[axis];
        let end = origin[2] + inner[2];
        for (number, row) in grid.chunks_mut(width).take(outer[0] * height).enumerate() {
            if is_outside(0, number / height) || is_outside(1, number % height) {
                row.fill(0.0);
            } else {
                row[end.min(width)..].fill(0.0);
                row[end.saturating_sub(width)..origin[2]].fill(0.0);
            }
        }
        grid[self.whole.blur.points()..].fill(0.0);
    }
}

impl PlannedOperator for Blurred {
    fn worker(&self) -> Box<dyn PixelGradient + '_> {
        Box::new(Worker { operator: self, rooms: Default::default(), noise: Floats::default() })
    }

    fn shortcut(&self, noise: &Noise, shift: PerAxis, values: &Floats, weights: &Floats) -> Shortcut {
        let mut on_grid = weights.chunks(self.whole.plane()).flat_map(|plane| &plane[..self.whole.blur.points()]);
        // Where the whole grid is observed, `HᵀH` takes one pair of FFTs in place of two.
        if self.whole.is_by_fft() && noise.is_plain() && on_grid.all(|&weight| weight == 1.0) {
            let mut pulled_back = values.clone();
            self.whole.apply(Level::new(), &mut pulled_back, true, &mut Room::default());
            return Shortcut::PulledBack(pulled_back);
        }
        let Some((plan, _)) = self.smallest().in_strips() else { return Shortcut::None };
        let Blur { psf, sides: outer, .. } = &self.whole.blur;
        let origin = [0, 1, 2].map(|axis| match self.smallest().blur.sides[axis] < outer[axis] {
            true => wrap(shift[axis] as isize - blur::reach(psf)[axis] as isize, outer[axis]),
            false => 0,
        });
        let [values, weights] = [values, weights].map(|grids| {
            let mut strips = Floats::zeros(grids.len() / self.whole.plane() * plan.strip_vectors() * LANES);
            for (grid, strips) in
                grids.chunks(self.whole.plane()).zip(strips.lanes_mut().chunks_mut(plan.strip_vectors()))
            {
                plan.to_strips(Level::new(), (grid, Window { outer: *outer, origin }), strips);
            }
            strips
        });
        Shortcut::InStrips { origin, values, weights }
    }
}

struct Worker<'a> {
    operator: &'a Blurred,
    /// For the whole grid, and for its strips.
    rooms: [Room; 2],
    noise: Floats,
}

impl PixelGradient for Worker<'_> {
    fn evaluate(&mut self, operands: Operands, gradient: &mut Floats) {
        let Operands { level, data, pixels, jitter, .. } = operands;
        let (whole, [room, for_strips]) = (&self.operator.whole, &mut self.rooms);
        // The jitter fills the whole grid.
        match (&data.shortcut, self.operator.smallest().in_strips().filter(|_| jitter.is_none())) {
            (&Shortcut::InStrips { origin, ref values, ref weights }, Some((plan, gains))) => {
                let window = Window { outer: whole.blur.sides, origin };
                let planes = pixels.chunks(whole.plane()).zip(gradient.chunks_mut(whole.plane()));
                for (first, (from, to)) in (0..).step_by(plan.strip_vectors()).zip(planes) {
                    plan.filter_twice(level, (from, to, window), gains, &mut for_strips.fft, |at, predictions| {
                        let [values, weights] = [values, weights].map(|all| &all.lanes()[first + at..]);
                        operands.take_residuals_of(values, weights, predictions);
                    });
                    self.operator.clear_round(origin, to);
                }
            }
            (Shortcut::PulledBack(pulled_back), _) if operands.term.is_none() => {
                gradient.copy_from_slice(pixels);
                whole.apply_twice(level, gradient, room);
                add_multiple(level, gradient, -1.0, pulled_back);
            }
            (Shortcut::None | Shortcut::PulledBack(_), _) | (Shortcut::InStrips { .. }, None) => {
                gradient.copy_from_slice(pixels);
                whole.apply(level, gradient, false, room);
                operands.take_residuals(gradient);
                whole.apply(level, gradient, true, room);
            }
        }
        if let Some(jitter) = jitter {
            if self.noise.is_empty() {
                self.noise = Floats::zeros(pixels.len());
            }
            self.noise.copy_from_slice(&jitter[pixels.len()..]);
            whole.colour(level, &mut self.noise, room);
            add_multiple(level, gradient, 1.0, &self.noise);
        }
    }
}
