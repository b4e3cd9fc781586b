//! From an image and its noise to the prior of its points, if it is a field of them.

use std::sync::Arc;

use super::field;
use super::scene::{Finding, Scene, StarMaps};
use crate::api::failure::Result;
use crate::model::noise::profile::{NoiseProfile, Role};
use crate::model::noise::weights;
use crate::model::prior::points::{PointPrior, Points, Stars};
use crate::model::space::Space;
use crate::{Array, Boundary, Psf};

/// `sigma` is the noise of the `observed` image, unless the instrument has more to say.
pub(crate) fn search(
    observed: &Arc<Array>,
    psf: &Psf,
    (profile, sigma): (&NoiseProfile, f64),
    boundary: Boundary,
) -> Result<Points> {
    let space = Space::of_image(observed.shape());
    let mut data = profile.usable(observed, true);
    let is_saturated = |index: &usize| matches!(profile.roles[*index], Role::LowerBound | Role::Clipped);
    for index in (0..profile.roles.len()).filter(is_saturated) {
        Arc::make_mut(&mut data).values_mut()[index] = f32::NAN;
    }
    // The fit squares its data, which single precision allows only in a unit near the noise.
    let unit = weights::typical_deviation(profile, data.values(), sigma).log2().round().exp2();
    let scaled: Vec<f32> = data.values().iter().map(|&value| (f64::from(value) / unit) as f32).collect();
    let variance = |index: usize| {
        let deviation = profile.deviations.as_ref().map_or(sigma, |own| own.values()[index].into());
        ((deviation / unit).powi(2) * profile.inflation()) as f32
    };
    let is_periodic = boundary == Boundary::Periodic;
    let field = match field::find(&Scene { data: &scaled, space, psf, variance: &variance, is_periodic }) {
        Finding::Field(field) => field,
        Finding::Mixed(count, StarMaps { points, light, misfits, doubts }) => {
            let rest = data.values().iter().zip(light).map(|(&datum, light)| (f64::from(datum) - light * unit) as f32);
            let deviations =
                |variances: Vec<f64>| variances.into_iter().map(|own| (own.sqrt() * unit) as f32).collect();
            let stars = Stars {
                rest: Array::new(data.shape(), rest.collect())?,
                points: points.into_iter().map(|flux| (flux * unit) as f32).collect(),
                misfits: deviations(misfits),
                doubts: deviations(doubts),
            };
            return Ok(Points { prior: None, strays: count, stars: Some(Arc::new(stars)) });
        }
        Finding::None => return Ok(Points::default()),
    };
    let [_, height, width] = [0, 1, 2].map(|axis| space.sides[axis] + 2 * field.margin[axis]);
    let map = |values: &[f32]| {
        let values = values.iter().map(|&value| (f64::from(value) * unit) as f32).collect();
        Array::new(&[height, width, space.channels], values).map(Arc::new)
    };
    let start: Vec<f32> = field.background.iter().zip(&field.points).map(|(sky, point)| sky + point).collect();
    let (background, scales) = (map(&field.background)?, map(&field.scales)?);
    let prior = PointPrior { background, scales, start: map(&start)?, margin: field.margin };
    Ok(Points { prior: Some(prior), ..Points::default() })
}
