//! The guide of points among extended light: the points as they were fitted, and the guide of what they leave.

use std::sync::Arc;

use super::guide::GuideFit;
use super::noise::detect::is_free;
use crate::api::failure::Result;
use crate::backend::cpu::device::Cpu;
use crate::backend::device::Device;
use crate::backend::operator::Operator;
use crate::model::build::build;
use crate::model::choices::Choices;
use crate::model::fill;
use crate::model::forward::blur::Blur;
use crate::model::guess::Guess;
use crate::model::prior::points::Stars;
use crate::model::prior::widths::Widths;
use crate::model::space::Space;
use crate::model::target::Target;
use crate::{Array, Problem, Psf};

/// The squared residuals of the guide are averaged within this reach.
const REACH: usize = 2;
/// Noise alone gives one such mean in a million this many times its variance.
const MOST_MISFIT: f32 = 3.0;

/// The guide of the extended light alone. The data that it and the `stars` cannot meet then count as noisier, since only
/// rings of negative light would meet them.
pub(super) fn extended_light(fit: &GuideFit, choices: &mut Choices, stars: &Stars) -> Result<Guess> {
    let (space, psf) = (&fit.target.space, &fit.problem.psf_in_space().expect("stars are found under a blur"));
    // The Poisson loss has its own variance.
    let may_loosen = is_free(fit.settings) && !choices.profile.is_counted;
    let own = choices.profile.deviations.clone();
    let loosen = |choices: &mut Choices, area: f32, misfit: &dyn Fn(usize) -> f32| {
        let (inflation, mut deviations, mut count) =
            (choices.profile.inflation() as f32, Array::zeros(stars.rest.shape()), 0);
        for (index, deviation) in deviations.values_mut().iter_mut().enumerate() {
            let noise = own.as_ref().map_or(choices.sigma as f32, |own| own.values()[index]);
            let excess = ((misfit(index) / noise).powi(2) / inflation - MOST_MISFIT).max(0.0);
            (*deviation, count) = (noise * (1.0 + area * excess).sqrt(), count + usize::from(excess > 0.0));
        }
        if may_loosen && count > 0 {
            (choices.profile.deviations, choices.profile.loosened) = (Some(Arc::new(deviations)), count);
        }
    };
    let of_stars = |index: usize| stars.misfits[index / space.channels];
    loosen(choices, 1.0, &of_stars);
    let problem = &Problem { observed: Arc::new(stars.rest.clone()), ..fit.problem.clone() };
    let built = build(problem, fit.settings, choices)?;
    let start = built.first_guess.expect("an image has a first guess");
    let guide = GuideFit { problem, target: &built.target, ..*fit }.run(&start)?;
    let left = misfits(&guide, psf, space, stars.rest.values(), built.target.units.unit as f32)?;
    // A misfit is one pattern, which does not average out over the area of the PSF as noise does.
    let area = psf.weights.iter().map(|weight| weight * weight).sum::<f64>().recip() as f32;
    loosen(choices, area, &|index| of_stars(index).max(left[index]));
    Ok(guide)
}

/// The root of the mean square of what the `guide` leaves in the `data` round each. `unit` is about their noise.
fn misfits(guide: &Guess, psf: &Psf, space: &Space, data: &[f32], unit: f32) -> Result<Vec<f32>> {
    let (cpu, blur, mut image) = (Cpu::new(), Blur::new(psf.clone(), guide.space(space).sides), (*guide.image).clone());
    for channel in 0..space.channels {
        let plane: Vec<f32> = image.values().iter().skip(channel).step_by(space.channels).copied().collect();
        let blurred = cpu.operator(Operator::Blur(&blur))?.apply_to(&plane)?;
        image
            .values_mut()
            .iter_mut()
            .skip(channel)
            .step_by(space.channels)
            .zip(blurred)
            .for_each(|(to, from)| *to = from);
    }
    let predicted = Guess { image: Arc::new(image), ..*guide };
    // `max` passes over the NaN of a hole.
    let square = |(index, datum): (usize, &f32)| ((datum - predicted.at(space, index)) / unit).powi(2).max(0.0);
    let mut squares: Vec<f32> = data.iter().enumerate().map(square).collect();
    fill::smooth(&mut squares, space, REACH);
    Ok(squares.into_iter().map(|square| unit * square.max(0.0).sqrt()).collect())
}

/// The guide and its widths, from those of the `extended` light. The points add to both.
pub(super) fn with_stars(target: &Target, extended: Guess, mut widths: Widths, stars: &Stars) -> (Guess, Widths) {
    for (index, width) in Arc::make_mut(&mut widths.white).values_mut().iter_mut().enumerate() {
        let doubt = f64::from(stars.doubts[index / target.space.channels]) / target.units.unit;
        *width += doubt.powi(2) as f32 / widths.factor;
    }
    let mut image = (*extended.image).clone();
    image.values_mut().iter_mut().zip(&stars.points).for_each(|(value, point)| *value += point);
    (Guess { image: Arc::new(image), ..extended }, Widths { extended: Some(extended.image), ..widths })
}
