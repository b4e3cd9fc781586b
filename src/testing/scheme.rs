//! The samplers, one coefficient at a time, as `docs/model.md` states them.

use super::cases::Case;
use super::{operator, random, widen};
use crate::Sampler;
use crate::backend::cpu::random::Random;
use crate::backend::cpu::stepper::Chain;
use crate::scheme::schedule::Transition;
use crate::scheme::{Scheme, Smoothed};

#[derive(Clone, Copy, Default)]
struct Coefficient {
    x: f64,
    /// `(u, 0, v)` for `hld`, `(a, b, v)` for `hld-kinetic`, and `m` first for `gibbs`.
    q: [f64; 3],
    p: [f64; 3],
    h: f64,
    friction: f64,
    size: f64,
}

struct Reference<'a> {
    case: &'a Case,
    chain: Chain<'a>,
    scale: Vec<f64>,
    groups: Vec<Vec<usize>>,
    state: Vec<Coefficient>,
}

fn soft(x: f64, threshold: f64) -> f64 {
    x.signum() * (x.abs() - threshold).max(0.0)
}

/// The pixels of each draw of a chain, and the coefficients at which it ends. Without a `start` it disperses.
pub fn draws(case: &Case, chain: Chain, start: Option<&[f32]>) -> (Vec<Vec<f64>>, Vec<f64>) {
    let slots = chain.patch.len();
    let groups = match &case.target().prior.groups {
        Some(groups) => groups.iter().map(|group| group.iter().map(|&slot| slot as usize).collect()).collect(),
        None => (0..slots).map(|slot| vec![slot]).collect(),
    };
    let mut reference =
        Reference { case, chain, scale: widen(&chain.patch.scale), groups, state: vec![Coefficient::default(); slots] };
    reference.start(start);
    let mut draws = Vec::new();
    for step in 0..chain.schedule.steps() {
        if step >= chain.schedule.burn_in && (step + 1 - chain.schedule.burn_in).is_multiple_of(chain.schedule.thin) {
            draws.push(operator::pixels(case, chain.patch, &reference.x()));
        }
        reference.step(step);
    }
    (draws, reference.x())
}

/// A draw of `1 / u²`, which is inverse Gaussian, for the group of this `slot` and `norm`.
pub fn inverse_u_squared(norm: f64, noise: &Random, slot: usize) -> f64 {
    let (mu, y) = (1.0 / norm, random::normal(noise, slot, 1).powi(2));
    let large = mu + mu * mu * y / 2.0 + mu / 2.0 * (4.0 * mu * y + mu * mu * y * y).sqrt();
    let small = mu * mu / large;
    if random::uniform(noise, slot, 2) <= mu / (mu + small) { small } else { large }
}

impl Reference<'_> {
    fn x(&self) -> Vec<f64> {
        self.state.iter().map(|coefficient| coefficient.x).collect()
    }

    fn noise(&self, step: u32) -> Random {
        Random { key: self.chain.key, site: self.chain.patch.data.site, chain: self.chain.index, step }
    }

    fn norm(&self, group: &[usize]) -> f64 {
        group.iter().map(|&i| (self.state[i].x / self.scale[i]).powi(2)).sum::<f64>().sqrt()
    }

    fn start(&mut self, start: Option<&[f32]>) {
        let (patch, noise, tempering) =
            (self.chain.patch, self.noise(u32::MAX), f64::from(self.chain.schedule.tick(0).tempering));
        for (i, coefficient) in self.state.iter_mut().enumerate() {
            let (s, stiffness) = (self.scale[i], f64::from(patch.stiffness[i]));
            coefficient.x = soft(patch.data.guess[i].into(), s / stiffness)
                + s / (stiffness * tempering + 0.5).sqrt() * random::normal(&noise, i, 0);
            coefficient.x = start.map_or(coefficient.x, |start| start[i].into());
        }
        for group in self.groups.clone() {
            let (n, sampler) = (group.len() as f64, self.case.settings.sampler);
            let u = (self.norm(&group) + (n + 1.0) / 2.0).sqrt();
            for i in group.into_iter().filter(|_| sampler != Sampler::Gibbs) {
                self.state[i].q = [
                    if sampler == Sampler::Hld { u } else { u / n.sqrt() },
                    0.0,
                    self.state[i].x / (self.scale[i] * u),
                ];
            }
        }
    }

    fn step(&mut self, step: u32) {
        let (case, noise, tick) = (self.case, self.noise(step), self.chain.schedule.tick(step));
        let (beta, slots) = (case.target().noise.beta * f64::from(tick.tempering), self.state.len());
        let a = match case.scheme {
            Scheme::Gibbs { relaxation } if step > 0 => f64::from(relaxation.min(1.0 - tick.friction)),
            _ => 0.0,
        };
        let jitter = |i: usize| {
            ((1.0 - a) / (1.0 + a) / beta).sqrt() * random::normal(&noise, i % slots, 3 + (i / slots) as u32)
        };
        let jitter: Vec<f64> =
            if case.settings.sampler == Sampler::Gibbs { (0..2 * slots).map(jitter).collect() } else { Vec::new() };
        let gradient = operator::gradient(case, self.chain.patch, &self.x(), &jitter);
        for group in self.groups.clone() {
            if tick.tuning > 0.0 {
                self.tune(&group, step);
            }
            let g: Vec<f64> = group.iter().map(|&i| self.scale[i] * beta * gradient[i]).collect();
            match case.settings.sampler {
                Sampler::Hld => self.hld(&group, &g, &noise),
                Sampler::HldKinetic => self.kinetic(&group, &g, &noise, tick.tempering.into()),
                Sampler::Gibbs => self.gibbs(&group, &gradient, &noise, beta, a),
                _ => self.proximal(group[0], gradient[group[0]], &noise),
            }
        }
    }

    fn tune(&mut self, group: &[usize], step: u32) {
        let (tick, norm, patch) = (self.chain.schedule.tick(step), self.norm(group), self.chain.patch);
        for &i in group {
            let (coefficient, lambda) = (&mut self.state[i], self.case.target().invert(self.scale[i]));
            coefficient.size += f64::from(tick.tuning) * (norm - coefficient.size);
            let k = f64::from(patch.stiffness[i] * tick.tempering)
                * (2.0 * coefficient.size + group.len() as f64 + 2.0)
                + 2.0;
            coefficient.h = match (self.case.settings.sampler, self.case.settings.step) {
                (Sampler::Hld, Some(dt)) => dt * lambda,
                (Sampler::Hld, None) if patch.stiffness[i] == 0.0 => 0.02,
                (Sampler::Hld, None) => 0.2 / k,
                (_, Some(dt)) => dt * lambda.sqrt(),
                (_, None) => 0.8 / k.sqrt(),
            };
            coefficient.friction = coefficient.h.max(tick.friction.into()).max(0.4 * f64::from(patch.data.pinned[i]));
        }
    }

    fn hld(&mut self, group: &[usize], g: &[f64], noise: &Random) {
        let Coefficient { q: [u, ..], h, .. } = self.state[group[0]];
        let pull: f64 = group.iter().zip(g).map(|(&i, g)| g * self.state[i].q[2]).sum();
        let w = u - h * pull + (2.0 * h).sqrt() * random::normal(noise, group[0], 0);
        let next = (w + (w * w + 4.0 * group.len() as f64 * h * (1.0 + h)).sqrt()) / (2.0 * (1.0 + h));
        for (&i, g) in group.iter().zip(g) {
            let Coefficient { q, h, x, .. } = &mut self.state[i];
            *q = [next, 0.0, (q[2] - *h * u * g + (2.0 * *h).sqrt() * random::normal(noise, i, 1)) / (1.0 + *h)];
            *x = self.scale[i] * q[0] * q[2];
        }
    }

    fn kinetic(&mut self, group: &[usize], g: &[f64], noise: &Random, tempering: f64) {
        let radius = |state: &[Coefficient]| {
            group.iter().map(|&i| state[i].q[0].powi(2) + state[i].q[1].powi(2)).sum::<f64>().sqrt()
        };
        let (u, v_squared) = (radius(&self.state), group.iter().map(|&i| self.state[i].q[2].powi(2)).sum::<f64>());
        let pull: f64 = group.iter().zip(g).map(|(&i, g)| g * self.state[i].q[2]).sum();
        for (&i, g) in group.iter().zip(g) {
            let Coefficient { q, p, h, friction, .. } = &mut self.state[i];
            let curvature = 1.0 + f64::from(self.chain.patch.stiffness[i]) * tempering * (u * u + v_squared);
            let (h, c) = (*h / (*h * *h * curvature / 2.0).max(1.0).sqrt(), (-*friction).exp());
            let force = [q[0] * (1.0 + pull / u), q[1] * (1.0 + pull / u), q[2] + g * u];
            for axis in (0..3).filter(|&axis| axis != 1 || i == group[0]) {
                let kicked = p[axis] - h * force[axis];
                let draw =
                    if self.chain.schedule.transition == Transition::Coarse { random::coarse } else { random::normal };
                p[axis] = c * kicked + (1.0 - c * c).sqrt() * draw(noise, i, axis as u32);
                q[axis] += h * (kicked + p[axis]) / 2.0;
            }
        }
        let u = radius(&self.state);
        group.iter().for_each(|&i| self.state[i].x = self.scale[i] * u * self.state[i].q[2]);
    }

    fn gibbs(&mut self, group: &[usize], gradient: &[f64], noise: &Random, beta: f64, a: f64) {
        let inverse_u_squared = inverse_u_squared(self.norm(group), noise, group[0]);
        for &i in group {
            let (Coefficient { x, q: [m, ..], .. }, curvature) =
                (&mut self.state[i], f64::from(self.chain.patch.data.curvature[i]));
            let centre = curvature * *x - gradient[i];
            *m = if curvature > 0.0 { centre - a * (*m - centre) } else { 0.0 };
            let precision = beta * curvature + inverse_u_squared / self.scale[i].powi(2);
            let mean = beta * *m / precision;
            *x = mean - a * (*x - mean) + ((1.0 - a * a) / precision).sqrt() * random::normal(noise, i, 0);
        }
    }

    fn proximal(&mut self, i: usize, gradient: f64, noise: &Random) {
        let beta = self.case.target().noise.beta;
        let dt = f64::from(self.case.scheme.fixed_step().unwrap());
        let (x, lambda) = (self.state[i].x, 1.0 / (beta * self.scale[i]));
        let moved = x - dt * gradient + (2.0 * dt / beta).sqrt() * random::normal(noise, i, 0);
        self.state[i].x = match self.case.scheme {
            Scheme::Myula(Smoothed { gamma, .. }) => {
                moved - dt * (x - soft(x, lambda * f64::from(gamma))) / f64::from(gamma)
            }
            _ => soft(moved, lambda * dt),
        };
    }
}
