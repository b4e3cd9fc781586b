//! SK-ROCK: MYULA's target, with long steps made stable by Chebyshev stages. It has no twin.

use super::proximal::shrinkage;
use super::state::Step;
use crate::numerics::simd::*;
use crate::scheme::Smoothed;
use crate::scheme::chebyshev::Stage;

/// Moves `x` to where the first stage takes its gradient. `earlier` keeps `K_0`, and `kick` the noise.
#[inline(always)]
pub(crate) fn begin<S: Simd>(
    simd: S,
    step: &Step,
    dt: f32,
    first: Stage,
    x: &mut Floats,
    [earlier, kick, _]: &mut [Floats; 3],
) {
    step.random.fill(simd, 0, (2.0 * dt / step.beta).sqrt(), kick.lanes_mut());
    earlier.copy_from_slice(x);
    for (x, kick) in x.lanes_mut().iter_mut().zip(kick.lanes()) {
        x.set(kick.get(simd).mul_add(first.nu, x.get(simd)));
    }
}

#[inline(always)]
pub(crate) fn stage<S: Simd>(
    simd: S,
    step: &Step,
    Smoothed { step: dt, gamma }: Smoothed,
    (index, Stage { mu, kappa, .. }): (usize, Stage),
    x: &mut Floats,
    gradient: &Floats,
    [earlier, kick, _]: &mut [Floats; 3],
) {
    for (at, (x, earlier)) in x.lanes_mut().iter_mut().zip(earlier.lanes_mut()).enumerate() {
        let (here, before) = (x.get(simd), earlier.get(simd));
        let slope = shrinkage(step, at, here, gamma).mul_add(gamma.recip(), gradient.lanes()[at].get(simd));
        let base = if index == 0 {
            kick.lanes()[at].get(simd).mul_add(kappa, before)
        } else {
            earlier.set(here);
            (before - here).mul_add(kappa, here)
        };
        x.set(slope.mul_add(-mu * dt, base));
    }
}
