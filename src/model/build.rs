//! Composes the target of a problem, from its settings and the program's choices.

use std::sync::Arc;

use super::basis::{Basis, tile};
use super::choices::{Choices, given_sigma};
use super::compose::{Built, check_precision, nearest_power_of_two, prior};
use super::forward::blur::Blur;
use super::forward::linear::Linear;
use super::forward::{Forward, psf_faults};
use super::lattice::Lattice;
use super::noise::imaging::{self, Imaging};
use super::noise::{weights, words};
use super::prior::SparsePrior;
use super::prior::groups::Groups;
use super::prior::regime::Regime;
use super::space::Space;
use super::target::{Data, Layout, Target};
use super::units::Units;
use super::{bayer, faces, fill, holes, regression};
use crate::api::failure::{Result, ensure, failure};
use crate::api::message::{Message, message};
use crate::api::problem::Measurement;
use crate::{Array, Boundary, Loss, Prior, Problem, Settings};

/// A pixel this many noise deviations from the median of its neighbours is left out of the first guess.
const OUTLIER_DEVIATIONS: f64 = 5.0;

pub(crate) fn build(problem: &Problem, settings: &Settings, choices: &Choices) -> Result<Built> {
    let forward = match &problem.measurement {
        Measurement::Design { .. } => return regression::build(problem, settings, choices),
        Measurement::Identity => Forward::Identity,
        Measurement::Blur(psf) => {
            let psf = problem.psf_in_space().unwrap_or_else(|| psf.clone());
            Forward::Blur(Blur::new(psf, choices.grid))
        }
        Measurement::Linear(sensed) => {
            let probes = choices.probes.clone().expect("the choices for a linear instrument hold its probes");
            Forward::Linear(Linear { sensed: sensed.clone(), probes })
        }
        Measurement::Custom(likelihood) => {
            ensure!(settings.loss == Loss::Squared, Setting, "a custom likelihood brings its own loss");
            Forward::Custom(likelihood.clone())
        }
    };
    if let Some(linear) = forward.linear().cloned() {
        let target = image_target(&linear.probes.start, forward, problem, settings, choices)?;
        let warnings = [linear.warnings(), image_warnings(&target, &problem.observed, settings.boundary)].concat();
        return Ok(Built { warnings, target, first_guess: Some(linear.probes.start.clone()) });
    }
    let is_blurred = !forward.is_identity();
    let image = choices.profile.usable(&problem.observed, is_blurred);
    let target = image_target(&image, forward, problem, settings, choices)?;
    let first_guess = Some(first_guess(&image, &target)?);
    let mut warnings = image_warnings(&target, &problem.observed, settings.boundary);
    warnings.extend(words::warnings(&choices.profile, problem.full_scale, is_blurred));
    warnings.extend(choices.points.warning(settings.positive));
    if let Some((raw, mosaic)) = &problem.hints.raw {
        warnings.extend(bayer::warning(&raw.observed, *mosaic));
    } else if choices.upscale == 1 {
        let is_estimated = given_sigma(settings).is_none() && choices.profile.deviations.is_none();
        warnings.extend(holes::fringe(problem.observed.values(), &target.space));
        warnings.extend(holes::scattered(problem.observed.values(), &target.space).filter(|_| is_estimated));
    }
    if target.prior.regime == Regime::BlurredVolume && settings.boundary == Boundary::Unknown {
        warnings.extend(problem.labels.as_ref().and_then(|labels| faces::warning(labels, &target.space)));
    }
    Ok(Built { warnings, target, first_guess })
}

/// The least that a pixel may be: no light at all.
pub(crate) fn floor(problem: &Problem, settings: &Settings) -> Option<f32> {
    settings.positive.then(|| (settings.offset.unwrap_or(0.0) / problem.full_scale) as f32)
}

fn image_target(
    image: &Arc<Array>,
    forward: Forward,
    problem: &Problem,
    settings: &Settings,
    choices: &Choices,
) -> Result<Target> {
    match settings.loss {
        Loss::Squared | Loss::Huber | Loss::Poisson => {}
        Loss::Logistic => return Err(failure!(Setting, "{LOSS} logistic is for regress")),
    }
    let space = Space::of_image(image.shape());
    let units = image_units(image.values(), space.channels, &forward, settings, choices)?;
    let Choices { profile, sigma, .. } = choices;
    let listed = forward.linear().map(|linear| linear.sensed.data.values());
    let (data, floor) = (listed.unwrap_or(image.values()), floor(problem, settings));
    let noise = imaging::noise(&Imaging { settings, profile, sigma: *sigma, data, forward: &forward, units, floor });
    let data = match forward.linear() {
        Some(linear) => Data::Listed(linear.inward(linear.sensed.data.values(), units.unit)),
        None => Data::OnGrid(image.clone()),
    };
    let layout =
        Layout { grid: choices.grid, blocks: choices.blocks, tile_positions: choices.tiled.then(tile::positions) };
    let groups = match settings.prior {
        Prior::L1 | Prior::Adaptive | Prior::Auto => None,
        Prior::Group => {
            ensure!(space.channels == 3, Setting, "{PRIOR} group joins colour channels, but the image is grey");
            Some(Groups::of_channels(layout.plane()))
        }
    };
    let bases = choices.bases.iter().map(|&name| Basis::named(name, choices.levels));
    let bases = bases.map(|basis| if space.is_volume() { basis.in_place() } else { basis }).collect();
    let points = choices.points.prior.clone();
    Ok(Target {
        space,
        shape: image.shape().to_vec(),
        units,
        data,
        forward,
        noise,
        prior: SparsePrior {
            points,
            regime: Regime::of(problem, settings.prior),
            ..prior(bases, groups, (&space, problem.aspect()), &layout, choices)
        },
        layout,
        lattice: Lattice::new(image.shape(), choices.upscale),
    })
}

fn image_units(
    image: &[f32],
    channels: usize,
    forward: &Forward,
    settings: &Settings,
    choices: &Choices,
) -> Result<Units> {
    let gain = match forward {
        Forward::Identity | Forward::Blur(_) => 1.0,
        Forward::Matrix(_) | Forward::Linear(_) | Forward::Custom(_) => forward.gain_squared().sqrt(),
    };
    // The levels of the bounds and of the Poisson loss are each one number, for all channels.
    let has_levels = settings.positive || choices.profile.has_levels();
    let offsets = match forward.linear() {
        Some(linear) => [linear.probes.level(); 3],
        None if settings.lambda.is_none() => observed_means(image, if has_levels { 1 } else { channels }),
        None => [0.0; 3],
    };
    let sigma = weights::typical_deviation(&choices.profile, image, choices.sigma);
    let units = Units { unit: nearest_power_of_two(sigma / gain), offsets };
    check_precision(image.iter().enumerate().map(|(i, &value)| units.inward(value, i % channels)), &units, settings)?;
    Ok(units)
}

/// The image with NaN in place of what the loss would take for outliers. Started from those, a fit would widen the
/// prior until it explained them.
pub(crate) fn without_outliers(image: &Arc<Array>, target: &Target) -> Result<Arc<Array>> {
    if !target.noise.loss.expects_outliers() {
        return Ok(image.clone());
    }
    let threshold =
        |index| (OUTLIER_DEVIATIONS * target.noise.weights.variance(index).sqrt() * target.units.unit) as f32;
    let kept = fill::without_outliers(image.values(), target.space.sides[2], target.space.channels, threshold);
    Ok(Arc::new(Array::new(image.shape(), kept)?))
}

fn first_guess(image: &Arc<Array>, target: &Target) -> Result<Arc<Array>> {
    let mut guess = without_outliers(image, target)?;
    if guess.values().iter().any(|value| value.is_nan()) {
        fill::fill_holes(Arc::make_mut(&mut guess).values_mut(), &target.space);
    }
    Ok(guess)
}

fn image_warnings(target: &Target, observed: &Array, boundary: Boundary) -> Vec<Message> {
    let mut warnings = Vec::new();
    let levels = target.prior.bands.levels;
    let reach = target.prior.bases.iter().map(Basis::reach).max().unwrap_or(1);
    if let Forward::Blur(blur) = &target.forward {
        warnings.extend(psf_faults::warnings(&blur.psf));
    }
    if boundary == Boundary::Periodic && target.layout.grid != target.space.sides {
        warnings.push(message!(
            "the size is no multiple of 2^{levels}, so unobserved padding lies between the periodic edges; lower \
             {LEVELS} for a model that wraps exactly"
        ));
    }
    let widest = fill::widest_hole(observed.values(), target.space.sides[2], target.space.channels);
    // A hole in one slice may be narrow in depth.
    if levels > 0 && 2 * widest > 3 * reach && !target.space.is_volume() {
        warnings.push(message!(
            "a hole is {widest} pixels wide, but the widest wavelet reaches only about {reach}, so its middle is filled \
             from the prior alone; raise {LEVELS} from {levels}"
        ));
    }
    warnings
}

pub(crate) fn observed_means(image: &[f32], channels: usize) -> [f32; 3] {
    std::array::from_fn(|channel| {
        let observed = image.iter().skip(channel % channels).step_by(channels).filter(|value| !value.is_nan());
        let (sum, count) = observed.fold((0.0, 0u64), |(sum, count), &value| (sum + f64::from(value), count + 1));
        (sum / count.max(1) as f64) as f32
    })
}
