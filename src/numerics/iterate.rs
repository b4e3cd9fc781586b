//! Power iteration and conjugate gradients, on batches of vectors wherever they are kept.
//!
//! Norms and step lengths are batches too, of one number each, so that a device never waits for the host.

use crate::api::failure::Result;

/// The multiple that [`Algebra::combine`] takes of each vector of a batch.
pub(crate) enum Factor<'a, B> {
    Constant(f32),
    /// A constant times each vector's own number.
    Each(f32, &'a B),
}

pub(crate) trait Algebra {
    type Batch;

    fn zeros_like(&self, batch: &Self::Batch) -> Result<Self::Batch>;

    /// One zero for each vector of the `batch`.
    fn numbers_for(&self, batch: &Self::Batch) -> Result<Self::Batch>;

    fn dot(&self, a: &Self::Batch, b: &Self::Batch, out: &mut Self::Batch) -> Result<()>;

    /// `y = kept · y + added · x`.
    fn combine(
        &self,
        y: &mut Self::Batch,
        kept: Factor<Self::Batch>,
        added: Factor<Self::Batch>,
        x: &Self::Batch,
    ) -> Result<()>;

    /// `y` must be finite.
    fn copy(&self, y: &mut Self::Batch, x: &Self::Batch) -> Result<()> {
        self.combine(y, Factor::Constant(0.0), Factor::Constant(1.0), x)
    }

    /// Of numbers: `top / bottom`, or 0 unless `top > floor` and `bottom > 0`.
    fn divide(&self, top: &Self::Batch, bottom: &Self::Batch, floor: &Self::Batch, out: &mut Self::Batch)
    -> Result<()>;

    /// Of numbers: `1 / sqrt(square)`, or 0 for 0.
    fn inverse_root(&self, square: &Self::Batch, out: &mut Self::Batch) -> Result<()>;

    /// The values now or a few steps ago, if the host can have them without leaving a device idle.
    fn peek(&self, batch: &Self::Batch) -> Result<Option<Vec<f32>>>;
}

/// The square of the largest eigenvalue of each symmetric operator, approached from below, and from the vectors `x`.
///
/// `apply` writes the product of its first argument to its second, and may overwrite the first.
pub(crate) fn power_iteration<A: Algebra + ?Sized>(
    algebra: &A,
    mut x: A::Batch,
    rounds: usize,
    mut apply: impl FnMut(&mut A::Batch, &mut A::Batch) -> Result<()>,
) -> Result<A::Batch> {
    let (mut unit, mut square, mut shrink) =
        (algebra.zeros_like(&x)?, algebra.numbers_for(&x)?, algebra.numbers_for(&x)?);
    algebra.dot(&x, &x, &mut square)?;
    for _ in 0..rounds {
        algebra.inverse_root(&square, &mut shrink)?;
        algebra.combine(&mut unit, Factor::Constant(0.0), Factor::Each(1.0, &shrink), &x)?;
        apply(&mut unit, &mut x)?;
        algebra.dot(&x, &x, &mut square)?;
    }
    Ok(square)
}

/// Solves `M x = b` from 0, for each symmetric and positive `M` of a batch. A system that has converged stands still.
pub(crate) struct ConjugateGradients<'a, A: Algebra + ?Sized> {
    algebra: &'a A,
    pub x: A::Batch,
    /// Of the last step, as a multiple of its direction.
    pub length: A::Batch,
    residual: A::Batch,
    direction: A::Batch,
    /// `M direction`.
    product: A::Batch,
    /// The squared residual, that before the last step, and that which is small enough.
    square: A::Batch,
    earlier: A::Batch,
    enough: A::Batch,
    /// The share of the last direction in the next, which is 0 at convergence.
    kept: A::Batch,
}

impl<'a, A: Algebra + ?Sized> ConjugateGradients<'a, A> {
    /// A system has converged when its squared residual has fallen by the factor `tolerance`.
    pub fn start(algebra: &'a A, b: A::Batch, tolerance: f32) -> Result<Self> {
        let (vectors, numbers) = (|| algebra.zeros_like(&b), || algebra.numbers_for(&b));
        let (x, direction, product) = (vectors()?, vectors()?, vectors()?);
        let (length, square, earlier, enough, kept) = (numbers()?, numbers()?, numbers()?, numbers()?, numbers()?);
        let mut solver = Self { algebra, x, length, residual: b, direction, product, square, earlier, enough, kept };
        solver.restart(tolerance, |_| Ok(()))?;
        Ok(solver)
    }

    /// Starts from 0 again in the same arrays, for the `b` that `fill` writes.
    pub fn restart(&mut self, tolerance: f32, fill: impl FnOnce(&mut A::Batch) -> Result<()>) -> Result<()> {
        let Self { algebra, x, residual, direction, square, enough, .. } = self;
        fill(residual)?;
        algebra.combine(x, Factor::Constant(0.0), Factor::Constant(0.0), residual)?;
        algebra.copy(direction, residual)?;
        algebra.dot(residual, residual, square)?;
        algebra.combine(enough, Factor::Constant(0.0), Factor::Constant(tolerance), square)
    }

    /// `apply` writes `M` times its first argument to its second. True once all systems are known to have converged.
    pub fn step(&mut self, apply: impl FnOnce(&A::Batch, &mut A::Batch) -> Result<()>) -> Result<bool> {
        let Self { algebra, x, length, residual, direction, product, square, earlier, enough, kept } = self;
        apply(direction, product)?;
        algebra.dot(direction, product, earlier)?;
        algebra.divide(square, earlier, enough, length)?;
        algebra.combine(x, Factor::Constant(1.0), Factor::Each(1.0, length), direction)?;
        algebra.combine(residual, Factor::Constant(1.0), Factor::Each(-1.0, length), product)?;
        std::mem::swap(square, earlier);
        algebra.dot(residual, residual, square)?;
        algebra.divide(square, earlier, enough, kept)?;
        algebra.combine(direction, Factor::Each(1.0, kept), Factor::Constant(1.0), residual)?;
        Ok(algebra.peek(kept)?.is_some_and(|kept| kept.iter().all(|&share| share == 0.0)))
    }
}

/// Batches of one vector, in double precision.
pub(crate) struct Doubles;

impl Algebra for Doubles {
    type Batch = Vec<f64>;

    fn zeros_like(&self, batch: &Vec<f64>) -> Result<Vec<f64>> {
        Ok(vec![0.0; batch.len()])
    }

    fn numbers_for(&self, _batch: &Vec<f64>) -> Result<Vec<f64>> {
        Ok(vec![0.0])
    }

    fn dot(&self, a: &Vec<f64>, b: &Vec<f64>, out: &mut Vec<f64>) -> Result<()> {
        out[0] = a.iter().zip(b).map(|(a, b)| a * b).sum();
        Ok(())
    }

    fn combine(&self, y: &mut Vec<f64>, kept: Factor<Vec<f64>>, added: Factor<Vec<f64>>, x: &Vec<f64>) -> Result<()> {
        let [kept, added] = [kept, added].map(|factor| match factor {
            Factor::Constant(constant) => f64::from(constant),
            Factor::Each(constant, own) => f64::from(constant) * own[0],
        });
        y.iter_mut().zip(x).for_each(|(y, x)| *y = kept * *y + added * x);
        Ok(())
    }

    fn divide(&self, top: &Vec<f64>, bottom: &Vec<f64>, floor: &Vec<f64>, out: &mut Vec<f64>) -> Result<()> {
        out[0] = if top[0] > floor[0] && bottom[0] > 0.0 { top[0] / bottom[0] } else { 0.0 };
        Ok(())
    }

    fn inverse_root(&self, square: &Vec<f64>, out: &mut Vec<f64>) -> Result<()> {
        out[0] = if square[0] > 0.0 { square[0].sqrt().recip() } else { 0.0 };
        Ok(())
    }

    fn peek(&self, batch: &Vec<f64>) -> Result<Option<Vec<f32>>> {
        Ok(Some(batch.iter().map(|&value| value as f32).collect()))
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    const LEN: usize = 9;

    /// The matrix with 2 on its diagonal and -1 beside it.
    fn second_difference(x: &[f64]) -> Vec<f64> {
        let at = |index: usize| x.get(index).copied().unwrap_or(0.0);
        (0..LEN).map(|index| 2.0 * x[index] - at(index.wrapping_sub(1)) - at(index + 1)).collect()
    }

    #[test]
    fn power_iteration_finds_the_largest_eigenvalue_from_below() {
        let exact = 2.0 + 2.0 * (PI / (LEN + 1) as f64).cos();
        let after = |rounds| {
            let start = (1..=LEN).map(|index| (index * index) as f64).collect();
            let apply = |x: &mut Vec<f64>, out: &mut Vec<f64>| {
                *out = second_difference(x);
                Ok(())
            };
            power_iteration(&Doubles, start, rounds, apply).unwrap()[0].sqrt()
        };
        assert!(after(5) < after(20) && after(20) < exact && (after(400) - exact).abs() < 1e-12);
    }

    #[test]
    fn conjugate_gradients_end_at_the_solution_within_one_step_for_each_unknown_and_stay_there() {
        let solution: Vec<f64> = (0..LEN).map(|index| (index as f64).sin()).collect();
        let mut solver = ConjugateGradients::start(&Doubles, second_difference(&solution), 1e-20).unwrap();
        let apply = |x: &Vec<f64>, out: &mut Vec<f64>| {
            *out = second_difference(x);
            Ok(())
        };
        let ended: Vec<bool> = (0..2 * LEN).map(|_| solver.step(apply).unwrap()).collect();
        assert!(!ended[LEN / 2] && ended[LEN - 1..].iter().all(|&has_ended| has_ended), "{ended:?}");
        assert!(solver.x.iter().zip(&solution).all(|(found, exact)| (found - exact).abs() < 1e-9));
    }
}
