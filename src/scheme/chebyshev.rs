//! The Chebyshev stages of SK-ROCK (Pereyra, Vargas Mieles and Zygalakis 2020).

use crate::api::failure::{Result, ensure};

const DAMPING: f64 = 0.05;
const MAX_STAGES: usize = 200;

/// `K_j = mu dt drift(K_{j-1}) + nu K_{j-1} + kappa K_{j-2}`. In the first stage `nu` and `kappa` weigh the noise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stage {
    pub mu: f32,
    pub nu: f32,
    pub kappa: f32,
}

/// The fewest stages that are stable when the step times the largest curvature is `strain`.
pub(crate) fn stages(strain: f64) -> Result<Vec<Stage>> {
    let needed = (((strain + 1.5) / (2.0 - 4.0 / 3.0 * DAMPING)).sqrt() + 0.5).ceil().max(2.0);
    ensure!(
        needed <= MAX_STAGES as f64,
        Setting,
        "skrock would need over {MAX_STAGES} stages; lower {STEP} or raise {GAMMA}"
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
