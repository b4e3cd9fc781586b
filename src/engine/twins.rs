//! Gives a device and the CPU the same small task, and compares what they make of it.

use std::fmt;

use super::family::{Family, Image};
use super::tasks;
use super::trial::{StandIn, Trial, Wave};
use crate::api::failure::{Result, ensure, failure};
use crate::api::message::{Message, message};
use crate::backend::device::Device;
use crate::backend::operator::Term;
use crate::scheme::schedule::{Transition, WINDOW};
use crate::scheme::transitions;
use crate::stats::histogram::{BINS, BinCounts};
use crate::stats::tally::TOTALS;
use crate::{Error, Sampler, Wavelet};

/// Of a root mean square difference, as a share of the CPU's values. Rounding makes about 1e-6, functions that are good
/// to 11 bits about 1e-3, and one wrong lane in a workgroup 6e-2.
const TOLERANCE: f64 = 1e-2;
/// Rounding can tip the choice between the two roots in `gibbs`, and each such coefficient is then wholly different.
const GIBBS_TOLERANCE: f64 = 0.1;
/// Of the move in the holes: enough that most moves of the stand-in pass their test.
const LEAPS: u32 = 8;

/// Some kernels that are checked together.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Subject {
    /// All that start, advance and record chains.
    Chains(Family),
    /// With the arithmetic that the guide needs beside it.
    Denoiser,
    /// Its products, and the arithmetic of conjugate gradients.
    Operator(Image),
    /// The search for the mode, or the power iteration.
    Term(Family, Term),
    /// Pooling and quantiles.
    Statistics,
}

impl Subject {
    /// The largest difference between the two, as a share of what is allowed. More than that is an error.
    pub fn compare(&self, device: &dyn Device, cpu: &dyn Device) -> Result<f64> {
        let of_parts = |run: &dyn Fn(&dyn Device) -> Result<tasks::Parts>| {
            let mut parts = run(device)?.into_iter().zip(run(cpu)?);
            parts.try_fold(0.0, |worst, ((what, got), (_, expected))| {
                Ok(self.judge(what, difference(&got, &expected), TOLERANCE)?.max(worst))
            })
        };
        match self {
            Self::Chains(family) => self.compare_chains(family, device, cpu),
            Self::Denoiser => of_parts(&tasks::denoiser),
            Self::Operator(image) => {
                let stand_in = StandIn::new(&Family::usual(Some(image.clone())))?;
                of_parts(&|device| tasks::products(device, stand_in.target()))
            }
            Self::Term(family, term) => {
                let stand_in = StandIn::new(family)?;
                of_parts(&|device| tasks::iterations(device, &stand_in.model, *term))
            }
            Self::Statistics => {
                let stand_in = StandIn::new(&Family::usual(Some(Image::tiles(Wavelet::Haar, 1))))?;
                of_parts(&|device| tasks::statistics(device, &stand_in))
            }
        }
    }

    fn compare_chains(&self, family: &Family, device: &dyn Device, cpu: &dyn Device) -> Result<f64> {
        let stand_in = StandIn::new(family)?;
        let target = stand_in.target();
        let most_chains = device.capacity(target, family.sampler, family.policy, 0)?.largest_team;
        device.prepare(target, &[family.sampler], family.policy)?;
        let teams = match most_chains {
            1 => vec![5..6; 1],
            2.. if !target.layout.is_tiled() => vec![5..6, 70_000..70_001],
            _ => vec![5..5 + (most_chains - 1).min(2) as u32, 70_000..70_001],
        };
        let of_basis = |(number, &basis)| {
            transitions(family.sampler, family.policy, target, basis)
                .into_iter()
                .map(move |transition| (number, transition))
        };
        let mut worst = 0.0;
        for (basis, transition) in target.prior.bases.iter().enumerate().flat_map(of_basis) {
            let transition = if transition.leaps() > 0 { Transition::Direct { leaps: LEAPS } } else { transition };
            let (burn_in, tolerance) = match family.sampler {
                _ if transition.is_direct() => (0, GIBBS_TOLERANCE),
                Sampler::Gibbs => (1, GIBBS_TOLERANCE),
                // The bases of a grid share the kernels that tune the steps, and a step of a grid is dear.
                _ if basis > 0 && !target.layout.is_tiled() => (1, TOLERANCE),
                // Past the second tuning of the steps.
                Sampler::HldKinetic | Sampler::Hld | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => {
                    (WINDOW + 1, TOLERANCE)
                }
            };
            let compare = |offset: u32| {
                let teams = teams.iter().map(|chains| chains.start + offset..chains.end + offset).collect();
                let wave = Wave { basis, transition, teams, burn_in, thin: 1, draws: 3, is_watched: true };
                let expected = stand_in.run(cpu, &wave)?;
                let got = stand_in.run(device, &wave).map_err(|failure| match failure.error {
                    Error::Diverged(_) => {
                        failure!(Device, "the GPU diverges where the CPU does not ({self}); {}", cure())
                    }
                    _ => failure,
                })?;
                self.compare_trials(&got, &expected, tolerance)
            };
            // Rounding can tip a test, and the chain is then another one. A faulty kernel fails with other chains too.
            let outcome = compare(0)
                .or_else(|failure| if transition == Transition::Adjusted { compare(9) } else { Err(failure) });
            worst = outcome?.max(worst);
        }
        Ok(worst)
    }

    fn compare_trials(&self, got: &Trial, expected: &Trial, tolerance: f64) -> Result<f64> {
        let mut worst = self.judge("draws", difference(&got.draws, &expected.draws), tolerance)?;
        let [got_ends, ends] =
            [got, expected].map(|trial| trial.totals.iter().flat_map(|team| &team.end).copied().collect::<Vec<f32>>());
        worst = self.judge("last states", difference(&got_ends, &ends), tolerance)?.max(worst);
        for plane in 0..TOTALS {
            let [got, expected] = [got, expected].map(|trial| {
                let planes =
                    trial.totals.iter().filter_map(|team| team.planes.chunks(team.planes.len() / TOTALS).nth(plane));
                planes.flatten().copied().collect::<Vec<f32>>()
            });
            // Squares differ twice as much as the draws do.
            worst = self.judge("sums", difference(&got, &expected), 2.0 * tolerance)?.max(worst);
        }
        Ok(self.judge("histograms", displacement(&got.counts, &expected.counts), tolerance)?.max(worst))
    }

    fn judge(&self, what: &str, difference: f64, tolerance: f64) -> Result<f64> {
        let percent = 100.0 * difference;
        ensure!(
            difference <= tolerance,
            Device,
            "the GPU's {what} differ from the CPU's by {percent:.1}% ({self}); {}",
            cure()
        );
        Ok(difference / tolerance)
    }
}

fn cure() -> Message {
    message!("use {BACKEND} cpu, and report what `hld-gpu devices --check` prints")
}

/// The root mean square of the difference, over that of `expected`. NaN if there is one among the values.
fn difference(got: &[f32], expected: &[f32]) -> f64 {
    if got.len() != expected.len() {
        return f64::INFINITY;
    }
    let error: f64 = got.iter().zip(expected).map(|(&got, &expected)| f64::from(got - expected).powi(2)).sum();
    (error / expected.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>()).sqrt()
}

/// The bins by which the draws must move to turn one set of histograms into the other, over their bins from the centre.
fn displacement(got: &[BinCounts], expected: &[BinCounts]) -> f64 {
    let (mut moved, mut spread) = (0.0, 0.0);
    for (got, expected) in got.iter().zip(expected) {
        let mut surplus = 0.0;
        for bin in 0..BINS {
            surplus += f64::from(got[bin]) - f64::from(expected[bin]);
            moved += surplus.abs();
            spread += f64::from(expected[bin]) * (bin as f64 + 0.5 - BINS as f64 / 2.0).abs();
        }
    }
    moved / spread
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Chains(family) => family.fmt(f),
            Self::Denoiser => f.write_str("the guide's denoiser"),
            Self::Operator(image) => write!(f, "the operator of {image}"),
            Self::Term(family, Term::Loss) => write!(f, "the mode for {family}"),
            Self::Term(family, Term::Quadratic) => write!(f, "the curvatures for {family}"),
            Self::Statistics => f.write_str("the pooled sums and quantiles"),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::numerics::linalg::normals;

    #[test]
    fn one_wrong_lane_a_nan_and_a_missing_draw_are_all_too_much() {
        let expected = normals(1024, 0);
        let passes = |got: &[f32]| Subject::Denoiser.judge("", difference(got, &expected), TOLERANCE).is_ok();
        let changed = |change: fn(usize, f32) -> f32| -> Vec<f32> {
            expected.iter().enumerate().map(|(index, &value)| change(index, value)).collect()
        };
        assert!(passes(&changed(|_, value| 1.002 * value)));
        assert!(!passes(&changed(|index, value| if index % 256 == 0 { 0.0 } else { value })));
        assert!(!passes(&changed(|index, value| if index == 9 { f32::NAN } else { value })));
        assert!(!passes(&expected[..512]));
    }

    #[test]
    fn histograms_are_as_far_apart_as_their_draws() {
        let with_draw_in = |bin: usize| [from_fn(|at| if at == bin { 3 } else { 0 })];
        assert_eq!([36, 37, 27].map(|bin| displacement(&with_draw_in(bin), &with_draw_in(36))), [0.0, 1.0 / 4.5, 2.0]);
    }
}
