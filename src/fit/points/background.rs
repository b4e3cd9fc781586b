//! The smooth background: a ladder from a constant to a fine spline, on which the data choose a rung.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::spline::{Axis, Spline};
use super::torus::Torus;

/// Knots are so many widths of the PSF apart at least, or the background would take light from the stars.
const KNOT_WIDTHS: f64 = 1.4;
const LEAST_KNOT_PIXELS: f64 = 6.0;
/// The multiplications that the factor of a spline may take for each pixel.
const COST_PER_PIXEL: usize = 400;
/// The χ² that a coefficient must save. Akaike's 2 would often follow the noise.
const COEFFICIENT_COST: f64 = 3.0;
/// A rung is expected to differ from the one below by up to so many times that one's misfit.
const STEP_MISFITS: f64 = 10.0;
/// A gently curved surface is so many rungs below the finest spline, and at least a cubic.
const GENTLE_RUNGS: usize = 3;
const CUBIC: usize = 3;
/// Simulated fits that measure the error.
const DRAWS: usize = 24;

pub(super) struct Ladder {
    rungs: Vec<Spline>,
}

/// A fit, which keeps what its error depends on.
pub(super) struct Smooth {
    /// On the torus.
    pub values: Vec<f64>,
    /// The χ² that it saves, beyond chance, against a gently curved surface.
    pub detail: f64,
    /// What the finest rung added, if the data chose that: a sign of what a still finer one would. Else empty.
    pub last_step: Vec<f64>,
    rung: usize,
    ridge: f64,
    weights: Vec<f64>,
}

impl Ladder {
    pub fn new(torus: &Torus) -> Self {
        let most = [0, 1].map(|axis| {
            // A fit is refined by feeding back its misfit, which needs a blur that leaves its functions in place.
            let shift = (torus.shape.core[0][axis] + torus.shape.core[1][axis]).abs() as f64 / 2.0;
            let spacing = (KNOT_WIDTHS * torus.shape.widths[axis] + 4.0 * shift).max(LEAST_KNOT_PIXELS);
            ((torus.image[axis] as f64 / spacing) as usize).max(1)
        });
        let spline = |degree: usize, halvings: u32| {
            let [down, across] =
                [0, 1].map(|axis| Axis::new(torus.image[axis], degree, (most[axis] >> halvings).max(1)));
            Spline { down, across }
        };
        let depth = most[0].max(most[1]).ilog2();
        let polynomials = (0..=CUBIC).map(|degree| spline(degree, depth));
        let splines = (0..depth).rev().map(|halvings| spline(3, halvings));
        let budget = COST_PER_PIXEL * torus.image[0] * torus.image[1];
        let affordable = splines.take_while(|spline| spline.cost() <= budget);
        Self { rungs: polynomials.chain(affordable).collect() }
    }

    /// To a value and a weight for each index of the torus, whose misfits are `spread` times those of white noise.
    pub fn fit(&self, torus: &Torus, datum: impl Fn(usize) -> (f64, f64), spread: f64) -> Smooth {
        let rows = (0..torus.image[0]).map(|y| y * torus.sides[1]);
        let (target, weights): (Vec<f64>, Vec<f64>) = rows.flat_map(|at| at..at + torus.image[1]).map(datum).unzip();
        let total = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let noise = weights.iter().filter(|&&weight| weight > 0.0).count().max(1) as f64;

        let mut misfits = target.clone();
        let mut ridge = f64::MIN_POSITIVE;
        let (mut best, mut least) = ((0, misfits.clone()), f64::INFINITY);
        let (mut ridges, mut costs) = (Vec::new(), Vec::new());
        let mut step = Vec::new();
        for (rung, spline) in self.rungs.iter().enumerate() {
            let weighted: Vec<f64> = misfits.iter().zip(&weights).map(|(misfit, weight)| misfit * weight).collect();
            step = spline.evaluate(&spline.factor(&weights, ridge).solve(spline.project(&weighted)));
            misfits.iter_mut().zip(&step).for_each(|(misfit, step)| *misfit -= step);
            let chi_square: f64 = misfits.iter().zip(&weights).map(|(misfit, weight)| weight * misfit * misfit).sum();
            let cost = chi_square + COEFFICIENT_COST * spread * spread * spline.count() as f64;
            if cost < least {
                (best, least) = ((rung, misfits.clone()), cost);
            }
            ridges.push(ridge);
            costs.push(cost);
            // In a hole, this keeps the next rung near this one.
            ridge = total / (STEP_MISFITS * STEP_MISFITS * chi_square.max(noise));
        }
        let fitted: Vec<f64> = target.iter().zip(best.1).map(|(target, misfit)| target - misfit).collect();
        let finest = self.rungs.len() - 1;
        // What the next rung could not tell from noise may be there all the same, so the error is that rung's.
        let rung = (best.0 + 1).min(finest);
        Smooth {
            values: extended(torus, &fitted),
            detail: costs[finest.saturating_sub(GENTLE_RUNGS).max(CUBIC).min(best.0)] - least,
            last_step: if best.0 == finest { torus.lay_out(|pixel| step[pixel]) } else { Vec::new() },
            rung,
            ridge: ridges[rung],
            weights,
        }
    }

    /// The deviation that white noise gives the fit, on the torus.
    pub fn errors(&self, torus: &Torus, fit: &Smooth) -> Vec<f64> {
        let spline = &self.rungs[fit.rung];
        let factor = spline.factor(&fit.weights, fit.ridge);
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let mut variances = vec![0.0; torus.len()];
        for _ in 0..DRAWS {
            let signs = (0..spline.count()).map(|_| if random.random() { 1.0 } else { -1.0 }).collect();
            let errors = extended(torus, &spline.evaluate(&factor.colour(signs)));
            variances.iter_mut().zip(errors).for_each(|(sum, error)| *sum += error * error / DRAWS as f64);
        }
        variances.into_iter().map(f64::sqrt).collect()
    }
}

/// An image on the torus, continued past each edge by a point reflection, which keeps its slope.
fn extended(torus: &Torus, image: &[f64]) -> Vec<f64> {
    // The edge that a place is nearest to, and its mirror image in that edge. Inside, both are the place itself.
    let sources = |axis: usize, at: usize| {
        let (len, side) = (torus.image[axis], torus.sides[axis]);
        if at < len {
            (at, at)
        } else if at - len < side - at {
            (len - 1, (2 * (len - 1)).saturating_sub(at))
        } else {
            (0, (side - at).min(len - 1))
        }
    };
    let width = torus.sides[1];
    let mut map = Vec::with_capacity(torus.len());
    for row in image.chunks(torus.image[1]) {
        map.extend(row);
        map.extend((row.len()..width).map(|x| sources(1, x)).map(|(edge, mirrored)| 2.0 * row[edge] - row[mirrored]));
    }
    for (edge, mirrored) in (torus.image[0]..torus.sides[0]).map(|y| sources(0, y)) {
        for x in 0..width {
            map.push(2.0 * map[edge * width + x] - map[mirrored * width + x]);
        }
    }
    map
}
