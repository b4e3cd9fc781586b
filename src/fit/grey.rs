//! Grey that is stored as three equal channels. Those are one measurement and not three, so it is sampled as grey.

use std::sync::Arc;

use super::noise::detect;
use crate::api::shape;
use crate::{Array, Posterior, Prior, Problem, Settings};

/// The problem of the one channel, if the program may take it for that.
pub(crate) fn of(problem: &Problem, settings: &Settings) -> Option<Problem> {
    let are_equal = |image: &Arc<Array>| {
        let is_grey = |pixel: &[f32]| pixel.iter().all(|v| *v == pixel[0] || (v.is_nan() && pixel[0].is_nan()));
        shape::is_colour(image.shape()) && image.values().chunks(3).all(is_grey)
    };
    let may_be = detect::is_free(settings) && settings.prior != Prior::Group;
    (may_be
        && are_equal(&problem.observed)
        && problem.variance.iter().chain(&problem.guide).all(are_equal)
        && problem.denoiser.is_none())
    .then(|| first_channel(problem))
}

pub(crate) fn first_channel(problem: &Problem) -> Problem {
    let first = |image: &Arc<Array>| {
        let mut first = Array::zeros(&image.shape()[..image.shape().len().min(2)]);
        first.values_mut().iter_mut().zip(image.values().iter().step_by(3)).for_each(|(to, from)| *to = *from);
        Arc::new(first)
    };
    Problem {
        observed: first(&problem.observed),
        variance: problem.variance.as_ref().map(first),
        guide: problem.guide.as_ref().map(first),
        fine_shape: problem.fine_shape.as_ref().map(|fine| shape::of_pixels(fine).to_vec()),
        ..problem.clone()
    }
}

/// Gives every map of a grey result three channels again.
pub(crate) fn widen(posterior: &mut Posterior) {
    let Posterior {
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
        summary,
    } = posterior;
    let always = [mean, std, mode, ess, rhat, Arc::make_mut(observed)];
    let optional = [prior, noise, residual, draws].into_iter().flatten();
    for map in always.into_iter().chain(optional).chain(quantiles.iter_mut().map(|(_, map)| map)) {
        let mut wide = Array::zeros(&[map.shape(), &[3]].concat());
        wide.values_mut().chunks_mut(3).zip(map.values()).for_each(|(pixel, &value)| pixel.fill(value));
        *map = wide;
    }
    traces.iter_mut().for_each(|trace| trace.position.push(0));
    for sum in regions {
        [&mut sum.mean, &mut sum.std, &mut sum.q05, &mut sum.q50, &mut sum.q95].into_iter().for_each(|of| *of *= 3.0);
    }
    summary.shape.push(3);
}
