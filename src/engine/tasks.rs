//! Small tasks for the kernels beside those of the chains, whose results two devices must agree on.

use std::sync::Arc;

use super::trial::{StandIn, Watcher, only_pixels};
use crate::Sampler;
use crate::api::failure::Result;
use crate::backend::array::Pilot;
use crate::backend::device::{Device, PatchRun, Team};
use crate::backend::frame::Frame;
use crate::backend::operator::{LeastSquares, Operator, Term};
use crate::fit::model::FittedModel;
use crate::fit::{curvature, fista};
use crate::model::forward::Forward;
use crate::model::matching::Matching;
use crate::model::target::{PatchKey, Target};
use crate::numerics::iterate::ConjugateGradients;
use crate::numerics::linalg::normals;
use crate::scheme::TransitionPolicy;
use crate::scheme::schedule::{Schedule, Transition};
use crate::stats::sums::{Nesting, PatchSums, RegionStatistics, TeamTotals};
use crate::stats::tally::Pooled;

/// Enough that a wrong step shows, and few enough that rounding does not grow.
const ITERATIONS: usize = 4;

/// Some results, each with its name in an error.
pub(super) type Parts = Vec<(&'static str, Vec<f32>)>;

pub(super) fn products(device: &dyn Device, target: &Target) -> Result<Parts> {
    let operator = device.operator(match &target.forward {
        Forward::Blur(blur) => Operator::Blur(blur),
        Forward::Linear(linear) => Operator::Sensed(&linear.sensed),
        Forward::Identity | Forward::Matrix(_) | Forward::Custom(_) => return Ok(Vec::new()),
    })?;
    let [pixels, rows] = operator.lengths();
    let (data, weights): (_, Vec<f32>) =
        (normals(2 * rows, 2), normals(rows, 3).iter().map(|value| value.abs()).collect());
    let (width, most_steps) = (target.space.sides[2], ITERATIONS);
    let problem = LeastSquares {
        data: &data[..rows],
        weights: &weights,
        ridge: 0.3,
        smoothness: 0.2,
        width,
        gain_squared: 1.0,
        most_steps,
    };
    Ok(vec![
        ("products", operator.apply_to(&normals(2 * pixels, 1))?),
        ("adjoints", operator.adjoint_of(&data)?),
        ("least squares", operator.solve(&problem)?),
    ])
}

/// One round on a small colour image, with the steps round it.
pub(super) fn denoiser(device: &dyn Device) -> Result<Parts> {
    let (matching, pixels) = (Matching::new([1, 20, 37], [1, 6, 6], 1), 20 * 37);
    let operator = device.identity(pixels)?;
    let arrays = operator.arrays();
    let image = |seed: u64, change: fn(f32) -> f32| {
        let values: Vec<f32> = normals(3 * pixels, seed).into_iter().map(change).collect();
        arrays.upload(&values.chunks(pixels).collect::<Vec<_>>())
    };
    let (mut values, variances) = (image(1, |value| value)?, image(2, |value| (value / 4.0).exp())?);
    let pilot = Pilot { image: &image(3, |value| 2.0 * value)?, noise: 1.3, variances: &variances };
    arrays.rotate(&mut values, false)?;
    arrays.shrink_patches(&matching, &arrays.match_patches(&matching, pilot)?, pilot, &mut values)?;
    arrays.rotate(&mut values, true)?;
    arrays.raise(&mut values, &image(4, |value| value - 1.0)?)?;
    arrays.multiply_by_root(&mut values, &variances, &image(5, f32::exp)?)?;
    let mut solver = ConjugateGradients::start(arrays, values, 0.0)?;
    for _ in 0..ITERATIONS {
        solver.step(|x, out| operator.apply(x, out).and_then(|()| arrays.multiply(out, &variances)))?;
    }
    Ok(vec![("values", arrays.download(&solver.x)?)])
}

/// On up to two patches of each basis that the `term` is used with.
pub(super) fn iterations(device: &dyn Device, model: &FittedModel, term: Term) -> Result<Parts> {
    let target = model.target();
    let patches_of = |shift: usize| -> Vec<_> {
        target.patches(shift, &target.space.whole()).into_iter().take(2).map(|key| model.build(key)).collect()
    };
    let mut values = Vec::new();
    for basis in 0..if term == Term::Loss { 1 } else { target.prior.bases.len() } {
        for patches in patches_of(basis).chunks(device.patches_in_a_term(target)) {
            let data: Vec<_> = patches.iter().map(|patch| &patch.data).collect();
            values.extend(match term {
                Term::Loss => only_pixels(
                    target,
                    &fista::iterate(device, &model.lowered, patches, (ITERATIONS, fista::TOLERANCE), &|| false)?.pixels,
                ),
                Term::Quadratic => curvature::largest_ratios(device, &model.lowered, &data, ITERATIONS)?,
            });
        }
    }
    Ok(vec![("iterates", values)])
}

/// Two passes over one tile: of chains that start afresh, and then of families. The second wave of each carries on
/// the sums of the first.
pub(super) fn statistics(device: &dyn Device, stand_in: &StandIn) -> Result<Parts> {
    let (target, key) = (stand_in.target(), PatchKey { shift: 0, tile: [0; 3] });
    let schedule = Schedule {
        burn_in: 0,
        thin: 2,
        draws: 8,
        batch: 2,
        first_tempering: 1.0,
        friction: 0.05,
        transition: Transition::Direct { leaps: 0 },
    };
    let pools = device.capacity(target, Sampler::default(), TransitionPolicy::Fastest, 0)?.pools;
    let mut statistics = RegionStatistics::from(stand_in.tally());
    let mut region = device.begin(target, TransitionPolicy::Fastest, 0)?;
    for families in [None, Some(2)] {
        let patch = stand_in.model.build(key);
        let frame = Frame::new(&statistics.tally, &patch.data.sources);
        let mut sums = PatchSums::new(key, schedule, 6, 0.5, &frame.indices);
        sums.nesting = families.map(|families| Nesting { families, ..Nesting::default() });
        let run = Arc::new(PatchRun { key, patch, frame, schedule, weight: 1000, chains: 0..6, families });
        let teams = [(0..1, 0), (1..3, 0), (3..5, 1), (5..6, 1)].map(|(chains, number)| {
            let family = families.map(|_| (number as usize, 3 * number..3 * number + 3));
            Team { run: run.clone(), chains, family, start: None }
        });
        let mut runner = region.pass(stand_in.pass(true, pools.then_some(0.5)), &mut statistics)?;
        for teams in teams.chunks(3) {
            for (team, totals) in teams.iter().zip(Watcher::default().run(&mut *runner, teams)?).filter(|_| !pools) {
                let (chains, ends_family) = (team.chains.len() as u32, team.ended_family().is_some());
                sums.add(
                    &statistics.tally.ranges,
                    &run.frame.indices,
                    TeamTotals { chains, ends_family, planes: &totals.planes },
                );
            }
        }
        runner.finish(&mut statistics)?;
        drop(runner);
        if sums.is_complete() {
            sums.pool_into(&mut statistics.tally);
        }
        let totals: Vec<f64> = (0..statistics.tally.ranges.len()).map(|index| [-1.0, 7e3, 3e5][index % 3]).collect();
        region.rescale(&statistics.tally, &totals)?;
    }
    let quantiles = region.quantiles(&statistics.tally, &[0.11, 0.47, 0.93])?;
    let recorded = || statistics.tally.pooled.iter().enumerate().filter(|(_, pooled)| pooled.square > 0.0);
    let of = |figure: fn(&Pooled) -> f64| recorded().map(|(_, pooled)| figure(pooled) as f32).collect();
    Ok(vec![
        ("means", of(|pooled| pooled.mean)),
        ("deviations", of(Pooled::std)),
        ("values of R-hat", of(Pooled::rhat)),
        ("Monte Carlo errors", of(|pooled| pooled.error[0] + 2.0 * pooled.error[1])),
        ("autocorrelation times", of(|pooled| pooled.variance_time[0] + 2.0 * pooled.variance_time[1])),
        (
            "quantiles",
            recorded().flat_map(|(index, _)| &quantiles[3 * index..][..3]).map(|&spans| spans as f32).collect(),
        ),
    ])
}
