//! The flags that every sampling command shares, and the settings that they make.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgAction, Args, ValueHint};

use super::values::{self, choice};
use crate::api::failure::ensure;
use crate::folder::Format;
use crate::{
    Backend, Boundary, DeviceSettings, Effort, Loss, NoiseModel, Operators, Prior, Result, Sampler, Settings, Shard,
    Wavelet,
};

#[derive(Debug, Args)]
// So that `--beta -1` is told that it must be positive, not that `-1` is no flag.
#[command(allow_negative_numbers = true)]
pub(super) struct Common {
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    noise: Noise,
    #[command(flatten)]
    run: Run,
    #[command(flatten)]
    device: Device,
    #[command(flatten)]
    pub(super) output: Output,
    #[command(flatten)]
    pub(super) long_runs: LongRuns,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Model")]
struct Model {
    /// The weight of the penalty [default: fitted]
    #[arg(long, value_name = "L")]
    lambda: Option<f64>,
    /// The factor by which --lambda grows from each band to the next finer one
    #[arg(long, value_name = "R", default_value_t = Settings::default().lambda_ratio)]
    lambda_ratio: f64,
    /// The sparse basis, or those of a mixture [default: haar and three cosines; haar unless the prior is adaptive]
    #[arg(long, alias = "wavelets", value_name = "NAME,...", action = ArgAction::Set, value_delimiter = ',')]
    #[arg(value_parser = choice::<Wavelet>(Wavelet::NAMES))]
    wavelet: Vec<Wavelet>,
    /// Levels of the wavelet transform; 0 penalises the pixels [default: by the size]
    #[arg(long, value_name = "J")]
    levels: Option<u32>,
    /// Offsets of the wavelet grid to pool [default: 16, or with --lambda one for each basis]
    #[arg(long, value_name = "N")]
    shifts: Option<usize>,
    /// What lies beyond the edges
    #[arg(long, default_value_t, value_parser = choice::<Boundary>(Boundary::NAMES))]
    boundary: Boundary,
    /// The penalty; auto is adaptive for images without --lambda, else l1; group ties the colour channels together
    #[arg(long, default_value_t, value_parser = choice::<Prior>(Prior::NAMES))]
    prior: Prior,
    /// The image is not negative
    #[arg(long)]
    positive: bool,
    /// Fit one penalty to all columns of a regression, whatever their scales, as in version 0.1.0
    #[arg(long)]
    unscaled: bool,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Noise")]
struct Noise {
    /// The inverse noise variance [default: estimated]
    #[arg(long, value_name = "B")]
    beta: Option<f64>,
    /// The noise deviation. Integer images range from 0 to 1, unless --units is raw [default: estimated]
    #[arg(long, value_name = "S")]
    sigma: Option<f64>,
    /// auto finds photon noise, correlated noise, saturation and hot pixels; white is one level for all pixels
    #[arg(long, default_value_t, value_parser = choice::<NoiseModel>(NoiseModel::NAMES))]
    noise: NoiseModel,
    /// The file's counts for each photon [default: estimated]
    #[arg(long, value_name = "G")]
    gain: Option<f64>,
    /// The file's counts in the dark [default: estimated]
    #[arg(long, value_name = "O")]
    offset: Option<f64>,
    /// The noise deviation in the dark, in the file's counts [default: estimated]
    #[arg(long, value_name = "R")]
    read_noise: Option<f64>,
    /// The file's counts from which values are lower bounds [default: found from the data]
    #[arg(long, value_name = "V")]
    saturation: Option<f64>,
    /// The data term; huber resists outliers, poisson is for low counts, logistic is for regress
    #[arg(long, default_value_t, value_parser = choice::<Loss>(Loss::NAMES))]
    loss: Loss,
    /// Where the Huber loss turns linear, in noise deviations
    #[arg(long, value_name = "D", default_value_t = Settings::default().huber_delta)]
    huber_delta: f64,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Run")]
struct Run {
    /// How accurate the maps must be [default: normal, unless other flags need thorough]
    #[arg(long, value_parser = choice::<Effort>(Effort::NAMES))]
    effort: Option<Effort>,
    /// The Markov chain; gibbs is exact, the last three are biased baselines
    #[arg(long, default_value_t, value_parser = choice::<Sampler>(Sampler::NAMES))]
    sampler: Sampler,
    /// The number of chains [default: to suit the device]
    #[arg(long, value_name = "N")]
    chains: Option<usize>,
    /// Steps of each chain before it is recorded
    #[arg(long, value_name = "STEPS")]
    burn_in: Option<u64>,
    /// Draws recorded from each chain [default: until it has converged]
    #[arg(long, value_name = "N")]
    samples: Option<u64>,
    /// Steps from one recorded draw to the next
    #[arg(long, value_name = "K")]
    thin: Option<u64>,
    /// One step size for every coefficient [default: each its own, set in warm-up]
    #[arg(long, value_name = "DT")]
    step: Option<f64>,
    /// The Moreau–Yosida smoothing of myula and skrock
    #[arg(long, value_name = "G")]
    gamma: Option<f64>,
    /// Only the sampler's own steps, in independent chains: slower, and as in version 0.1.0
    #[arg(long)]
    plain: bool,
    /// Accept or reject each step, so that no bias remains; slower, and for regressions, tiles and small grids
    #[arg(long)]
    metropolis: bool,
    /// The seed of all noise
    #[arg(long, value_name = "N", default_value_t = Settings::default().seed)]
    seed: u64,
    /// The effective sample size that 99% of pixels must reach, in a thorough run [default: 400]
    #[arg(long, value_name = "N")]
    target_ess: Option<f64>,
    /// When a run without --samples settles for what it has
    #[arg(long, value_name = "SECONDS")]
    max_time: Option<f64>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Device")]
pub(super) struct Device {
    /// auto takes the faster of a hardware GPU and the CPU; gpu also accepts a software adapter
    #[arg(long, default_value_t, value_parser = choice::<Backend>(Backend::NAMES))]
    backend: Backend,
    /// A GPU, by its number or part of its name in `hld-gpu devices`
    #[arg(long, value_name = "NAME")]
    adapter: Option<String>,
    /// Where the GPU back end applies the transforms
    #[arg(long, default_value_t, value_parser = choice::<Operators>(Operators::NAMES))]
    operators: Operators,
    /// CPU threads [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// The memory budget, such as 512M or 1.5G; chains that do not fit run in waves
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    memory: Option<u64>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub(super) struct Output {
    /// The result folder; in a batch, it holds one for each input [default: STEM.hld]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(super) out: Option<PathBuf>,
    /// The quantile maps; 0.05 and 0.95 are always among them
    #[arg(long, value_name = "P,...", action = ArgAction::Set, value_delimiter = ',')]
    #[arg(value_parser = values::number, default_value = "0.05,0.5,0.95")]
    quantiles: Vec<f64>,
    /// The file type of the maps
    #[arg(long, value_enum, default_value_t)]
    pub(super) format: Format,
    /// Whole draws to keep from each saved chain
    #[arg(long, value_name = "N", default_value_t = Settings::default().save_draws)]
    save_draws: usize,
    /// Chains whose draws are kept [default: 4, or up to 64 with --chains]
    #[arg(long, value_name = "N")]
    save_chains: Option<usize>,
    #[command(flatten)]
    pub(super) publishing: Publishing,
}

#[derive(Debug, Args)]
pub(super) struct Publishing {
    /// Replace an earlier result
    ///
    /// That happens once the new one is whole. Other files stay.
    #[arg(long)]
    pub(super) force: bool,
    /// Print only warnings and errors
    #[arg(long, short)]
    pub(super) quiet: bool,
    /// Print the summary on standard output
    #[arg(long)]
    pub(super) json: bool,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Long runs")]
pub(super) struct LongRuns {
    /// Go on from the checkpoint, and skip inputs that are finished
    #[arg(long)]
    pub(super) resume: bool,
    /// The time between checkpoints
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = values::seconds)]
    pub(super) checkpoint_every: Duration,
    /// Run share I of N of the chains, from 0, for `hld-gpu merge`. Needs --samples
    #[arg(long, value_name = "I/N", value_parser = values::shard)]
    pub(super) shard: Option<Shard>,
    /// Take the fitted model from this file, or write it there if there is none. Shares then fit it only once
    #[arg(long = "model", value_name = "FILE")]
    pub(super) model_file: Option<PathBuf>,
}

impl Device {
    pub(super) fn settings(&self) -> Result<DeviceSettings> {
        let &Self { backend, operators, threads, memory, .. } = self;
        let device = DeviceSettings { backend, adapter: self.adapter.clone(), operators, threads, memory };
        device.validate()?;
        Ok(device)
    }
}

impl Common {
    /// The settings, checked as far as they can be without the data.
    pub(super) fn settings(&self) -> Result<(Settings, DeviceSettings)> {
        let Self { model, noise, run, device, output, long_runs } = self;
        let usual_ess = Settings::default().target_ess;
        let settings = Settings {
            beta: noise.beta,
            sigma: noise.sigma,
            noise: noise.noise,
            gain: noise.gain,
            offset: noise.offset,
            read_noise: noise.read_noise,
            saturation: noise.saturation,
            positive: model.positive,
            unscaled: model.unscaled,
            lambda: model.lambda,
            lambda_ratio: model.lambda_ratio,
            levels: model.levels,
            shifts: model.shifts,
            boundary: model.boundary,
            prior: model.prior,
            loss: noise.loss,
            huber_delta: noise.huber_delta,
            sampler: run.sampler,
            chains: run.chains,
            burn_in: run.burn_in,
            samples: run.samples,
            thin: run.thin,
            step: run.step,
            gamma: run.gamma,
            plain: run.plain,
            metropolis: run.metropolis,
            seed: run.seed,
            // The library can tell that any other ESS was given.
            effort: if run.target_ess == Some(usual_ess) { Some(Effort::Thorough) } else { run.effort },
            target_ess: run.target_ess.unwrap_or(usual_ess),
            max_time: run.max_time,
            quantiles: output.quantiles.clone(),
            save_draws: output.save_draws,
            save_chains: output.save_chains,
            ..Settings::default()
        }
        .with_bases(&model.wavelet);
        settings.validate()?;
        let device = device.settings()?;
        ensure!(
            long_runs.shard.is_none() || run.samples.is_some(),
            Setting,
            "--shard needs --samples, because shares cannot agree on when to stop"
        );
        Ok((settings, device))
    }
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};
    use proptest::option::of;
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::RngSeed;

    use super::super::args::{Cli, Command};
    use super::super::origin::flags_of;
    use super::*;
    use crate::folder::record_of;

    fn parse(flags: &str) -> (Settings, DeviceSettings) {
        match Cli::try_parse_from(format!("hld-gpu denoise a.png{flags}").split(' ')).unwrap().command {
            Command::Denoise(images) => images.common.settings().unwrap(),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn every_setting_is_a_flag_of_the_same_name_and_default() {
        let cli = Cli::command();
        let arguments = cli.find_subcommand("denoise").unwrap().get_arguments();
        let flags: Vec<_> = arguments
            .flat_map(|arg| arg.get_all_aliases().unwrap_or_default().into_iter().chain(arg.get_long()))
            .collect();
        for key in record_of(&Settings::default()).keys().chain(record_of(&DeviceSettings::default()).keys()) {
            assert!(flags.contains(&key.replace('_', "-").as_str()), "{key}");
        }
        assert_eq!(parse(""), Default::default());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Default::default() })]

        #[test]
        fn settings_survive_the_way_through_their_flags(
            numbers in proptest::array::uniform7(proptest::num::f64::POSITIVE),
            (chains, levels, thin, seed) in (of(16..999usize), of(0..9u32), of(1..99u64), any::<u64>()),
            quantiles in proptest::collection::vec(1e-9..1.0, 1..4),
            bases in proptest::collection::vec(select(Wavelet::ALL), 0..4),
            (boundary, prior) in (select(Boundary::ALL), select(&[Prior::L1, Prior::Group, Prior::Auto])),
            (operators, threads, memory) in (select(Operators::ALL), of(1..99usize), of(1..1u64 << 50)),
        ) {
            let [beta, lambda, lambda_ratio, huber_delta, step, gamma, target_ess] = numbers;
            let [beta, lambda, step, gamma] = [beta, lambda, step, gamma].map(Some);
            let settings = Settings {
                beta, lambda, lambda_ratio, huber_delta, step, gamma, target_ess, chains, levels, thin, seed, quantiles,
                boundary, prior, sigma: None, max_time: None, loss: Loss::Huber, sampler: Sampler::Myula,
                shifts: Some(3), burn_in: Some(0), samples: Some(50), save_draws: 5, save_chains: Some(2),
                ..Settings::default()
            }.with_bases(&bases);
            let device = DeviceSettings { backend: Backend::Gpu, adapter: Some("1".into()), operators, threads, memory };
            prop_assert_eq!(parse(&(flags_of(&settings) + &flags_of(&device))), (settings, device));
        }
    }
}
