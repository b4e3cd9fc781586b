//! Grey that is stored as three equal channels. Those are one measurement and not three, so it is sampled as grey.

use std::sync::Arc;

use super::noise::detect;
use crate::api::problem::Hints;
use crate::api::shape;
use crate::{Array, Posterior, Prior, Problem, SetAside, Settings};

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
        hints: Hints { film: problem.hints.film.as_ref().map(first), ..Hints::default() },
        fine_shape: problem.fine_shape.as_ref().map(|fine| shape::of_pixels(fine).to_vec()),
        ..problem.clone()
    }
}

/// Gives every map of a grey result three channels again.
pub(crate) fn widen(posterior: &mut Posterior) {
    for map in posterior.maps_mut() {
        let mut wide = Array::zeros(&[map.shape(), &[3]].concat());
        wide.values_mut().chunks_mut(3).zip(map.values()).for_each(|(pixel, &value)| pixel.fill(value));
        *map = wide;
    }
    let Posterior { traces, regions, set_aside, summary, .. } = posterior;
    traces.iter_mut().for_each(|trace| trace.position.push(0));
    regions.iter_mut().for_each(|sum| *sum = sum.times(3.0, 1.0));
    let in_each_channel = |own: &SetAside| [0, 1, 2].map(|channel| SetAside { index: 3 * own.index + channel, ..*own });
    *set_aside = set_aside.iter().flat_map(in_each_channel).collect();
    summary.shape.push(3);
}
