//! What `--backend auto` knows of a run before any of it is done.

use super::family::{Family, Image, Operator};
use crate::api::failure::Result;
use crate::api::problem::Measurement;
use crate::numerics::linalg::normals;
use crate::{Array, Problem, Psf, Settings, Wavelet};

/// A core makes so many updates in about half a second, which is what it takes to open a GPU and to time it.
pub(super) const SMALL: f64 = 1.5e8;
/// Steps of a chain in a usual default run: where data are pixels, and under an operator.
const STEPS: [f64; 2] = [100.0, 1000.0];
/// The fit and the mode cost about as much as this many updates of each value.
const OF_THE_FIT: f64 = 1000.0;
const CHAINS: usize = 32;
/// A PSF with more weights than this is taken to be applied by FFT.
const FEW_WEIGHTS: usize = 169;

/// Jobs of one kind spend their time in the same kernels.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Tiles,
    NarrowBlur,
    Fourier,
    SparseMatrix,
    DenseMatrix,
    /// An operator that is the user's code.
    OnHost,
}

/// All that a timing depends on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Job {
    kind: Kind,
    /// The values of all chains, to the next power of four. Few cannot fill a large card.
    pub width: usize,
}

impl Job {
    /// For a question about the engine, and not about a run.
    pub const USUAL: Self = Self { kind: Kind::Tiles, width: 1 << 20 };

    pub fn of(problem: &Problem, settings: &Settings) -> Self {
        let kind = match &problem.measurement {
            _ if problem.is_foreign() => Kind::OnHost,
            Measurement::Identity => Kind::Tiles,
            Measurement::Blur(psf) if psf.weights.len() <= FEW_WEIGHTS => Kind::NarrowBlur,
            Measurement::Linear(sensed) if sensed.work() > 0 && !sensed.is_complex() => Kind::SparseMatrix,
            Measurement::Blur(_) | Measurement::Linear(_) => Kind::Fourier,
            Measurement::Design { .. } => Kind::DenseMatrix,
            Measurement::Custom(_) => Kind::OnHost,
        };
        let width = (values(problem) * settings.chains.unwrap_or(CHAINS)).clamp(1, Self::USUAL.width);
        Self { kind, width: 1 << width.next_power_of_two().ilog2().next_multiple_of(2) }
    }

    /// The stand-in to time.
    pub fn family(self) -> Result<Family> {
        let on_grid = |operator| Some(Image { grid: Some([128, 128]), operator, ..Image::tiles(Wavelet::Haar, 1) });
        Ok(Family::usual(match self.kind {
            Kind::Tiles => Some(Image::tiles(Wavelet::Dct8, 1)),
            Kind::NarrowBlur => on_grid(Operator::Blur(Psf::try_gaussian(1.5)?)),
            Kind::Fourier => {
                let weights = normals(15 * 15, 2).into_iter().map(f32::abs).collect();
                on_grid(Operator::Blur(Psf::new(&Array::new(&[15, 15], weights)?)?))
            }
            Kind::SparseMatrix => on_grid(Operator::Matrix),
            Kind::OnHost => on_grid(Operator::Custom),
            Kind::DenseMatrix => None,
        }))
    }
}

fn values(problem: &Problem) -> usize {
    problem.shape().iter().product()
}

/// A rough count of its work, which does not depend on the machine.
pub(super) fn updates(problem: &Problem, settings: &Settings) -> f64 {
    let (usual, of_operator) = match &problem.measurement {
        Measurement::Identity => (STEPS[0], 0),
        Measurement::Blur(psf) => (STEPS[1], psf.weights.len()),
        Measurement::Design { design, .. } => (STEPS[1], design.values().len() / 16),
        Measurement::Linear(sensed) => (STEPS[1], sensed.work() / 4),
        Measurement::Custom(_) => (STEPS[1], 0),
    };
    let given = |samples: u64| {
        settings.burn_in.map_or(usual, |steps| steps as f64) + samples as f64 * settings.thin.unwrap_or(2) as f64
    };
    let steps = settings.samples.map_or(usual * (settings.target_ess / Settings::default().target_ess).max(1.0), given);
    (values(problem) + of_operator) as f64 * (OF_THE_FIT + steps * settings.chains.unwrap_or(CHAINS) as f64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::cases;

    #[test]
    fn a_job_is_small_by_its_values_its_operator_and_its_chains() {
        let (usual, blurred) =
            (Settings::default(), |side| cases::deconvolve(&[side, side], &Psf::gaussian(1.5).unwrap()));
        let is_small = |problem: &Problem, settings: &Settings| updates(problem, settings) < SMALL;
        assert!(is_small(&cases::inpaint(&[128, 128]), &usual) && is_small(&blurred(32), &usual));
        assert!(!is_small(&cases::inpaint(&[256, 256]), &usual) && !is_small(&blurred(128), &usual));
        for long in
            [Settings { chains: Some(4096), ..usual.clone() }, Settings { samples: Some(100_000), ..usual.clone() }]
        {
            assert!(!is_small(&cases::inpaint(&[32, 32]), &long));
        }
        assert_eq!(Job::of(&cases::inpaint(&[512, 512]), &usual), Job::USUAL);
        assert_eq!(Job::of(&blurred(40), &usual), Job { kind: Kind::NarrowBlur, width: 1 << 16 });
    }
}
