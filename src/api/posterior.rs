//! The result of a run: maps, draws and a summary.

use serde::{Deserialize, Serialize};

use super::failure::ensure;
use crate::{
    Array, Backend, Contrast, Operators, RegionSum, Result, Sampler, SetAside, Settings, Source, Task, Timing, Wavelet,
};

/// As a share of a picture's range: 40 dB, or under three levels of 8 bits.
const INVISIBLE_NOISE: f64 = 0.01;

/// The maps of a run, each shaped like the unknown and in the units of the data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Posterior {
    /// The posterior mean.
    pub mean: Array,
    /// The posterior standard deviation.
    pub std: Array,
    /// Each probability with its quantile map, in rising order. 0.05 and 0.95 are always among them.
    pub quantiles: Vec<(f64, Array)>,
    /// The most probable image under the first basis, on the unshifted grid.
    pub mode: Array,
    /// Under the adaptive prior: the deviation that it allows the details of the three finest levels at each pixel.
    pub prior: Option<Array>,
    /// The effective sample size of the mean, over all chains.
    pub ess: Array,
    /// Split R-hat, which compares chains of the same shift.
    pub rhat: Array,
    /// The data, NaN in the holes, on their own grid if the maps are finer. For a regression, the response, and for
    /// a reconstruction the regularised least-squares image.
    pub observed: std::sync::Arc<Array>,
    /// The noise deviation that the model gives each datum. NaN in the holes, and for data that it set aside.
    ///
    /// This and `residual` are shaped like the data. A custom likelihood has neither.
    pub noise: Option<Array>,
    /// The data less the prediction of the mean, over that deviation.
    pub residual: Option<Array>,
    /// The draws that [`Settings::save_draws`] asked for, with axes (chain, draw, ...).
    pub draws: Option<Array>,
    /// The paths of a few chains at a few telling pixels.
    pub traces: Vec<Trace>,
    /// The sum of each region that [`Problem::with_regions`](crate::Problem::with_regions) labels, by rising label.
    pub regions: Vec<RegionSum>,
    /// For each [`Problem::with_contrast`](crate::Problem::with_contrast), a difference and then a ratio.
    pub contrasts: Vec<Contrast>,
    /// For [`Problem::with_sources`](crate::Problem::with_sources), in the order given.
    pub sources: Vec<Source>,
    /// The PSF on the grid of the maps, if it was fitted to the data.
    pub psf: Option<Array>,
    /// For [`Problem::coils`](crate::Problem::coils), whose maps are of the magnitude: the complex mean, `[height, width, 2]`.
    pub complex: Option<Array>,
    /// And the sensitivities, `[coils, height, width, 2]`. The spectrum of their product with that mean predicts the data.
    pub coils: Option<Array>,
    /// The data that the model took for holes, in their order.
    pub set_aside: Vec<SetAside>,
    /// Figures, warnings and settings.
    pub summary: Summary,
}

/// The path of some chains at one pixel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trace {
    /// Why this pixel was picked, such as "slowest".
    pub label: String,
    /// Its index along each axis of the maps.
    pub position: Vec<usize>,
    /// For each chain, up to 64 evenly spaced draws.
    pub chains: Vec<Vec<f32>>,
}

/// What the rehearsal of the adaptive prior found: it solves a problem like the user's, whose truth it knows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Calibration {
    /// The share of that truth inside the 90% intervals, with the default widths of the prior.
    pub coverage_before: f64,
    /// The same with the `factor`.
    pub coverage_after: f64,
    /// On the variances of the prior.
    pub factor: f64,
}

/// How far the maps may lie from those of endless chains, as shares of the posterior's deviation, rms over all values.
///
/// They are the errors of the draws. Smoothing lessens them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MonteCarloError {
    /// Of the mean.
    pub mean: f64,
    /// Of the ends of the 90% intervals, were the posterior normal.
    pub interval: f64,
}

/// What was run and how it went: the content of `summary.json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Summary {
    /// The version of the result format.
    pub format_version: u32,
    /// The version of this crate.
    pub program_version: String,
    /// The kind of problem.
    pub task: Task,
    /// The shape of the maps.
    pub shape: Vec<usize>,
    /// The depth, the height and the width of a voxel of the maps, if they are known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub voxel: Option<[f64; 3]>,
    /// The number of overlapping blocks, if the data were too large to be sampled whole.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocks: Option<usize>,
    /// Whether the data showed no noise beyond their rounding, so that `beta` is a floor and not an estimate.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub noise_at_floor: bool,
    /// The number of frames, if the first axis of the maps is time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frames: Option<usize>,
    /// The number of overlapping pieces, each with a run of its own, if the data were larger than the memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pieces: Option<usize>,
    /// Of a fitted PSF: the deviation of a like Gaussian in the pixels of the maps, and its standard error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub psf_width: Option<[f64; 2]>,
    /// Of combined frames: how far down and across each shows the scene from where the first does, in their pixels.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub offsets: Vec<[f64; 2]>,
    /// Of a scan: the bin on the axis of rotation, from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub centre: Option<f64>,
    /// [`Backend::Cpu`] or [`Backend::Gpu`].
    pub backend: Backend,
    /// The name of the GPU, or the CPU's instruction set.
    pub adapter: String,
    /// Where the operator ran, on the GPU back end.
    pub operators: Option<Operators>,
    /// The Markov chain.
    pub sampler: Sampler,
    /// The inverse noise variance, as given or estimated. Where the noise varies, that of a typical datum.
    pub beta: f64,
    /// What the model took the noise to be, in a few sentences. Empty for white noise of one level.
    pub noise: Vec<String>,
    /// The weight of the penalty on each band, as given or fitted, in the order of `bands`.
    ///
    /// The adaptive prior has one for each coefficient, and this is their harmonic mean.
    pub lambda: Vec<f64>,
    /// Of the adaptive prior, unless the data are too few for it or a star field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calibration: Option<Calibration>,
    /// The name of each band, such as "luminance, level 1 diagonal". Level 1 is the finest.
    pub bands: Vec<String>,
    /// The bases that the shifts took in turn. A regression has none.
    pub bases: Vec<Wavelet>,
    /// Levels of the wavelet transform.
    pub levels: u32,
    /// Offsets of the wavelet grid that were pooled.
    pub shifts: usize,
    /// The number of chains.
    pub chains: usize,
    /// The chains from whose warmed-up states all started, if R-hat is the nested one. With 0 it is the split one.
    pub families: usize,
    /// The share of the updates in which a tile was drawn directly, in place of the sampler's own step.
    pub direct_fraction: f64,
    /// Under [`Settings::metropolis`], the share of the steps after warm-up that were accepted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acceptance: Option<f64>,
    /// Gradient steps of the longest chain, warm-up included.
    pub steps: u64,
    /// Coefficient updates made by the recorded chains, padding not counted.
    pub updates: u64,
    /// Wall time of the whole run.
    pub seconds: f64,
    /// Its parts.
    pub timing: Timing,
    /// `updates` over the time that they took, recording included.
    pub updates_per_second: f64,
    /// Whether the run has reached the accuracy of its [`Effort`](crate::Effort), over all pixels and in the holes.
    pub converged: bool,
    /// The share of the pixels that keep to that effort's limits on R-hat and the ESS.
    pub converged_fraction: f64,
    /// `None` in the summary of a shard.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monte_carlo_error: Option<MonteCarloError>,
    /// False if the residuals contradict the model, and `warnings` says how. `None` if they could not be tested.
    pub model_fits: Option<bool>,
    /// What the user should know, each with its likely cause and the flag to try.
    pub warnings: Vec<String>,
    /// Peak signal-to-noise ratio of the mean in dB, after [`Posterior::score`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub psnr: Option<f64>,
    /// The share of true values inside the 90% interval, after [`Posterior::score`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coverage: Option<f64>,
    /// The same share in the holes, if there are any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coverage_in_holes: Option<f64>,
    /// The settings that repeat the run: those given, with the effort and the number of chains filled in.
    pub settings: Settings,
}

impl Posterior {
    /// The quantile map for `probability`, if it was asked for.
    pub fn quantile(&self, probability: f64) -> Option<&Array> {
        self.quantiles.iter().find(|(p, _)| (p - probability).abs() < 1e-12).map(|(_, map)| map)
    }

    /// The finished picture: the mean, but where an inpainting's data are clean, they stay as they are.
    ///
    /// Data are clean if their noise is at its floor, or under a hundredth of their range.
    pub fn restored(&self) -> Array {
        let (mut picture, data) = (self.mean.clone(), self.observed.values());
        if self.keeps_its_data() {
            picture
                .values_mut()
                .iter_mut()
                .zip(data)
                .filter(|(_, datum)| !datum.is_nan())
                .for_each(|(own, datum)| *own = *datum);
            self.set_aside.iter().for_each(|own| picture.values_mut()[own.index] = self.mean.values()[own.index]);
        }
        picture
    }

    pub(crate) fn keeps_its_data(&self) -> bool {
        let (least, most) =
            self.mean.values().iter().fold((f32::MAX, f32::MIN), |(lo, hi), &own| (lo.min(own), hi.max(own)));
        let is_clean = self.summary.beta.sqrt().recip() <= INVISIBLE_NOISE * f64::from(most - least);
        self.summary.task == Task::Inpaint
            && self.observed.shape() == self.mean.shape()
            && (is_clean || self.summary.noise_at_floor)
    }

    /// One with no quantiles, draws or tables yet, from its mean, deviation, mode, ESS, R-hat and data.
    pub(crate) fn of_maps([mean, std, mode, ess, rhat, observed]: [Array; 6], summary: Summary) -> Self {
        let (quantiles, prior, noise, residual, draws, psf, complex, coils) = Default::default();
        let (traces, regions, contrasts, sources, set_aside) = Default::default();
        let observed = observed.into();
        Self {
            mean,
            std,
            quantiles,
            mode,
            prior,
            ess,
            rhat,
            observed,
            noise,
            residual,
            draws,
            traces,
            regions,
            contrasts,
            sources,
            psf,
            complex,
            coils,
            set_aside,
            summary,
        }
    }

    /// Every array: the maps, the data and the draws.
    pub(crate) fn maps_mut(&mut self) -> impl Iterator<Item = &mut Array> {
        let Self { mean, std, quantiles, mode, prior, ess, rhat, observed, noise, residual, draws, .. } = self;
        let always = [mean, std, mode, ess, rhat, std::sync::Arc::make_mut(observed)];
        let optional = [prior, noise, residual, draws].into_iter().flatten();
        always.into_iter().chain(optional).chain(quantiles.iter_mut().map(|(_, map)| map))
    }

    /// The 5% and 95% quantile maps.
    pub(crate) fn interval(&self) -> (&Array, &Array) {
        (self.quantile(0.05).unwrap_or(&self.mean), self.quantile(0.95).unwrap_or(&self.mean))
    }

    /// Whether a value of the maps has a datum of its own, and that is missing.
    pub(crate) fn is_hole(&self, index: usize) -> bool {
        self.observed.shape() == self.mean.shape() && self.observed.values()[index].is_nan()
    }

    /// Compares the maps with the true image, where that is not NaN, and puts PSNR and coverage into the summary.
    ///
    /// The peak is 1 for a truth within [0, 1], and its range otherwise.
    pub fn score(&mut self, truth: &Array) -> Result<()> {
        let shape = self.mean.shape();
        ensure!(truth.shape() == shape, Data, "the truth has shape {:?}, but the result has {shape:?}", truth.shape());
        let truth = truth.values();
        let known = || (0..truth.len()).filter(|&i| truth[i].is_finite());
        ensure!(known().next().is_some(), Data, "the truth has no finite value");

        let (least, most) = known().fold((f32::MAX, f32::MIN), |(lo, hi), i| (lo.min(truth[i]), hi.max(truth[i])));
        let unit_range = (least >= 0.0 && most <= 1.0) || least == most;
        let peak = if unit_range { 1.0 } else { f64::from(most) - f64::from(least) };
        let squared_error = average(known().map(|i| (f64::from(self.mean.values()[i]) - f64::from(truth[i])).powi(2)));

        let (low, high) = self.interval();
        let covered = |i: usize| f64::from(u8::from((low.values()[i]..=high.values()[i]).contains(&truth[i])));
        let is_hole = |i: &usize| self.is_hole(*i);
        let coverage = average(known().map(covered));
        let coverage_in_holes = average(known().filter(is_hole).map(covered));

        self.summary.psnr = squared_error.map(|error| 10.0 * (peak * peak / error.max(f64::MIN_POSITIVE)).log10());
        self.summary.coverage = coverage;
        self.summary.coverage_in_holes = coverage_in_holes;
        Ok(())
    }
}

fn average(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0usize), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / count as f64)
}
