//! One summary for all the parts of a result.

use super::cut::Cut;
use crate::{MonteCarloError, Summary};

/// A warning names so many of the parts that it is about.
const MOST_NAMED: usize = 3;

/// Takes the summaries of the parts in their order.
pub(super) struct Joined {
    whole: Summary,
    count: usize,
    /// The sums of the squared errors: of the mean and the intervals by Monte Carlo, and from the truth.
    squares: [f64; 3],
    /// Each with its words but not its figures, its first wording, and its parts.
    warnings: Vec<(String, String, Vec<usize>)>,
}

impl Joined {
    /// What is not a total is that of the part that is `shown`.
    pub fn new(shown: &Summary) -> Self {
        let (seconds, updates, steps, converged_fraction, timing) = Default::default();
        let coverage = shown.coverage.map(|_| 0.0);
        let whole = Summary {
            seconds,
            updates,
            steps,
            converged_fraction,
            timing,
            coverage,
            coverage_in_holes: None,
            ..shown.clone()
        };
        Self { whole, count: 0, squares: [0.0; 3], warnings: Vec::new() }
    }

    pub fn add(&mut self, part: &Summary) {
        let Self { whole, squares, .. } = self;
        whole.seconds += part.seconds;
        whole.updates += part.updates;
        whole.timing.add(&part.timing);
        whole.steps = whole.steps.max(part.steps);
        whole.converged &= part.converged;
        whole.converged_fraction += part.converged_fraction;
        whole.model_fits = whole.model_fits.zip(part.model_fits).map(|(so_far, own)| so_far && own);
        whole.coverage = whole.coverage.zip(part.coverage).map(|(sum, own)| sum + own);
        let MonteCarloError { mean, interval } = part.monte_carlo_error.unwrap_or_default();
        let error = part.psnr.map_or(f64::NAN, |psnr| 10f64.powf(-psnr / 10.0));
        *squares = [squares[0] + mean * mean, squares[1] + interval * interval, squares[2] + error];
        for warning in &part.warnings {
            let words: String = warning.chars().filter(|letter| letter.is_alphabetic()).collect();
            match self.warnings.iter_mut().find(|own| own.0 == words) {
                Some((.., parts)) => parts.push(self.count),
                None => self.warnings.push((words, warning.clone(), vec![self.count])),
            }
        }
        self.count += 1;
    }

    /// For maps of this `shape`.
    pub fn finish(self, cut: &Cut, shape: Vec<usize>) -> Summary {
        let Self { whole, count, squares, warnings } = self;
        let [mean, interval, error] = squares.map(|sum| sum / count as f64);
        let located = |(_, warning, parts): (String, String, Vec<usize>)| {
            let named: Vec<String> = parts.iter().take(MOST_NAMED).map(|&part| cut.name_of(part)).collect();
            match parts.len() - named.len() {
                _ if parts.len() >= count => warning,
                0 => format!("{}: {warning}", named.join("; ")),
                more => format!("{} and {more} more: {warning}", named.join("; ")),
            }
        };
        Summary {
            shape,
            frames: cut.film(),
            pieces: cut.pieces.as_ref().map(|pieces| pieces.count()),
            converged_fraction: whole.converged_fraction / count as f64,
            monte_carlo_error: Some(MonteCarloError { mean: mean.sqrt(), interval: interval.sqrt() }),
            psnr: error.is_finite().then(|| -10.0 * error.log10()),
            coverage: whole.coverage.map(|sum| sum / count as f64),
            warnings: warnings.into_iter().map(located).collect(),
            ..whole
        }
    }
}
