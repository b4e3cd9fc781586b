//! Checks the model against the data: makes the residuals, tests them, and says what is likely to be wrong.

mod advice;
mod assumptions;
mod blocks;
mod blurred;
mod field;
mod floor;
mod image;
mod leftovers;
mod marks;
mod misfit;
mod regression;
mod trends;

use assumptions::Assumptions;
use blurred::Edges;
use field::Field;
use regression::Rows;

use crate::api::message::Message;
use crate::api::problem::Measurement;
use crate::model::expectation::Expectation;
use crate::model::space::Space;
use crate::{Array, Posterior};

/// Fills in the noise, the residual and `model_fits`. Returns the warning if the model does not fit.
pub(super) fn check(posterior: &mut Posterior, mut expectation: Expectation) -> Option<Message> {
    let Posterior { mean, std, observed, summary, .. } = &*posterior;
    let assumptions = Assumptions::new(summary, &expectation);
    let space = Space::of_image(observed.shape());
    let in_image = |residual: &Array, expectation: &Expectation, rim: [usize; 2]| {
        image::misfit(&Field::new(posterior, residual, expectation, rim, &assumptions), &assumptions)
    };
    let (residual, misfit) = match &expectation.measurement {
        Measurement::Custom(_) => return None,
        Measurement::Identity => {
            let residual = standardise(mean.clone(), observed, &expectation.deviations);
            let misfit = in_image(&residual, &expectation, [0, 0]);
            (residual, misfit)
        }
        Measurement::Blur(psf) => {
            let psf = blurred::in_space(psf, observed.shape());
            let edges = Edges::new(summary, &space);
            let prediction = blurred::predict(mean, &psf, edges, observed, &expectation);
            let residual = standardise(prediction, observed, &expectation.deviations);
            let misfit = in_image(&residual, &expectation, edges.rim(&psf));
            (residual, misfit)
        }
        Measurement::Design { design, .. } => {
            let rows = Rows::new(design, [mean, std], observed, &mut expectation.deviations, &assumptions);
            (rows.residual_map(), rows.misfit(&assumptions))
        }
    };
    let warning = misfit.map(|misfit| advice::warning(misfit, &assumptions));
    posterior.summary.model_fits = Some(warning.is_none());
    posterior.noise = Some(expectation.deviations);
    posterior.residual = Some(residual);
    warning
}

/// Turns the `prediction` into the residual, in its own memory.
fn standardise(mut prediction: Array, observed: &Array, deviations: &Array) -> Array {
    for ((value, &datum), &deviation) in
        prediction.values_mut().iter_mut().zip(observed.values()).zip(deviations.values())
    {
        *value = ((f64::from(datum) - f64::from(*value)) / f64::from(deviation)) as f32;
    }
    prediction
}
