//! The choices and the target of a regression.

mod noise;

use super::basis::Basis;
use super::choices::{Choices, choose_sigma, given_sigma, needs_jitter};
use super::compose::{Built, check_precision, nearest_power_of_two, prior};
use super::forward::Forward;
use super::forward::matrix::Matrix;
use super::linalg::{Columns, mean_and_deviation};
use super::noise::Noise;
use super::prior::groups::Groups;
use super::space::Space;
use super::target::{Data, Layout, Target};
use super::units::Units;
use crate::api::failure::{Result, ensure, failure};
use crate::api::message::{Message, message};
use crate::api::problem::Measurement;
use crate::{Loss, Prior, Problem, Settings};

pub(super) fn choose(problem: &Problem, settings: &Settings) -> Result<(Choices, Option<Message>)> {
    let Measurement::Design { design, .. } = &problem.measurement else { unreachable!("only regressions come here") };
    let response = problem.observed.values();
    let predictors = design.shape()[1];
    let estimate = |huber_delta: Option<f64>| {
        let response: Vec<f64> = response.iter().map(|&y| y.into()).collect();
        noise::of_regression(&Columns::from_rows(predictors, design.values()), &response, huber_delta)
    };
    let (sigma, note) = match settings.loss {
        Loss::Squared => choose_sigma(settings, || estimate(None)),
        Loss::Huber => choose_sigma(settings, || estimate(Some(settings.huber_delta))),
        Loss::Poisson => unreachable!("it is refused for regressions"),
        Loss::Logistic => (given_sigma(settings).unwrap_or(1.0), None),
    };
    Ok((Choices::for_list(predictors, sigma), note))
}

pub(super) fn build(problem: &Problem, settings: &Settings, choices: &Choices) -> Result<Built> {
    let Measurement::Design { design, groups } = &problem.measurement else {
        unreachable!("only regressions come here")
    };
    let (labels, response) = (groups.as_deref(), problem.observed.values());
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
        Loss::Poisson => unreachable!("it is refused for regressions"),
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
        forward: Forward::Matrix(Matrix::new(&matrix, needs_jitter(settings.sampler))?),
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
