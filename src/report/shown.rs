//! The flat maps that the pictures show: those of an image as they are, or the middle slice of a volume.

use std::borrow::Cow;
use std::sync::Arc;

use super::view::is_reconstruction;
use crate::api::failure::ensure;
use crate::api::shape::{self, is_volume};
use crate::model::lattice::Lattice;
use crate::{Array, Posterior, Result};

pub(super) struct Shown<'a> {
    pub whole: &'a Posterior,
    /// With the data on the grid of the maps.
    pub flat: Cow<'a, Posterior>,
}

impl<'a> Shown<'a> {
    pub fn of(whole: &'a Posterior) -> Result<Self> {
        check_shapes(whole)?;
        let sides = whole.mean.shape();
        let mut flat = if is_volume(sides) { Cow::Owned(slice_of(whole, sides[0] / 2)?) } else { Cow::Borrowed(whole) };
        let factor = shape::upscale(flat.mean.shape(), flat.observed.shape()).unwrap_or(1);
        if let Some(lattice) = Lattice::new(flat.mean.shape(), factor) {
            let flat = flat.to_mut();
            flat.observed = Arc::new(lattice.enlarge(&flat.observed));
            flat.noise.iter_mut().chain(&mut flat.residual).for_each(|map| *map = lattice.enlarge(map));
        }
        if shape::is_colour(sides) && flat.observed.values().chunks(3).all(|pixel| pixel.iter().any(|own| own.is_nan()))
        {
            // A mosaic is drawn as the grey image that its file is.
            for pixel in Arc::make_mut(&mut flat.to_mut().observed).values_mut().chunks_mut(3) {
                pixel.fill(pixel.iter().copied().fold(f32::NAN, f32::max));
            }
        }
        Ok(Self { whole, flat })
    }

    /// The number of slices, if it is a volume.
    pub fn depth(&self) -> Option<usize> {
        Some(self.whole.mean.shape()).filter(|sides| is_volume(sides)).map(|sides| sides[0])
    }

    pub fn note(&self) -> Option<String> {
        self.depth().map(|depth| format!("Slice {} of 0 to {}.", depth / 2, depth - 1))
    }
}

fn slice_of(whole: &Posterior, slice: usize) -> Result<Posterior> {
    let sides = whole.mean.shape();
    // Any axes before those of the volume stay.
    let of = |map: &Array| match map.shape().split_last_chunk() {
        Some((outer, &[depth, height, width])) if depth == sides[0] && height * width > 0 => {
            let slices = map.values().chunks(height * width).skip(slice).step_by(depth);
            Array::new(&[outer, &[height, width]].concat(), slices.flatten().copied().collect())
        }
        _ => Ok(map.clone()),
    };
    let if_any = |map: &Option<Array>| map.as_ref().map(of).transpose();
    Ok(Posterior {
        mean: of(&whole.mean)?,
        std: of(&whole.std)?,
        quantiles: whole.quantiles.iter().map(|(share, map)| Ok((*share, of(map)?))).collect::<Result<_>>()?,
        mode: of(&whole.mode)?,
        prior: if_any(&whole.prior)?,
        ess: of(&whole.ess)?,
        rhat: of(&whole.rhat)?,
        observed: Arc::new(of(&whole.observed)?),
        noise: if_any(&whole.noise)?,
        residual: if_any(&whole.residual)?,
        draws: if_any(&whole.draws)?,
        traces: Vec::new(),
        regions: Vec::new(),
        contrasts: Vec::new(),
        sources: Vec::new(),
        psf: None,
        complex: None,
        coils: None,
        set_aside: Vec::new(),
        summary: whole.summary.clone(),
    })
}

/// The fields of a [`Posterior`] are open to change.
fn check_shapes(posterior: &Posterior) -> Result<()> {
    let shape = posterior.mean.shape();
    let (low, high) = posterior.interval();
    let drawable = (matches!(shape, [_] | [_, _] | [_, _, 1 | 3]) || is_volume(shape)) && !shape.contains(&0);
    ensure!(drawable, Data, "cannot draw maps of shape {shape:?}");
    for map in [&posterior.std, &posterior.mode, &posterior.ess, &posterior.rhat, low, high]
        .into_iter()
        .chain(&posterior.prior)
    {
        ensure!(map.shape() == shape, Data, "cannot draw a map of shape {:?} with a mean of {shape:?}", map.shape());
    }
    let data = posterior.noise.as_ref().filter(|_| is_reconstruction(posterior)).unwrap_or(&posterior.observed).shape();
    for shape in posterior.noise.iter().chain(&posterior.residual).map(Array::shape) {
        ensure!(shape == data, Data, "cannot draw residuals or noise of shape {shape:?} with data of {data:?}");
    }
    Ok(())
}
