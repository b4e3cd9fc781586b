//! Checks the model against the data: makes the residuals, tests them, and says what is likely to be wrong.
//!
//! It runs on the host, since the merge of shares opens no device.

mod advice;
mod assumptions;
mod blocks;
mod blurred;
mod field;
mod floor;
mod image;
mod leftovers;
mod linear;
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
use crate::api::shape;
use crate::backend::cpu::device::Cpu;
use crate::backend::device::Device;
use crate::backend::operator::Operator;
use crate::model::expectation::Expectation;
use crate::model::lattice::Lattice;
use crate::model::space::{PerAxis, Space};
use crate::{Array, Posterior};

/// Fills in the noise, the residual and `model_fits`. Returns the warning if the model does not fit.
pub(crate) fn check(posterior: &mut Posterior, mut expectation: Expectation) -> Option<Message> {
    let Posterior { mean, std, observed, summary, .. } = &*posterior;
    let assumptions = Assumptions::new(summary, &expectation);
    let in_image = |residual: &Array, std: &Array, expectation: &Expectation, rim: PerAxis| {
        image::misfit(&Field::new([observed, std], residual, expectation, rim, &assumptions), &assumptions)
    };
    let (residual, misfit) = match &expectation.measurement {
        Measurement::Custom(_) => return None,
        Measurement::Identity => {
            let residual = standardise(mean.clone(), observed, &expectation.deviations);
            let misfit = in_image(&residual, std, &expectation, [0; 3]);
            (residual, misfit)
        }
        Measurement::Blur(psf) => {
            let (psf, space) = (psf.for_shape(mean.shape()), Space::of_image(mean.shape()));
            let edges = Edges::new(summary, &space);
            let rim = edges.rim(&psf, &space);
            let factor = shape::upscale(mean.shape(), observed.shape()).unwrap_or(1);
            let lattice = Lattice::new(mean.shape(), factor);
            let spread = lattice.as_ref().map(|lattice| lattice.spread(observed));
            let data = spread.as_ref().unwrap_or(observed);
            let mut prediction = blurred::predict(mean, &psf, edges, data, &expectation.deviations).ok()?;
            if let Some(lattice) = &lattice {
                prediction = lattice.gather(&prediction);
                expectation.deviations = lattice.gather(&expectation.deviations);
                expectation.noiseless.iter_mut().for_each(|index| *index = lattice.datum_of(*index as usize) as u32);
            }
            let residual = standardise(prediction, observed, &expectation.deviations);
            let at_data = lattice.map(|lattice| lattice.gather(std));
            let rim = [rim[0], rim[1].div_ceil(factor), rim[2].div_ceil(factor)];
            let misfit = in_image(&residual, at_data.as_ref().unwrap_or(std), &expectation, rim);
            (residual, misfit)
        }
        Measurement::Linear(sensed) => {
            let prediction =
                Cpu::new().operator(Operator::Sensed(sensed)).and_then(|operator| operator.apply_to(mean.values()));
            let prediction = Array::new(sensed.data.shape(), prediction.ok()?).ok()?;
            let residual = standardise(prediction, &sensed.data, &expectation.deviations);
            let misfit = linear::misfit(residual.values(), sensed.pixels(), &assumptions);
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
