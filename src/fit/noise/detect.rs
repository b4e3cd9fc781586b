//! Settles the noise profile of an image: from what the user gave, and from estimates for the rest.

use std::borrow::Cow;
use std::sync::Arc;

use super::estimate::{self, Known, NoiseFindings, places, stuck};
use super::{rectified, roles};
use crate::api::failure::{Result, ensure, failure};
use crate::model::fill;
use crate::model::forward::blur;
use crate::model::noise::curve::Curve;
use crate::model::noise::level::{self, Estimate};
use crate::model::noise::profile::{NoiseProfile, Origin, Role};
use crate::model::noise::weights;
use crate::model::space::Space;
use crate::{Array, Defect, Loss, NoiseModel, Prior, Problem, Psf, Sampler, Settings, Task};

/// Holes in data that span this many noise deviations are too slow to fill unless their tiles are drawn directly, which
/// a lower bound rules out.
const CLEAN_RANGE: f64 = 50.0;
/// Weighted least squares biases each feature down by about one photon. Below this mean count, that can be 1% of the flux.
const FEW_PHOTONS: f64 = 25.0;
/// If more of the counts are negative, the camera is not known well enough to count on.
const MOST_NEGATIVE: f64 = 0.01;
/// The share by which the variance may rise over the bulk of the data, and the estimate still find one level.
const UNSEEN_RISE: f64 = 0.35;
/// The first estimate of the signal is its mean within this reach.
const SMOOTHING: usize = 1;

/// The profile, and the deviation of a typical datum if that was estimated.
pub(crate) struct Detected {
    pub profile: NoiseProfile,
    pub sigma: f64,
    pub estimate: Option<Estimate>,
}

/// Whether the program may assume what the user has not given.
pub(crate) fn is_free(settings: &Settings) -> bool {
    match settings.noise {
        NoiseModel::Auto => settings.lambda.is_none(),
        NoiseModel::White => false,
    }
}

/// Whether the settings say nothing of the size of the noise, so that a variance in the image's own file may.
pub(crate) fn leaves_noise_open(settings: &Settings) -> bool {
    let has_level = settings.sigma.or(settings.beta).is_some() || settings.camera_flag().is_some();
    is_free(settings) && !has_level && settings.loss != Loss::Poisson
}

/// `given` is the deviation that `--sigma` or `--beta` gives.
pub(crate) fn detect(
    problem: &Problem,
    psf: Option<&Psf>,
    settings: &Settings,
    given: Option<f64>,
) -> Result<Detected> {
    check_variance(problem, settings, given)?;
    let (space, known) = (Space::of_image(problem.observed.shape()), known(problem, settings));
    let mut sound = Cow::from(problem.observed.values());
    let defects = if is_free(settings) { cut_out_defects(sound.to_mut(), problem, &known) } else { Vec::new() };
    let image = &*sound;
    let has_camera = settings.camera_flag().is_some() || known.is_poisson;
    let is_free = is_free(settings);
    // The other priors keep the noise, and so the posterior, that they had in earlier releases.
    let is_adaptive = leaves_noise_open(settings) && settings.prior == Prior::Adaptive;
    let findings = (is_free || has_camera).then(|| estimate::estimate(image, &space, &known));
    let findings = match problem.hints.film.as_ref().filter(|_| is_adaptive) {
        Some(film) => findings.map(|own| with_the_camera_of(film, own, &known)),
        None => findings,
    };
    let of_variance = problem.variance.as_ref().map(|variance| filled(variance, f32::sqrt, &space));
    let of_file = || {
        problem
            .hints
            .deviations
            .as_ref()
            .filter(|_| leaves_noise_open(settings))
            .map(|own| filled(own, |own| own, &space))
    };
    let deviations = of_variance.or_else(of_file).map(Arc::new);
    let is_open = given.is_none() && deviations.is_none();

    let mut profile = NoiseProfile::default();
    let mut estimate = None;
    if let Some(NoiseFindings { level, curves, camera, spectrum, .. }) =
        findings.as_ref().filter(|_| is_open || has_camera)
    {
        let stated = camera.filter(|camera| has_camera && camera.gain > 0.0);
        let of_camera = stated.map(|camera| vec![camera.curve(mean(image)); space.channels]);
        profile.curves = of_camera.or_else(|| curves.clone());
        profile.camera = camera.filter(|camera| camera.gain > 0.0);
        profile.spectrum = spectrum.clone().filter(|_| is_free && !known.is_poisson);
        estimate = Some(Estimate::new(level.sigma, 0.0));
        profile.at_floor = level.at_floor && profile.curves.is_none();
    } else if is_open {
        let level = level::of_image(image, space.sheet().sides[1], space.sides[2], space.channels);
        profile.at_floor = level.at_floor;
        estimate = Some(level);
    }
    profile.deviations = deviations;
    let level = given.or(estimate.as_ref().map(|estimate| estimate.sigma)).unwrap_or(1.0);
    if is_open && is_adaptive && profile.spectrum.is_none() && !profile.at_floor {
        look_closer(&mut profile, image, problem, level)?;
    }

    let found = findings.filter(|_| is_free);
    // A file's counts were scaled with a rounding of their own.
    profile.ceiling =
        known.saturation.map(|level| (level as f32).next_down()).or(found.as_ref().and_then(|found| found.ceiling));
    let mut roles = vec![Role::Plain; if is_free || profile.ceiling.is_some() { image.len() } else { 0 }];
    let saturated = |index: &usize| profile.ceiling.is_some_and(|ceiling| image[*index] >= ceiling);
    (0..roles.len()).filter(saturated).for_each(|index| roles[index] = Role::Clipped);
    found.iter().flat_map(|found| &found.border).for_each(|&index| roles[index as usize] = Role::Border);
    defects.into_iter().for_each(|(index, defect)| roles[index] = Role::Aside(defect));
    if is_free && expects_no_spikes(settings, psf, &profile) {
        let variance = |index: usize, signal: f64| match (&profile.curves, &profile.deviations) {
            (Some(curves), _) => curves[index % space.channels].at(signal),
            (None, Some(deviations)) => f64::from(deviations.values()[index]).powi(2),
            (None, None) => level * level,
        };
        // A constant border is left out, or the step up from it would make its neighbours look hot.
        let inner =
            NoiseProfile { roles: Arc::new(roles.clone()), ..NoiseProfile::default() }.usable(&problem.observed, true);
        let hot = estimate::hot_pixels(inner.values(), &space, psf.map(Psf::focal_slice).as_ref(), &variance);
        hot.into_iter().for_each(|index| roles[index as usize] = Role::Aside(Defect::Spike));
    }
    if known.saturation.is_some() {
        let is_below = |(value, role): (&f32, &Role)| !value.is_nan() && *role != Role::Clipped;
        ensure!(
            image.iter().zip(&roles).any(is_below),
            Setting,
            "every pixel reaches {SATURATION}, which is in the file's counts"
        );
        roles.iter_mut().filter(|role| **role == Role::Clipped).for_each(|role| *role = Role::LowerBound);
    } else if roles.contains(&Role::Clipped) && takes_bounds(image, settings, psf, &profile, level) {
        let reach = psf.map_or(0, |psf| blur::reach(psf).into_iter().max().unwrap_or(0));
        roles::bound_narrow_areas(&mut roles, &space.sheet(), reach.max(roles::WIDE));
    }
    if roles.iter().any(|role| *role != Role::Plain) {
        profile.roles = Arc::new(roles);
    }

    let usable = profile.usable(&problem.observed, psf.is_some());
    profile.is_counted = known.is_poisson || (is_free && are_few_photons(usable.values(), settings, &profile));
    if profile.curves.is_some() {
        profile.weigh_by(rough_signal(&usable, &space));
    }
    profile.at_floor &= estimate.is_some();
    let estimate = estimate.map(|estimate| Estimate { at_floor: profile.at_floor, ..estimate });
    Ok(match profile.deviations {
        None => Detected { profile, sigma: level, estimate },
        // As under the logistic loss, the data term is the whole log-likelihood.
        Some(_) if settings.lambda.is_some() => Detected { profile, sigma: given.unwrap_or(1.0), estimate: None },
        Some(_) => {
            let typical = weights::typical_deviation(&profile, usable.values(), level);
            let sigma = match profile.origin {
                Some(Origin::Clipping(sigma) | Origin::Magnitude(sigma)) => sigma,
                Some(Origin::Place) | None => typical / profile.inflation().sqrt(),
            };
            Detected { sigma, profile, estimate: None }
        }
    })
}

/// Makes NaN of what no estimate may see, and returns the indices.
fn cut_out_defects(image: &mut [f32], problem: &Problem, known: &Known) -> Vec<(usize, Defect)> {
    let flagged = problem.hints.flagged.iter().map(|&index| index as usize);
    let mut defects: Vec<_> =
        flagged.filter(|&index| !image[index].is_nan()).map(|index| (index, Defect::Flagged)).collect();
    defects.iter().for_each(|&(index, _)| image[index] = f32::NAN);
    defects.extend(stuck::cut_out(image, &Space::of_image(problem.observed.shape()), known));
    defects
}

/// One frame may show too little of the camera's range. Its ceiling and its border stay its `own`.
fn with_the_camera_of(film: &Array, own: NoiseFindings, known: &Known) -> NoiseFindings {
    let (mut frames, space) = (film.values().to_vec(), Space::of_image(film.shape()));
    stuck::cut_out(&mut frames, &space, known);
    NoiseFindings { ceiling: own.ceiling, border: own.border, ..estimate::estimate(&frames, &space, known) }
}

/// Looks for what neither one `level` nor a curve describes, in white noise.
fn look_closer(profile: &mut NoiseProfile, image: &[f32], problem: &Problem, level: f64) -> Result<()> {
    let space = Space::of_image(problem.observed.shape());
    let brightest = f64::from(image.iter().copied().fold(f32::MIN, f32::max));
    if let Some(origin) = rectified::find(image, &space) {
        let measured = |channel: usize| profile.curves.as_ref().map(|curves| &curves[channel]);
        profile.curves =
            (0..space.channels).map(|channel| rectified::curve(origin, measured(channel), brightest)).collect();
        (profile.origin, profile.camera) = (Some(origin), None);
    } else if let Some(deviations) = places::deviations(image, &space, profile.curves.as_deref(), problem.full_scale) {
        profile.deviations = Some(Arc::new(Array::new(problem.observed.shape(), deviations)?));
        (profile.origin, profile.curves, profile.camera) = (Some(Origin::Place), None, None);
    } else if let Some(gain) = problem.hints.gain.filter(|_| profile.curves.is_none()) {
        // A flat sky shows no slope. The header's serves if a few bright points need it, and the rest cannot refute it.
        let sorted = level::sorted_sample(image, 1 << 15);
        let [sky, bright] = [10, 19].map(|twentieths| f64::from(sorted[sorted.len() * twentieths / 20]));
        let is_possible = gain < level && gain * (bright - sky - 1.645 * level) < UNSEEN_RISE * level * level;
        let curve = Curve { knots: vec![(sky, level * level)], slope: gain };
        profile.curves =
            (is_possible && curve.at(brightest) > 2.0 * level * level).then(|| vec![curve; space.channels]);
    }
    Ok(())
}

fn check_variance(problem: &Problem, settings: &Settings, given: Option<f64>) -> Result<()> {
    if problem.variance.is_none() {
        return Ok(());
    }
    ensure!(given.is_none(), Setting, "{VARIANCE} gives the noise of every pixel, so leave out {SIGMA} and {BETA}");
    ensure!(settings.loss != Loss::Poisson, Setting, "{LOSS} poisson has its own variance, so leave out {VARIANCE}");
    ensure!(settings.noise != NoiseModel::White, Setting, "{VARIANCE} describes noise that is not {NOISE} white");
    if let Some(flag) = settings.camera_flag() {
        return Err(failure!(Setting, "{VARIANCE} gives the noise of every pixel, so leave out {flag}"));
    }
    Ok(())
}

fn known(problem: &Problem, settings: &Settings) -> Known {
    let Problem { full_scale, .. } = *problem;
    let [gain, offset, read_noise, saturation] =
        [settings.gain, settings.offset, settings.read_noise, settings.saturation]
            .map(|counts| counts.map(|counts| counts / full_scale));
    let is_noisy = problem.task == Task::Denoise && settings.prior == Prior::Adaptive;
    let is_poisson = settings.loss == Loss::Poisson;
    Known { gain, offset, read_noise, saturation, full_scale, is_poisson, is_noisy }
}

/// Whether a lone spike must be a defect. The Huber loss sees to those itself.
fn expects_no_spikes(settings: &Settings, psf: Option<&Psf>, profile: &NoiseProfile) -> bool {
    let may_be_the_image = psf.is_none() && (profile.at_floor || settings.levels == Some(0));
    settings.loss != Loss::Huber && !may_be_the_image
}

/// Whether the squared loss would lose too much of the flux, and the Poisson loss may take its place.
fn are_few_photons(image: &[f32], settings: &Settings, profile: &NoiseProfile) -> bool {
    let Some(camera) = profile.camera.filter(|_| profile.curves.is_some()) else { return false };
    let negative = image.iter().filter(|&&value| f64::from(value) < camera.zero() - camera.gain / 2.0).count();
    settings.loss == Loss::Squared
        && settings.sampler != Sampler::Gibbs
        && (mean(image) - camera.zero()) / camera.gain < FEW_PHOTONS
        && negative as f64 <= MOST_NEGATIVE * image.len() as f64
}

/// Whether lower bounds are worth their cost, where the user has not asked for them.
fn takes_bounds(image: &[f32], settings: &Settings, psf: Option<&Psf>, profile: &NoiseProfile, sigma: f64) -> bool {
    let least = image.iter().copied().fold(f32::MAX, f32::min);
    let is_clean = profile.ceiling.is_some_and(|ceiling| f64::from(ceiling - least) > CLEAN_RANGE * sigma);
    let is_too_slow = profile.at_floor || (is_clean && image.iter().any(|value| value.is_nan()));
    settings.sampler != Sampler::Gibbs && (psf.is_some() || !is_too_slow)
}

fn mean(image: &[f32]) -> f64 {
    let observed = || image.iter().filter(|value| !value.is_nan());
    observed().map(|&value| f64::from(value)).sum::<f64>() / observed().count() as f64
}

/// The deviations that follow from a `given` map, in the holes too.
fn filled(given: &Array, deviation: fn(f32) -> f32, space: &Space) -> Array {
    let mut deviations = given.clone();
    deviations.values_mut().iter_mut().for_each(|value| *value = deviation(*value));
    fill::fill_holes(deviations.values_mut(), space);
    deviations
}

/// Weights from the data themselves would favour those that happen to be low.
fn rough_signal(usable: &Array, space: &Space) -> Array {
    let mut signal = usable.clone();
    fill::fill_holes(signal.values_mut(), space);
    fill::smooth(signal.values_mut(), space, SMOOTHING);
    signal
}
