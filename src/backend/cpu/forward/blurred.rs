//! The gradient under a blur, by the cheapest way that its data allow.

use super::blur::{Convolution, Convolver};
use super::operands::{Operands, Operator, PixelGradient};
use crate::backend::cpu::patch::Shortcut;
use crate::backend::cpu::simd::*;
use crate::model::forward::blur::{self, Blur};
use crate::model::grid::wrap;
use crate::model::noise::Noise;
use crate::model::space::PerAxis;

pub(super) struct Blurred {
    whole: Convolution,
    /// The grid is padded to whole blocks at every shift, but an FFT need only cover the pixels that the data see.
    window: Option<Convolution>,
}

impl Blurred {
    /// For an image with these `sides`.
    pub fn new(blur: &Blur, sides: PerAxis) -> Self {
        let whole = Convolution::new(blur);
        let reach = blur::reach(&blur.psf);
        let smaller = [0, 1, 2].map(|axis| {
            let step = if axis == 0 { 1 } else { LANES };
            blur::fast_multiple(sides[axis] + 2 * reach[axis], step).min(blur.sides[axis])
        });
        let pays = whole.is_by_fft() && smaller != blur.sides;
        Self { whole, window: pays.then(|| Convolution::new(&Blur::new(blur.psf.clone(), smaller))) }
    }

    /// Calls `visit` with the runs of a `window` at this `origin`: their first slots in the grid and in the window, and
    /// their length.
    fn for_each_run(
        &self,
        window: &Convolution,
        [front, top, left]: PerAxis,
        channels: usize,
        mut visit: impl FnMut(usize, usize, usize),
    ) {
        let ([depth, height, width], [slices, rows, columns]) = (self.whole.blur.sides, window.blur.sides);
        let before_the_edge = columns.min(width - left);
        for channel in 0..channels {
            for line in 0..slices * rows {
                let row = (front + line / rows) % depth * height + (top + line % rows) % height;
                let in_grid = channel * self.whole.plane() + row * width;
                let in_window = channel * window.plane() + line * columns;
                visit(in_grid + left, in_window, before_the_edge);
                visit(in_grid, in_window + before_the_edge, columns - before_the_edge);
            }
        }
    }

    fn crop(&self, window: &Convolution, origin: PerAxis, grids: &[f32], cropped: &mut Floats) {
        let channels = grids.len() / self.whole.plane();
        if cropped.is_empty() {
            *cropped = Floats::zeros(channels * window.plane());
        }
        self.for_each_run(window, origin, channels, |from, to, len| {
            cropped[to..][..len].copy_from_slice(&grids[from..][..len]);
        });
    }
}

impl Operator for Blurred {
    fn worker(&self) -> Box<dyn PixelGradient + '_> {
        Box::new(Worker {
            operator: self,
            whole: self.whole.convolver(),
            window: self.window.as_ref().map(|window| (window, window.convolver())),
            cropped: Floats::default(),
            noise: Floats::default(),
        })
    }

    /// Where the whole grid is observed, `HᵀH` takes one pair of FFTs in place of two.
    fn shortcut(&self, noise: &Noise, shift: PerAxis, values: &Floats, weights: &Floats) -> Shortcut {
        let Blur { psf, sides, .. } = &self.whole.blur;
        if let Some(window) = &self.window {
            let origin =
                [0, 1, 2].map(|axis| wrap(shift[axis] as isize - blur::reach(psf)[axis] as isize, sides[axis]));
            let [values, weights] = [values, weights].map(|grids| {
                let mut cropped = Floats::default();
                self.crop(window, origin, grids, &mut cropped);
                cropped
            });
            return Shortcut::Cropped { origin, values, weights };
        }
        let mut weights = weights.chunks(self.whole.plane()).flat_map(|plane| &plane[..self.whole.blur.points()]);
        if !(self.whole.is_by_fft() && noise.is_plain() && weights.all(|&weight| weight == 1.0)) {
            return Shortcut::None;
        }
        let mut pulled_back = values.clone();
        self.whole.convolver().apply(Level::new(), &mut pulled_back, true);
        Shortcut::PulledBack(pulled_back)
    }
}

struct Worker<'a> {
    operator: &'a Blurred,
    whole: Convolver<'a>,
    window: Option<(&'a Convolution, Convolver<'a>)>,
    cropped: Floats,
    noise: Floats,
}

impl PixelGradient for Worker<'_> {
    fn evaluate(&mut self, operands: Operands, gradient: &mut Floats) {
        let Operands { level, data, pixels, jitter, .. } = operands;
        // The jitter fills the whole grid.
        match (&data.shortcut, self.window.as_mut().filter(|_| jitter.is_none())) {
            (Shortcut::Cropped { origin, values, weights }, Some((window, convolver))) => {
                self.operator.crop(window, *origin, pixels, &mut self.cropped);
                convolver.apply(level, &mut self.cropped, false);
                operands.take_residuals_of(values, weights, &mut self.cropped);
                convolver.apply(level, &mut self.cropped, true);
                gradient.fill(0.0);
                self.operator.for_each_run(window, *origin, data.channels, |to, from, len| {
                    gradient[to..][..len].copy_from_slice(&self.cropped[from..][..len]);
                });
            }
            (Shortcut::PulledBack(pulled_back), _) if operands.term.is_none() => {
                gradient.copy_from_slice(pixels);
                self.whole.apply_twice(level, gradient);
                add_multiple(level, gradient, -1.0, pulled_back);
            }
            (Shortcut::None | Shortcut::PulledBack(_), _) | (Shortcut::Cropped { .. }, None) => {
                gradient.copy_from_slice(pixels);
                self.whole.apply(level, gradient, false);
                operands.take_residuals(gradient);
                self.whole.apply(level, gradient, true);
            }
        }
        if let Some(jitter) = jitter {
            if self.noise.is_empty() {
                self.noise = Floats::zeros(pixels.len());
            }
            self.noise.copy_from_slice(&jitter[pixels.len()..]);
            self.whole.colour(level, &mut self.noise);
            add_multiple(level, gradient, 1.0, &self.noise);
        }
    }
}
