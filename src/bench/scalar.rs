//! The lasso in one dimension: its exact law by quadrature, and many independent paths of a sampler.

use super::Lab;
use super::walk::{self, Length, Walk};
use crate::{Array, Likelihood, Problem, Result, Settings};

/// The quadrature covers this far on both sides of zero, where it has a node for the kink of the density.
const REACH: f64 = 30.0;
const SPACING: f64 = 1.0 / 1024.0;

/// The density `exp(-lambda |x| - (a x - y)² / 2)`.
#[derive(Clone, Copy, serde::Serialize)]
pub(super) struct Scalar {
    pub a: f64,
    pub y: f64,
    pub lambda: f64,
}

impl Likelihood for Scalar {
    fn gradient(&self, paths: &[f32], gradient: &mut [f32]) {
        let (a, y) = (self.a as f32, self.y as f32);
        gradient.iter_mut().zip(paths).for_each(|(gradient, x)| *gradient = a * (a * x - y));
    }

    fn lipschitz(&self) -> f64 {
        self.a * self.a
    }
}

impl Scalar {
    pub fn settings(self) -> Settings {
        walk::paper_model(self.lambda, 1.0)
    }

    /// Runs a path from each value of `start`, and calls `visit` with all of them at each draw.
    pub fn walk(
        self,
        lab: &Lab,
        settings: &Settings,
        start: &[f32],
        length: Length,
        visit: impl FnMut(&[f32]),
    ) -> Result<()> {
        let problem = Problem::custom(Array::zeros(&[start.len()]), self)?;
        Walk::new(&problem, settings)?.run(lab, Some(start), length, visit)
    }

    pub fn law(self) -> Law {
        let potential = |x: f64| self.lambda * x.abs() + (self.a * x - self.y).powi(2) / 2.0;
        let mut density: Vec<f64> = nodes().map(|x| (-potential(x)).exp()).collect();
        let mass = SPACING * density.iter().sum::<f64>();
        density.iter_mut().for_each(|value| *value /= mass);
        let mut cumulative = vec![0.0];
        for pair in density.windows(2) {
            cumulative.push(cumulative[cumulative.len() - 1] + SPACING * (pair[0] + pair[1]) / 2.0);
        }
        Law { density, cumulative }
    }
}

fn nodes() -> impl Iterator<Item = f64> {
    (0..=(2.0 * REACH / SPACING) as u32).map(|node| f64::from(node) * SPACING - REACH)
}

fn interpolate(table: &[f64], x: f64) -> f64 {
    let at = ((x + REACH) / SPACING).clamp(0.0, (table.len() - 2) as f64);
    table[at as usize] + at.fract() * (table[at as usize + 1] - table[at as usize])
}

/// A [`Scalar`], tabulated by the trapezoidal rule.
pub(super) struct Law {
    density: Vec<f64>,
    cumulative: Vec<f64>,
}

impl Law {
    pub fn density(&self, x: f64) -> f64 {
        interpolate(&self.density, x)
    }

    pub fn second_moment(&self) -> f64 {
        nodes().zip(&self.density).map(|(x, density)| SPACING * x * x * density).sum()
    }

    /// The Kolmogorov–Smirnov distance: the largest gap between this distribution function and that of the draws.
    pub fn distance(&self, draws: &[f64]) -> f64 {
        let mut sorted = draws.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let jump = (draws.len() as f64).recip();
        let gap = |(below, &x): (usize, &f64)| {
            let excess = interpolate(&self.cumulative, x) - below as f64 * jump;
            excess.max(jump - excess)
        };
        sorted.iter().enumerate().map(gap).fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::normal;

    #[test]
    fn the_quadrature_matches_the_closed_form_of_two_truncated_normals() {
        let y = 3.0;
        let lambda = 2.7;
        // Each side, mirrored to be positive, is a normal about `centre`.
        let side = |centre: f64| {
            let mass = normal::cdf(centre) / normal::density(centre);
            (mass, mass * (1.0 + centre * centre) + centre)
        };
        let (left, right) = (side(-y - lambda), side(y - lambda));
        let law = Scalar { a: 1.0, y, lambda }.law();
        let mass = left.0 + right.0;
        assert!((law.second_moment() - (left.1 + right.1) / mass).abs() < 1e-6);
        assert!((law.density(0.0) - 1.0 / mass).abs() < 1e-6);
        assert!((law.distance(&[0.0; 3]) - right.0 / mass).abs() < 1e-6);
        assert!((law.distance(&[-20.0, -20.0, -20.0, 20.0]) - 0.75).abs() < 1e-6);
    }
}
