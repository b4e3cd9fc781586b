//! SK-ROCK (Pereyra, Vargas Mieles and Zygalakis 2020): MYULA's target, with long steps made stable by Chebyshev stages.

use super::Step;
use super::proximal::shrinkage;
use crate::error::ensure;
use crate::simd::*;

const DAMPING: f64 = 0.05;
const MAX_STAGES: usize = 200;

/// `K_j = mu dt drift(K_{j-1}) + nu K_{j-1} + kappa K_{j-2}`. In the first stage `nu` and `kappa` weigh the noise.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stage {
    mu: f32,
    nu: f32,
    kappa: f32,
}

/// The fewest stages that are stable when the step times the largest curvature is `strain`.
pub(super) fn stages(strain: f64) -> crate::Result<Vec<Stage>> {
    let needed = (((strain + 1.5) / (2.0 - 4.0 / 3.0 * DAMPING)).sqrt() + 0.5).ceil().max(2.0);
    ensure!(
        needed <= MAX_STAGES as f64,
        Setting,
        "skrock would need over {MAX_STAGES} stages; lower --step or raise --gamma"
    );
    let origin = 1.0 + DAMPING / (needed * needed);
    let angle = origin.acosh();
    let chebyshev = |degree: usize| (degree as f64 * angle).cosh();
    let slope = angle.sinh() / (needed * (needed * angle).tanh());
    let stage = |j: usize| {
        let ratio = chebyshev(j - 1) / chebyshev(j);
        let [mu, nu, kappa] = match j {
            1 => [slope / origin, needed * slope / 2.0, needed * slope / origin],
            _ => [2.0 * slope * ratio, 2.0 * origin * ratio, 1.0 - 2.0 * origin * ratio],
        };
        Stage { mu: mu as f32, nu: nu as f32, kappa: kappa as f32 }
    };
    Ok((1..=needed as usize).map(stage).collect())
}

/// Moves `x` to where the first stage takes its gradient. `earlier` keeps `K_0`, and `kick` the noise.
#[inline(always)]
pub(super) fn begin<S: Simd>(simd: S, step: &Step, x: &mut Floats, [earlier, kick, _]: &mut [Floats; 3]) {
    step.noise.fill(simd, 0, (2.0 * step.scheme.step / step.scheme.beta).sqrt(), kick.lanes_mut());
    earlier.copy_from_slice(x);
    for (x, kick) in x.lanes_mut().iter_mut().zip(kick.lanes()) {
        x.set(kick.get(simd).mul_add(step.scheme.stages[0].nu, x.get(simd)));
    }
}

#[inline(always)]
pub(super) fn stage<S: Simd>(
    simd: S,
    step: &Step,
    index: usize,
    x: &mut Floats,
    gradient: &Floats,
    [earlier, kick, _]: &mut [Floats; 3],
) {
    let (Stage { mu, kappa, .. }, gamma) = (step.scheme.stages[index], step.scheme.gamma);
    for (at, (x, earlier)) in x.lanes_mut().iter_mut().zip(earlier.lanes_mut()).enumerate() {
        let (here, before) = (x.get(simd), earlier.get(simd));
        let slope = shrinkage(step, at, here, gamma).mul_add(gamma.recip(), gradient.lanes()[at].get(simd));
        let base = if index == 0 {
            kick.lanes()[at].get(simd).mul_add(kappa, before)
        } else {
            earlier.set(here);
            (before - here).mul_add(kappa, here)
        };
        x.set(slope.mul_add(-mu * step.scheme.step, base));
    }
}
