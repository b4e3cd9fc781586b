//! The Hamiltonian move in the holes of a tile of cosines. `shaders/direct/holes.wgsl` is the twin.
//!
//! With noisy data `z` invented for the holes, the energy is `Σ |x| / s + beta |x - W z|² / 2`. The move shifts `z` in
//! the holes, and `x` by the share of `W` times that shift that a Gaussian prior would let through. So it changes no
//! observed datum, and meets no stiff force. A Metropolis test makes it exact.

use super::factor::{row_start, sweep};
use crate::backend::cpu::basis::Transformer;
use crate::backend::cpu::scheme::state::Step;
use crate::model::basis::tile::SLOTS;
use crate::numerics::simd::*;

/// The random numbers of the momentum, and those of the length and of the test.
const MOMENTUM_BLOCK: u32 = 4;
const CHOICE_BLOCK: u32 = 5;
/// The least duration of a move, and the most that is added at random. A quarter turn would take 1.6 if the prior were
/// the Gaussian that the mass stands for, but large coefficients are held less tightly.
const DURATION: (f32, f32) = (1.0, 1.6);
/// The corner of `|x|` is rounded over this share of a leap in the force, which lessens the error in the energy.
const ROUNDING: f32 = 0.6;

/// The working memory of the move, for one channel.
pub(crate) struct HoleMove {
    /// At the slots of the holes: their momenta, and the shift of `z` over the noise deviation.
    momenta: Floats,
    shift: Floats,
    /// `W` times the shift.
    moved: Floats,
    force: Floats,
    pixel_force: Floats,
    /// For the holes of one block.
    gathered: Floats,
    velocity: Floats,
}

/// One channel before the move.
struct Origin<'a> {
    x: &'a mut [Lanes],
    /// `x - W z`.
    gradient: &'a mut [Lanes],
    scale: &'a [Lanes],
    stiffness: &'a [Lanes],
    sigma: f32,
}

impl Origin<'_> {
    /// For vector `at`: `x / s` and the gradient over the noise deviation, each with its change for a unit of `moved`.
    #[inline(always)]
    fn at<S: Simd>(&self, simd: S, at: usize) -> [(Vector<S>, Vector<S>); 2] {
        let variance = self.stiffness[at].get(simd) * 2.0;
        let held_back = splat(simd, 1.0) / (variance + 1.0);
        let per_scale = splat(simd, 1.0) / self.scale[at].get(simd);
        [
            (self.x[at].get(simd) * per_scale, variance * held_back * per_scale * self.sigma),
            (self.gradient[at].get(simd) * self.sigma.recip(), -held_back),
        ]
    }
}

impl HoleMove {
    pub fn new() -> Self {
        let [momenta, shift, moved, force, pixel_force, gathered, velocity] =
            std::array::from_fn(|_| Floats::zeros(SLOTS));
        Self { momenta, shift, moved, force, pixel_force, gathered, velocity }
    }

    /// Moves `x`, and the `gradient` that was taken with the invented data, in each channel that passes its test.
    #[inline(always)]
    pub fn apply<S: Simd>(
        &mut self,
        (level, simd): (Level, S),
        step: &Step,
        basis: &mut Transformer,
        x: &mut Floats,
        gradient: &mut Floats,
    ) {
        const VECTORS: usize = SLOTS / LANES;
        let (patch, leaps) = (step.patch, step.transition.leaps());
        let factors = patch.holes.rows.lanes().chunks(patch.holes.rows.lanes().len() / patch.data.channels);
        for (channel, rows) in factors.enumerate() {
            let own = channel * VECTORS..(channel + 1) * VECTORS;
            let origin = Origin {
                x: &mut x.lanes_mut()[own.clone()],
                gradient: &mut gradient.lanes_mut()[own.clone()],
                scale: &patch.scale.lanes()[own.clone()],
                stiffness: &patch.stiffness.lanes()[own.clone()],
                sigma: step.beta.sqrt().recip(),
            };
            let first_chunk = own.start / 4;
            for (chunk, momenta) in (first_chunk..).zip(self.momenta.lanes_mut().as_chunks_mut::<4>().0) {
                for (momenta, normal) in momenta.iter_mut().zip(step.random.normals(simd, chunk, MOMENTUM_BLOCK)) {
                    momenta.set(normal);
                }
            }
            let choices = step.random.uniforms(simd, first_chunk, CHOICE_BLOCK);
            let leap = (DURATION.0 + DURATION.1 * choices[0][0]) / leaps as f32;
            self.shift.fill(0.0);
            self.moved.fill(0.0);
            let mut energy = 0.0;
            for index in 0..=leaps {
                self.find_force(simd, &origin, leap);
                basis.synthesise(level, &self.force, &mut self.pixel_force);
                let kick = if index == 0 || index == leaps { 0.5 * leap } else { leap };
                energy += self.kick_and_drift(simd, &patch.holes.blocks, rows, kick, leap);
                if index < leaps {
                    basis.analyse(level, &self.shift, &mut self.moved);
                }
            }
            if energy + self.rise(simd, &origin) < -choices[1][0].ln() {
                self.accept(simd, origin);
            }
        }
    }

    #[inline(always)]
    fn find_force<S: Simd>(&mut self, simd: S, origin: &Origin, leap: f32) {
        let sharpness = 1.0 / (ROUNDING * leap);
        for (at, (force, moved)) in self.force.lanes_mut().iter_mut().zip(self.moved.lanes()).enumerate() {
            let ([(z, z_rate), (misfit, misfit_rate)], moved) = (origin.at(simd, at), moved.get(simd));
            let sign = (z_rate.mul_add(moved, z) * sharpness).max(-1.0).min(1.0);
            force.set(-sign.mul_add(z_rate, misfit_rate.mul_add(moved, misfit) * misfit_rate));
        }
    }

    /// Returns the gain in kinetic energy.
    #[inline(always)]
    fn kick_and_drift<S: Simd>(
        &mut self,
        simd: S,
        blocks: &[Vec<u16>],
        mut rows: &[Lanes],
        kick: f32,
        leap: f32,
    ) -> f32 {
        let mut gain = 0.0;
        for holes in blocks {
            let own = rows.split_off(..row_start(holes.len())).unwrap_or_default();
            for (force, &slot) in self.gathered.iter_mut().zip(holes) {
                *force = self.pixel_force[usize::from(slot)];
            }
            let velocity = &mut self.velocity.lanes_mut()[..holes.len().div_ceil(LANES)];
            velocity.fill(Lanes::default());
            sweep(simd, (own, holes.len()), self.gathered.lanes(), velocity, |row, force| {
                let momentum = &mut self.momenta[usize::from(holes[row])];
                gain += kick * force * (*momentum + 0.5 * kick * force);
                *momentum += kick * force;
                *momentum
            });
            for (velocity, &slot) in self.velocity.iter().zip(holes) {
                self.shift[usize::from(slot)] += leap * velocity;
            }
        }
        gain
    }

    /// Of the potential energy.
    #[inline(always)]
    fn rise<S: Simd>(&self, simd: S, origin: &Origin) -> f32 {
        let mut rise = splat(simd, 0.0);
        for (at, moved) in self.moved.lanes().iter().enumerate() {
            let ([(z, z_rate), (misfit, misfit_rate)], moved) = (origin.at(simd, at), moved.get(simd));
            let change = misfit_rate * moved;
            rise += change.mul_add(change.mul_add(0.5, misfit), z_rate.mul_add(moved, z).abs() - z.abs());
        }
        total(rise)
    }

    #[inline(always)]
    fn accept<S: Simd>(&self, simd: S, origin: Origin) {
        for (at, moved) in self.moved.lanes().iter().enumerate() {
            let ([(_, z_rate), (_, misfit_rate)], moved) = (origin.at(simd, at), moved.get(simd));
            let (x, gradient) = (&mut origin.x[at], &mut origin.gradient[at]);
            x.set((z_rate * origin.scale[at].get(simd)).mul_add(moved, x.get(simd)));
            gradient.set((misfit_rate * origin.sigma).mul_add(moved, gradient.get(simd)));
        }
    }
}
