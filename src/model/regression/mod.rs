//! The choices and the target of a regression.

pub(crate) mod loss;
pub(crate) mod mode;
mod newton;
mod noise;
pub(crate) mod penalty;
pub(crate) mod precision;
mod separation;
pub(crate) mod standard;
pub(crate) mod start;
pub(crate) mod system;
#[cfg(test)]
mod tests;
mod warnings;

use loss::RowLoss;
use standard::Scaling;
pub(crate) use standard::Standardisation;
pub(crate) use standard::name_of;
use system::System;
use warnings::Review;

use super::basis::Basis;
use super::choices::{Choices, given_sigma, note_on};
use super::compose::{Built, check_precision, nearest_power_of_two, prior};
use super::forward::Forward;
use super::forward::matrix::Matrix;
use super::noise::Noise;
use super::padding::needs_jitter;
use super::prior::bands::Unpenalised;
use super::prior::groups::Groups;
use super::space::Space;
use super::target::{Data, Layout, Target};
use super::units::Units;
use crate::api::failure::{Result, ensure, failure};
use crate::api::message::Message;
use crate::api::problem::Measurement;
use crate::api::regression::constant_column;
use crate::numerics::linalg::Columns;
use crate::{Prior, Problem, Settings};

/// The scale of the intercept's prior, in the deviations that the data leave it. The prior is then flat, and so wide
/// that the `u` of a Hadamard scheme stays where it starts. A moving `u` would at times come near 0, and stall it.
const FLAT_WIDTH: f64 = 1e6;

/// `None` unless the target is a regression.
pub(crate) fn system_of(target: &Target) -> Option<&System> {
    if let Forward::Matrix(matrix) = &target.forward { Some(&matrix.system) } else { None }
}

/// `None` unless the target is a regression whose chains move in standard coordinates.
pub(crate) fn standardisation_of(target: &Target) -> Option<&Standardisation> {
    system_of(target)?.standardisation.as_ref()
}

/// A regression in the user's units, and how the settings treat its columns.
struct Given<'a> {
    design: Columns,
    response: Vec<f64>,
    names: &'a [String],
    constant: Option<usize>,
    /// The constant column, unless it is penalised.
    free: Option<usize>,
    /// The group of each column. A free one is alone in its own.
    labels: Option<Vec<usize>>,
    is_scaled: bool,
}

impl<'a> Given<'a> {
    fn new(problem: &'a Problem, settings: &Settings) -> Self {
        let Measurement::Design { design, groups, intercept, names } = &problem.measurement else {
            unreachable!("only regressions come here")
        };
        // These three are in the units of the columns.
        let has_units = settings.lambda.is_some() || settings.step.is_some() || settings.gamma.is_some();
        let is_scaled = !settings.unscaled && !has_units;
        let constant = constant_column(design);
        let free = constant.filter(|_| is_scaled || *intercept);
        let mut labels = groups.clone();
        if let (Some(labels), Some(free)) = (&mut labels, free) {
            labels[free] = (0..labels.len()).find(|label| !labels.contains(label)).unwrap_or(labels.len());
        }
        Self {
            design: Columns::from_rows(design.shape()[1], design.values()),
            response: problem.observed.values().iter().map(|&y| y.into()).collect(),
            names,
            constant,
            free,
            labels,
            is_scaled,
        }
    }

    /// Leaves the paper's model alone, unless it has an intercept.
    fn standardise(&mut self, loss: RowLoss) -> Option<Standardisation> {
        let Self { design, response, free, labels, is_scaled, .. } = self;
        let scaling = if *is_scaled { Scaling::BySpread { labels: labels.as_deref() } } else { Scaling::AsGiven };
        (*is_scaled || free.is_some()).then(|| Standardisation::apply(design, (response, loss), *free, scaling))
    }
}

pub(crate) fn choose(problem: &Problem, settings: &Settings) -> Result<(Choices, Option<Message>)> {
    let magnitudes = match Given::new(problem, settings) {
        Given { is_scaled: true, design, response, constant, names, .. } => {
            precision::magnitudes(&design, &response, constant, names)?
        }
        Given { is_scaled: false, .. } => Vec::new(),
    };
    let (problem, loss) = (&precision::inward(problem, &magnitudes), RowLoss::new(settings, 1.0));
    let estimate = |huber_delta: Option<f64>| {
        let mut given = Given::new(problem, settings);
        let paper_floor = noise::floor(&given.response);
        let standard_floor = noise::standard_floor(&given.response, huber_delta.is_some());
        let floor = if given.standardise(loss).is_some() { standard_floor } else { paper_floor };
        noise::of_regression(&given.design, &given.response, huber_delta, floor)
    };
    let estimate = match loss {
        _ if given_sigma(settings).is_some() => None,
        RowLoss::Squared => Some(estimate(None)),
        RowLoss::Huber { limit } => Some(estimate(Some(limit))),
        RowLoss::Logistic => None,
    };
    let sigma = given_sigma(settings).or(estimate.map(|estimate| estimate.sigma)).unwrap_or(1.0);
    let mut choices = Choices { magnitudes, ..Choices::plain([1, 1, problem.shape()[0]], sigma) };
    choices.profile.at_floor = estimate.is_some_and(|estimate| estimate.at_floor);
    Ok((choices, estimate.as_ref().map(note_on)))
}

pub(crate) fn build(problem: &Problem, settings: &Settings, choices: &Choices) -> Result<Built> {
    let mut given = Given::new(problem, settings);
    check(&given, settings)?;
    let unit = match RowLoss::new(settings, 1.0) {
        RowLoss::Squared | RowLoss::Huber { .. } => nearest_power_of_two(choices.sigma),
        RowLoss::Logistic => check_binary(&given.response).map(|()| 1.0)?,
    };
    let units = Units { unit, offsets: [0.0; 3] };
    check_precision(given.response.iter().map(|&y| (y / unit) as f32), &units, settings)?;
    let mut noise = Noise::new(settings, choices.sigma, &units);
    noise.weights.profile.at_floor = choices.profile.at_floor;
    let loss = RowLoss::new(settings, choices.sigma / unit);

    let Given { design, response, names, constant, free, is_scaled, .. } = &given;
    let is_constant_free = free.is_some();
    let review =
        Review { design, response, names, constant: *constant, is_constant_free, is_scaled: *is_scaled, settings };
    let warnings = review.warnings(loss);

    given.response.iter_mut().for_each(|y| *y /= unit);
    let standardisation = given.standardise(loss);
    let Given { mut design, mut response, free, labels, .. } = given;
    let space = Space::line(design.count());
    let layout = Layout { grid: space.sides, blocks: None, tile_positions: None };
    let groups = labels.map(|labels| Groups::of_labels(&labels, layout.plane()));
    let mut prior = prior(vec![Basis::Identity], groups, (&space, 1.0), &layout, choices);
    let deviation = (noise.beta * loss.most_curvature() * design.rows() as f64).powf(-0.5);
    prior.bands.unpenalised = free.map(|slot| Unpenalised { slot, scale: FLAT_WIDTH * deviation });

    if loss == RowLoss::Squared && design.rows() > 2 * design.count() {
        // A rotation of the rows changes the loss by a constant, and leaves only as many rows as columns.
        (design, response) = design.triangulate(response);
    }
    let data = Data::Listed(response.iter().map(|&y| y as f32).collect());
    let system = System { design, response, loss, beta: noise.beta, standardisation };
    let forward = Forward::Matrix(Matrix::new(system, needs_jitter(settings.sampler))?);
    let target =
        Target { lattice: None, space, shape: vec![space.values()], units, data, forward, noise, prior, layout };
    Ok(Built { target, first_guess: None, warnings })
}

fn check(given: &Given, settings: &Settings) -> Result<()> {
    match settings.prior {
        Prior::L1 | Prior::Adaptive | Prior::Auto => {}
        Prior::Group => {
            ensure!(given.labels.is_some(), Setting, "{PRIOR} group needs {GROUPS} for a regression");
        }
    }
    ensure!(
        given.free.is_none() || settings.step.is_none(),
        Setting,
        "{STEP} is one size for every coefficient, but {INTERCEPT} needs its own; leave one of them out"
    );
    let largest = given.design.iter().flatten().fold(0.0, |most: f64, value| most.max(value.abs()));
    ensure!(largest > 0.0, Data, "the design is all zeros");
    ensure!((1e-12..1e12).contains(&largest), Data, "the design's largest value is {largest:e}; rescale its columns");
    Ok(())
}

fn check_binary(response: &[f64]) -> Result<()> {
    match response.iter().position(|&y| y != 0.0 && y != 1.0) {
        Some(row) => {
            Err(failure!(Data, "{LOSS} logistic needs a response of 0 or 1, but row {} has {}", row + 1, response[row]))
        }
        None => Ok(()),
    }
}
