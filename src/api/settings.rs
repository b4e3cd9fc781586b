//! What a user may set about the model, the run and the device.

use serde::{Deserialize, Serialize};

use super::failure::{Result, ensure};
use super::limits;
use super::message::{Flag, flag};
use crate::{Backend, Boundary, Effort, Loss, NoiseModel, Operators, Prior, Sampler, Wavelet};

/// The model and the run. Each field is the flag of the same name, and `None` leaves the choice to the program.
///
/// Start from [`Settings::default`] and assign to the fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The inverse noise variance. Without it and `sigma`, the noise is estimated.
    pub beta: Option<f64>,
    /// The noise deviation, `1 / sqrt(beta)`.
    pub sigma: Option<f64>,
    /// What may be assumed of the noise of an image. With `lambda`, nothing is assumed that is not given.
    pub noise: NoiseModel,
    /// The camera's counts for each photon. This and the next three are in [counts](crate::Problem::with_full_scale).
    pub gain: Option<f64>,
    /// Its reading in the dark.
    pub offset: Option<f64>,
    /// The deviation of that reading.
    pub read_noise: Option<f64>,
    /// Values from here up are lower bounds. Without it, the level is found from the data.
    pub saturation: Option<f64>,
    /// The image is not negative.
    pub positive: bool,
    /// A regression's fitted penalty is the same on every column, whatever its scale, as in version 0.1.0.
    pub unscaled: bool,
    /// The weight of the penalty. Without it the data are centred and the weights are fitted.
    pub lambda: Option<f64>,
    /// The factor by which `lambda` grows from each band to the next finer one.
    pub lambda_ratio: f64,
    /// The sparse basis. Under the adaptive prior, the default of Haar leaves the choice of a mixture to the program.
    pub wavelet: Wavelet,
    /// In place of `wavelet`: the bases of a mixture, which the shifts take in turn. One name gives that basis alone.
    pub wavelets: Vec<Wavelet>,
    /// Levels of the wavelet transform. With 0 the penalty is on the pixels.
    pub levels: Option<u32>,
    /// Offsets of the wavelet grid that the maps pool: up to 16, or with `lambda` one for each basis, and at most one for each chain.
    pub shifts: Option<usize>,
    /// What lies beyond the edges.
    pub boundary: Boundary,
    /// The penalty. A regression with groups always has the group penalty.
    pub prior: Prior,
    /// The data term.
    pub loss: Loss,
    /// Where the Huber loss turns from quadratic to linear, in noise deviations.
    pub huber_delta: f64,
    /// The Markov chain.
    pub sampler: Sampler,
    /// The number of chains, over all shifts.
    pub chains: Option<usize>,
    /// Steps that each chain takes before it is recorded.
    pub burn_in: Option<u64>,
    /// Draws recorded from each chain. Without it, the run lasts until it has converged, or for `max_time`.
    pub samples: Option<u64>,
    /// Steps from one recorded draw to the next.
    pub thin: Option<u64>,
    /// One step size for every coefficient, in place of those set in warm-up.
    pub step: Option<f64>,
    /// The Moreau–Yosida smoothing of `myula` and `skrock`.
    pub gamma: Option<f64>,
    /// Takes only the sampler's own steps, with normal noise and one bound on the curvature, in chains that are
    /// independent from start to end. It is slower, and repeats the draws of version 0.1.0.
    pub plain: bool,
    /// Accepts or rejects each step of `hld-kinetic` or `hld`, so that no bias of the step remains.
    pub metropolis: bool,
    /// The seed of all noise.
    pub seed: u64,
    /// How accurate the maps must be: `Normal` for the adaptive prior if no setting asks for more, and else `Thorough`.
    /// A shard, and any `target_ess` but the default, is always `Thorough`.
    pub effort: Option<Effort>,
    /// Under [`Effort::Thorough`], the effective sample size that 99% of pixels must reach.
    pub target_ess: f64,
    /// Seconds after which a run without `samples` settles for what it has.
    pub max_time: Option<f64>,
    /// Probabilities of the quantile maps. 0.05 and 0.95 are always added, for the uncertainty map.
    pub quantiles: Vec<f64>,
    /// Whole draws to keep from each of `save_chains` chains, evenly spaced.
    pub save_draws: usize,
    /// Chains whose draws are kept: 4, or up to 64 when `chains` is given.
    pub save_chains: Option<usize>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            beta: None,
            sigma: None,
            noise: NoiseModel::default(),
            gain: None,
            offset: None,
            read_noise: None,
            saturation: None,
            positive: false,
            unscaled: false,
            lambda: None,
            lambda_ratio: 1.0,
            wavelet: Wavelet::default(),
            wavelets: Vec::new(),
            levels: None,
            shifts: None,
            boundary: Boundary::default(),
            prior: Prior::default(),
            loss: Loss::default(),
            // Huber's constant for 95% efficiency under Gaussian noise.
            huber_delta: 1.345,
            sampler: Sampler::default(),
            chains: None,
            burn_in: None,
            samples: None,
            thin: None,
            step: None,
            gamma: None,
            plain: false,
            metropolis: false,
            seed: 0,
            effort: None,
            target_ess: 400.0,
            max_time: None,
            quantiles: vec![0.05, 0.5, 0.95],
            save_draws: 0,
            save_chains: None,
        }
    }
}

impl Settings {
    /// The bases that were named, if any were.
    pub(crate) fn bases(&self) -> Option<&[Wavelet]> {
        let single = (self.wavelet != Wavelet::default()).then_some(std::slice::from_ref(&self.wavelet));
        single.or((!self.wavelets.is_empty()).then_some(&self.wavelets))
    }

    /// Names the bases, in `wavelet` where that can say it.
    pub(crate) fn with_bases(self, bases: &[Wavelet]) -> Self {
        match *bases {
            [wavelet] if wavelet != Wavelet::default() => Self { wavelet, wavelets: Vec::new(), ..self },
            _ => Self { wavelet: Wavelet::default(), wavelets: bases.to_vec(), ..self },
        }
    }

    /// Checks everything that can be checked without the data.
    pub(crate) fn validate(&self) -> Result<()> {
        self.validate_ranges()?;
        ensure!(self.beta.is_none() || self.sigma.is_none(), Setting, "give {BETA} or {SIGMA}, not both");
        ensure!(self.lambda.is_some() || self.lambda_ratio == 1.0, Setting, "{LAMBDA_RATIO} needs {LAMBDA}");
        self.validate_noise()?;
        self.validate_sampler()?;
        ensure!(
            self.prior != Prior::Adaptive || self.lambda.is_none(),
            Setting,
            "{PRIOR} adaptive fits its own weights, so it takes no {LAMBDA}"
        );
        ensure!(
            self.wavelets.is_empty() || self.wavelet == Wavelet::default(),
            Setting,
            "give `wavelet` or `wavelets`, not both"
        );
        ensure!(self.wavelets.len() <= limits::BASES, Setting, "{WAVELET} takes at most {} names", limits::BASES);
        ensure!(
            self.samples.is_none() || self.max_time.is_none(),
            Setting,
            "{SAMPLES} fixes the length of the run, so {MAX_TIME} cannot"
        );
        if let (Some(chains), Some(shifts)) = (self.chains, self.shifts) {
            ensure!(shifts <= chains, Setting, "{SHIFTS} {shifts} needs as many {CHAINS}, not {chains}");
        }
        if let Some(samples) = self.samples {
            ensure!(self.save_draws as u64 <= samples, Setting, "{SAVE_DRAWS} cannot exceed {SAMPLES} {samples}");
        }
        let steps = self.samples.unwrap_or(1) * self.thin.unwrap_or(1) + self.burn_in.unwrap_or(0);
        ensure!(
            steps <= limits::STEPS,
            Setting,
            "{BURN_IN}, {SAMPLES} and {THIN} make {steps} steps a chain; the limit is {}",
            limits::STEPS
        );
        Ok(())
    }

    /// The first of the camera's settings that is given.
    pub(crate) fn camera_flag(&self) -> Option<Flag<'static>> {
        let camera = [(flag::GAIN, self.gain), (flag::OFFSET, self.offset), (flag::READ_NOISE, self.read_noise)];
        camera.into_iter().find_map(|(flag, value)| value.map(|_| flag))
    }

    fn validate_noise(&self) -> Result<()> {
        for (flag, value) in [(flag::OFFSET, self.offset), (flag::SATURATION, self.saturation)] {
            ensure!(value.is_none_or(f64::is_finite), Setting, "{flag} must be a finite number");
        }
        if let Some(deviation) = self.read_noise {
            ensure!(
                (0.0..f64::INFINITY).contains(&deviation),
                Setting,
                "{READ_NOISE} must be 0 or more, not {deviation}"
            );
        }
        if let Some(flag) = self.camera_flag().filter(|_| self.loss != Loss::Poisson) {
            ensure!(self.noise != NoiseModel::White, Setting, "{flag} describes noise that is not {NOISE} white");
            ensure!(
                self.sigma.is_none() && self.beta.is_none(),
                Setting,
                "{flag} describes noise that varies, and {SIGMA} or {BETA} one level; give that as {READ_NOISE}"
            );
        }
        Ok(())
    }

    /// What the sampler asks of the other settings. `scheme::require` checks what it asks of the problem.
    fn validate_sampler(&self) -> Result<()> {
        let (sampler, loss) = (self.sampler, self.loss);
        let takes_gamma = match sampler {
            Sampler::Myula | Sampler::Skrock => true,
            Sampler::HldKinetic | Sampler::Hld | Sampler::Pgld => false,
            Sampler::Gibbs => {
                ensure!(
                    loss == Loss::Squared,
                    Setting,
                    "{SAMPLER} gibbs cannot sample the {loss} loss; use hld-kinetic"
                );
                ensure!(!self.positive, Setting, "{SAMPLER} gibbs cannot keep the image {POSITIVE}; use hld-kinetic");
                ensure!(
                    self.saturation.is_none(),
                    Setting,
                    "{SAMPLER} gibbs cannot take the bounds of {SATURATION}; use hld-kinetic"
                );
                ensure!(self.step.is_none(), Setting, "{SAMPLER} gibbs is exact and has no {STEP}");
                false
            }
        };
        ensure!(
            takes_gamma || self.gamma.is_none(),
            Setting,
            "{GAMMA} belongs to {SAMPLER} myula and skrock, not {sampler}"
        );
        let can_be_adjusted = match sampler {
            Sampler::HldKinetic | Sampler::Hld => true,
            Sampler::Gibbs | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => false,
        };
        ensure!(
            can_be_adjusted || !self.metropolis,
            Setting,
            "{METROPOLIS} belongs to {SAMPLER} hld-kinetic and hld, not {sampler}"
        );
        Ok(())
    }

    fn validate_ranges(&self) -> Result<()> {
        for (flag, value) in [
            (flag::BETA, self.beta),
            (flag::SIGMA, self.sigma),
            (flag::GAIN, self.gain),
            (flag::LAMBDA, self.lambda),
            (flag::LAMBDA_RATIO, Some(self.lambda_ratio)),
            (flag::HUBER_DELTA, Some(self.huber_delta)),
            (flag::STEP, self.step),
            (flag::GAMMA, self.gamma),
            (flag::TARGET_ESS, Some(self.target_ess)),
            (flag::MAX_TIME, self.max_time),
        ] {
            if let Some(value) = value {
                ensure!(value > 0.0 && value.is_finite(), Setting, "{flag} must be a positive number, not {value}");
            }
        }
        let count = |value: Option<usize>| value.map(|value| value as u64);
        for (flag, value, range) in [
            (flag::LEVELS, self.levels.map(u64::from), 0..=u64::from(limits::LEVELS)),
            (flag::SHIFTS, count(self.shifts), 1..=limits::SHIFTS as u64),
            (flag::CHAINS, count(self.chains), 1..=limits::CHAINS as u64),
            (flag::BURN_IN, self.burn_in, 0..=limits::STEPS),
            (flag::SAMPLES, self.samples, 1..=limits::STEPS),
            (flag::THIN, self.thin, 1..=limits::STEPS),
            (flag::SAVE_DRAWS, count(Some(self.save_draws)), 0..=limits::DRAWS),
            (flag::SAVE_CHAINS, count(self.save_chains), 1..=limits::CHAINS as u64),
        ] {
            if let Some(value) = value {
                let (least, most) = (range.start(), range.end());
                ensure!(range.contains(&value), Setting, "{flag} must be from {least} to {most}, not {value}");
            }
        }
        ensure!(self.quantiles.len() <= limits::QUANTILES, Setting, "{QUANTILES} takes at most {}", limits::QUANTILES);
        for &quantile in &self.quantiles {
            ensure!(quantile > 0.0 && quantile < 1.0, Setting, "{QUANTILES} must lie between 0 and 1, not {quantile}");
        }
        Ok(())
    }
}

/// The device and how much of it to use. Start from [`DeviceSettings::default`] and assign to the fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DeviceSettings {
    /// Where the chains run.
    pub backend: Backend,
    /// A GPU, by its number in [`adapters`](crate::adapters) or by part of its name.
    pub adapter: Option<String>,
    /// Where the GPU back end applies the operator.
    pub operators: Operators,
    /// CPU threads: all cores by default.
    pub threads: Option<usize>,
    /// Bytes for the data, the maps and the chains together. Chains that do not fit run in waves.
    pub memory: Option<u64>,
}

impl DeviceSettings {
    pub(crate) fn validate(&self) -> Result<()> {
        let most = limits::THREADS;
        ensure!(self.threads.is_none_or(|n| (1..=most).contains(&n)), Setting, "{THREADS} must be from 1 to {most}");
        ensure!(self.memory != Some(0), Setting, "{MEMORY} must be more than 0");
        ensure!(
            self.backend != Backend::Cpu || self.adapter.is_none(),
            Setting,
            "{ADAPTER} names a GPU, but {BACKEND} is cpu"
        );
        Ok(())
    }
}
