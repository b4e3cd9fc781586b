//! Composes the target of a problem, from its settings and the program's choices.

use std::sync::Arc;

use super::basis::{Basis, tile};
use super::choose::{self, Choices};
use super::fill;
use super::forward::Forward;
use super::forward::blur::Blur;
use super::forward::matrix::Matrix;
use super::linalg::{Columns, mean_and_deviation};
use super::noise::Noise;
use super::prior::SparsePrior;
use super::prior::bands::Bands;
use super::prior::groups::Groups;
use super::space::Space;
use super::target::{Data, Layout, Target};
use super::units::Units;
use crate::api::failure::{Result, ensure, failure};
use crate::api::message::{Message, message};
use crate::api::problem::Measurement;
use crate::{Array, Boundary, Loss, Prior, Problem, Settings};

/// Data this many noise deviations from the origin leave single precision too few digits for the noise.
const MOST_DEVIATIONS: f64 = 2e6;
/// A pixel this many noise deviations from the median of its neighbours is left out of the first guess.
const OUTLIER_DEVIATIONS: f64 = 5.0;

/// A target, with what came up on the way to it.
pub(crate) struct Built {
    pub target: Target,
    /// Where to start looking, in the user's units: the image with its holes filled. A regression has none.
    pub first_guess: Option<Arc<Array>>,
    pub warnings: Vec<Message>,
}

pub(crate) fn build(problem: &Problem, settings: &Settings, choices: &Choices) -> Result<Built> {
    let forward = match &problem.measurement {
        Measurement::Design { design, groups } => {
            return regression(design, groups.as_deref(), problem.observed.values(), settings, choices);
        }
        Measurement::Identity => Forward::Identity,
        Measurement::Blur(psf) => {
            let psf = choose::psf_in_space(problem).unwrap_or_else(|| psf.clone());
            Forward::Blur(Blur::new(psf, choices.grid[1], choices.grid[2]))
        }
        Measurement::Custom(likelihood) => {
            ensure!(settings.loss == Loss::Squared, Setting, "a custom likelihood brings its own loss");
            Forward::Custom(likelihood.clone())
        }
    };
    let target = image_target(&problem.observed, forward, settings, choices)?;
    let first_guess = Some(first_guess(&problem.observed, &target)?);
    Ok(Built { warnings: image_warnings(&target, settings.boundary), target, first_guess })
}

fn image_target(image: &Arc<Array>, forward: Forward, settings: &Settings, choices: &Choices) -> Result<Target> {
    match settings.loss {
        Loss::Squared | Loss::Huber => {}
        Loss::Logistic => return Err(failure!(Setting, "{LOSS} logistic is for regress")),
    }
    let space = Space::of_image(image.shape());
    let units = image_units(image.values(), space.channels, &forward, settings, choices.sigma)?;
    let layout = Layout { grid: choices.grid, tile_positions: choices.tiled.then(tile::positions) };
    let groups = match settings.prior {
        Prior::L1 | Prior::Adaptive | Prior::Auto => None,
        Prior::Group => {
            ensure!(space.channels == 3, Setting, "{PRIOR} group joins colour channels, but the image is grey");
            Some(Groups::of_channels(layout.plane()))
        }
    };
    Ok(Target {
        space,
        shape: image.shape().to_vec(),
        units,
        data: Data::OnGrid(image.clone()),
        forward,
        noise: Noise::new(settings, choices.sigma, &units),
        prior: prior(
            choices.bases.iter().map(|&name| Basis::named(name, choices.levels)).collect(),
            groups,
            &space,
            &layout,
            choices,
        ),
        layout,
    })
}

fn prior(bases: Vec<Basis>, groups: Option<Groups>, space: &Space, layout: &Layout, choices: &Choices) -> SparsePrior {
    let bands_of = |&basis: &Basis| {
        let mut bands = if layout.order(basis).is_some() {
            tile::bands(choices.levels)
        } else {
            basis.bands_on(layout.patch_sides())
        };
        bands.resize(layout.plane(), 0);
        bands
    };
    let bands =
        Bands::new(space.channels, choices.levels, space.dimensions(), &bases.iter().map(bands_of).collect::<Vec<_>>());
    SparsePrior { bases, shifts: choices.shifts.clone(), groups, bands }
}

fn image_units(image: &[f32], channels: usize, forward: &Forward, settings: &Settings, sigma: f64) -> Result<Units> {
    let gain = match forward {
        Forward::Identity | Forward::Blur(_) => 1.0,
        Forward::Matrix(_) | Forward::Custom(_) => forward.norm_squared().sqrt(),
    };
    let offsets = if settings.lambda.is_some() { [0.0; 3] } else { observed_means(image, channels) };
    let units = Units { unit: nearest_power_of_two(sigma / gain), offsets };
    check_precision(image.iter().enumerate().map(|(i, &value)| units.inward(value, i % channels)), &units)?;
    Ok(units)
}

/// The image with NaN in place of what the loss would take for outliers. Started from those, a fit would widen the
/// prior until it explained them.
pub(crate) fn without_outliers(image: &Arc<Array>, target: &Target) -> Result<Arc<Array>> {
    if !target.noise.loss.expects_outliers() {
        return Ok(image.clone());
    }
    let threshold = (OUTLIER_DEVIATIONS * target.noise.sigma) as f32;
    let kept = fill::without_outliers(image.values(), target.space.sides[2], target.space.channels, threshold);
    Ok(Arc::new(Array::new(image.shape(), kept)?))
}

fn first_guess(image: &Arc<Array>, target: &Target) -> Result<Arc<Array>> {
    let Space { sides: [_, height, width], channels } = target.space;
    let mut guess = without_outliers(image, target)?;
    if guess.values().iter().any(|value| value.is_nan()) {
        fill::fill_holes(Arc::make_mut(&mut guess).values_mut(), height, width, channels);
    }
    Ok(guess)
}

fn image_warnings(target: &Target, boundary: Boundary) -> Vec<Message> {
    let mut warnings = Vec::new();
    let levels = target.prior.bands.levels;
    let reach = target.prior.bases.iter().map(Basis::reach).max().unwrap_or(1);
    if matches!(&target.forward, Forward::Blur(blur) if blur.psf.sits_in_corners()) {
        warnings.push(message!(
            "the mass of the PSF sits in its corners, but its origin is taken to be its centre; if it was laid out for \
             an FFT, move the origin first (numpy.fft.fftshift)"
        ));
    }
    if boundary == Boundary::Periodic && target.layout.grid != target.space.sides {
        warnings.push(message!(
            "the size is no multiple of 2^{levels}, so unobserved padding lies between the periodic edges; lower \
             {LEVELS} for a model that wraps exactly"
        ));
    }
    let widest =
        target.image().map_or(0, |image| fill::widest_hole(image, target.space.sides[2], target.space.channels));
    if levels > 0 && 2 * widest > 3 * reach {
        warnings.push(message!(
            "a hole is {widest} pixels wide, but the widest wavelet reaches only about {reach}, so its middle is filled \
             from the prior alone; raise {LEVELS} from {levels}"
        ));
    }
    warnings
}

fn regression(
    design: &Array,
    labels: Option<&[usize]>,
    response: &[f32],
    settings: &Settings,
    choices: &Choices,
) -> Result<Built> {
    let space = Space::line(design.shape()[1]);
    let layout = Layout { grid: space.sides, tile_positions: None };
    let groups = match (labels, settings.prior) {
        (Some(labels), Prior::L1 | Prior::Group | Prior::Adaptive | Prior::Auto) => {
            Some(Groups::of_labels(labels, layout.plane()))
        }
        (None, Prior::L1 | Prior::Adaptive | Prior::Auto) => None,
        (None, Prior::Group) => return Err(failure!(Setting, "{PRIOR} group needs {GROUPS} for a regression")),
    };
    let largest = design.values().iter().fold(0.0, |most: f64, &value| most.max(value.abs().into()));
    ensure!(largest > 0.0, Data, "the design is all zeros");
    ensure!((1e-12..1e12).contains(&largest), Data, "the design's largest value is {largest:e}; rescale its columns");

    let mut matrix = Columns::from_rows(space.values(), design.values());
    let mut response: Vec<f64> = response.iter().map(|&y| y.into()).collect();
    let (unit, warning) = match settings.loss {
        Loss::Squared | Loss::Huber => (nearest_power_of_two(choices.sigma), missing_intercept(&matrix, &response)),
        Loss::Logistic => check_binary(&response).map(|()| (1.0, None))?,
    };
    let units = Units { unit, offsets: [0.0; 3] };
    response.iter_mut().for_each(|y| *y /= unit);
    check_precision(response.iter().map(|&y| y as f32), &units)?;

    let noise = Noise::new(settings, choices.sigma, &units);
    if noise.loss.is_quadratic() && matrix.rows() > 2 * matrix.count() {
        // A rotation of the rows changes the loss by a constant, and leaves only as many rows as columns.
        (matrix, response) = matrix.triangulate(response);
    }
    let target = Target {
        space,
        shape: vec![space.values()],
        units,
        data: Data::Listed(response.into_iter().map(|y| y as f32).collect()),
        forward: Forward::Matrix(Matrix::new(&matrix, choose::needs_jitter(settings.sampler))?),
        noise,
        prior: prior(vec![Basis::Identity], groups, &space, &layout, choices),
        layout,
    };
    Ok(Built { target, first_guess: None, warnings: warning.into_iter().collect() })
}

fn missing_intercept(design: &Columns, response: &[f64]) -> Option<Message> {
    let has_intercept = design.iter().any(|column| column[0] != 0.0 && column.iter().all(|v| *v == column[0]));
    let (mean, deviation) = mean_and_deviation(response);
    (!has_intercept && mean.abs() > 2.0 * deviation)
        .then(|| message!("the response is far from centred and no intercept is fitted; add a column of ones"))
}

fn check_binary(response: &[f64]) -> Result<()> {
    match response.iter().position(|&y| y != 0.0 && y != 1.0) {
        Some(row) => {
            Err(failure!(Data, "{LOSS} logistic needs a response of 0 or 1, but row {} has {}", row + 1, response[row]))
        }
        None => Ok(()),
    }
}

fn nearest_power_of_two(value: f64) -> f64 {
    value.log2().round().exp2()
}

fn check_precision(values: impl Iterator<Item = f32>, units: &Units) -> Result<()> {
    ensure!((1e-36..1e36).contains(&units.unit), Setting, "{BETA} or {SIGMA} is beyond the range of single precision");
    let largest = f64::from(values.fold(0.0, |most: f32, value| most.max(value.abs())));
    ensure!(
        largest <= MOST_DEVIATIONS,
        Setting,
        "the data reach {largest:.1e} times the noise, which single precision cannot resolve; lower {BETA} or raise {SIGMA}"
    );
    Ok(())
}

fn observed_means(image: &[f32], channels: usize) -> [f32; 3] {
    std::array::from_fn(|channel| {
        let observed = image.iter().skip(channel % channels).step_by(channels).filter(|value| !value.is_nan());
        let (sum, count) = observed.fold((0.0, 0u64), |(sum, count), &value| (sum + f64::from(value), count + 1));
        (sum / count.max(1) as f64) as f32
    })
}
