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
mod psf;
mod regression;
mod shrinkage;
mod trends;

use assumptions::Assumptions;
use blurred::Edges;
use field::Field;
use misfit::Misfit;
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
use crate::{Array, Loss, Posterior, Psf, Summary};

/// Fills in the noise, the residual, what was set aside and `model_fits`. Returns the warnings.
pub(crate) fn check(posterior: &mut Posterior, expectation: Expectation) -> Vec<Message> {
    let Posterior { mean, std, observed, summary: Summary { settings, .. }, .. } = &*posterior;
    let shrinkage = match &expectation.measurement {
        Measurement::Design { design, names, .. } if settings.loss == Loss::Squared && settings.lambda.is_none() => {
            shrinkage::warning(design, observed, [mean, std], names)
        }
        _ => None,
    };
    let misfit = test_residuals(posterior, expectation);
    // Shrunk effects leave their mark on the residuals, so they are the cause to name.
    shrinkage.or(misfit).into_iter().collect()
}

/// The warning, if the model does not fit.
fn test_residuals(posterior: &mut Posterior, mut expectation: Expectation) -> Option<Message> {
    let Posterior { mean, std, observed, summary, .. } = &*posterior;
    let assumptions = Assumptions::new(summary, &expectation);
    let in_image = |residual: &Array, std: &Array, expectation: &Expectation, rim: PerAxis, psf: Option<&Psf>| {
        let field = Field::new([observed, std], residual, expectation, rim, &assumptions);
        let misfit = image::misfit(&field, &assumptions);
        let of_psf = || psf::misfit(&field, psf?);
        // Other faults disturb the spectrum too: a sharp scratch also asks for a narrower PSF.
        match misfit {
            None => of_psf(),
            Some(Misfit::Structure { .. }) => {
                of_psf().filter(|own| matches!(own, Misfit::MirroredPsf { .. })).or(misfit)
            }
            Some(_) => misfit,
        }
    };
    let (residual, misfit) = match &expectation.measurement {
        Measurement::Custom(_) => return None,
        Measurement::Identity => {
            let residual = standardise(mean.clone(), observed, &expectation.deviations);
            let misfit = in_image(&residual, std, &expectation, [0; 3], None);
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
                expectation.set_aside.iter_mut().for_each(|datum| datum.index = lattice.datum_of(datum.index));
            }
            let residual = standardise(prediction, observed, &expectation.deviations);
            let at_data = lattice.map(|lattice| lattice.gather(std));
            let rim = [rim[0], rim[1].div_ceil(factor), rim[2].div_ceil(factor)];
            let misfit = in_image(
                &residual,
                at_data.as_ref().unwrap_or(std),
                &expectation,
                rim,
                Some(&psf).filter(|_| factor == 1 && space.dimensions() == 2),
            );
            (residual, misfit)
        }
        Measurement::Linear(sensed) => {
            let prediction = Cpu::new()
                .operator(Operator::Sensed(sensed))
                .and_then(|operator| operator.apply_to(&sensed.planes(mean.values())));
            let prediction = Array::new(sensed.data.shape(), prediction.ok()?).ok()?;
            let residual = standardise(prediction, &sensed.data, &expectation.deviations);
            // Uneven gains of a scanner's detectors become rings in the image, and leave no residual.
            let is_table = matches!(*sensed.data.shape(), [_, columns] if columns > 2);
            let field = || Field::new([&sensed.data; 2], &residual, &expectation, [0; 3], &assumptions);
            let stripes = || is_table.then(|| marks::stripes(&field())).flatten();
            let misfit = linear::misfit(&residual, sensed, &assumptions).or_else(stripes);
            (residual, misfit)
        }
        Measurement::Design { design, .. } => {
            let rows = Rows::new(design, [mean, std], observed, &mut expectation.deviations, &assumptions);
            (rows.residual_map(), rows.misfit(&assumptions))
        }
    };
    let warning = misfit.map(|misfit| advice::warning(misfit, &assumptions));
    posterior.summary.model_fits = Some(warning.is_none());
    posterior.summary.noise_at_floor = expectation.at_floor;
    posterior.noise = Some(expectation.deviations);
    posterior.residual = Some(residual);
    posterior.set_aside = expectation.set_aside;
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
