//! The mean as the blur shows it.
//!
//! The maps lack the margin that the blur brings in from beyond the edges. So along them, it is fitted to the data.

use std::ops::Range;

use crate::api::failure::Result;
use crate::backend::cpu::device::Cpu;
use crate::backend::device::Device;
use crate::backend::operator::{LinearOp, Operator, normaliser};
use crate::model::basis::Basis;
use crate::model::basis::axial::Axial;
use crate::model::forward::blur::{self, Blur};
use crate::model::grid::wrap;
use crate::model::space::{self, PerAxis, Space};
use crate::numerics::iterate::{ConjugateGradients, Factor};
use crate::{Array, Boundary, Psf, Summary};

/// The side of the pieces in which an image is blurred, unless the PSF is larger still.
const PIECE: usize = 480;
const PIECE_OF_A_VOLUME: usize = 128;
/// Of conjugate gradients, for each piece of the margin.
const MOST_STEPS: usize = 25;
/// The mean square of the residuals at which the margin explains the data about as well as a posterior mean does.
const GOOD_FIT: f32 = 0.9;
/// The rim ends where no more than this share of the PSF lies beyond the edge.
const NEGLIGIBLE_MASS: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Edges {
    Joined,
    /// Periodic, but with unobserved padding between them.
    Padded,
    Open,
}

impl Edges {
    pub fn new(summary: &Summary, space: &Space) -> Self {
        let aspect = summary.voxel.map_or(1.0, |[depth, height, width]| depth / (height * width).sqrt());
        let axial = |&name| Axial::beside(Basis::named(name, summary.levels), space.sides[0], aspect).block;
        let blocks = [summary.bases.iter().map(axial).max().unwrap_or(1), 1 << summary.levels, 1 << summary.levels];
        let is_whole = |(&side, block): (&usize, usize)| side == 1 || side.is_multiple_of(block);
        match summary.settings.boundary {
            Boundary::Periodic if space.sides.iter().zip(blocks).all(is_whole) => Self::Joined,
            Boundary::Periodic => Self::Padded,
            Boundary::Unknown => Self::Open,
        }
    }

    /// How far from each edge the residuals depend on the fit of the margin.
    ///
    /// The PSF of a volume may span all of it. Its rim then ends at a quarter of each side, so that some data are tested.
    pub fn rim(self, psf: &Psf, space: &Space) -> PerAxis {
        let most = |axis: usize| if space.is_volume() { space.sides[axis] / 4 } else { usize::MAX };
        match self {
            Self::Joined => [0; 3],
            Self::Padded | Self::Open => [0, 1, 2].map(|axis| effective_reach(psf, axis).min(most(axis))),
        }
    }
}

/// How far all but a negligible part of a PSF reaches along one axis.
fn effective_reach(psf: &Psf, axis: usize) -> usize {
    let mut masses = vec![0.0; psf.sides()[axis] / 2 + 1];
    psf.voxels().for_each(|(place, weight)| masses[place[axis].unsigned_abs()] += weight.abs());
    (0..masses.len()).find(|&reach| masses[reach + 1..].iter().sum::<f64>() <= NEGLIGIBLE_MASS).unwrap_or(0)
}

pub(super) fn predict(mean: &Array, psf: &Psf, edges: Edges, observed: &Array, deviations: &Array) -> Result<Array> {
    let space = Space::of_image(mean.shape());
    let reach = blur::reach(psf);
    let host = Cpu::new();
    let mut prediction = Array::zeros(mean.shape());
    let extend = |place: PerAxis<isize>| {
        [0, 1, 2].map(|axis| match edges {
            Edges::Joined | Edges::Padded => wrap(place[axis], space.sides[axis]),
            Edges::Open => place[axis].clamp(0, space.sides[axis] as isize - 1) as usize,
        })
    };
    let is_within = |place: PerAxis<isize>, spans: &PerAxis<Range<usize>>| {
        (0..3).all(|axis| spans[axis].contains(&(place[axis] as usize)))
    };
    let (cuts, whole) = ([0, 1, 2].map(|axis| pieces(&space, axis, reach[axis])), space.whole().spans);
    for piece in space::places(cuts.each_ref().map(|cut| 0..cut.len())) {
        let piece = [0, 1, 2].map(|axis| cuts[axis][piece[axis]].clone());
        // A periodic blur of the piece with all that it sees.
        let sides = [0, 1, 2].map(|axis| blur::fast_side(piece[axis].len() + 2 * reach[axis]));
        let window = host.operator(Operator::Blur(&Blur::new(psf.clone(), sides)))?;
        let in_image =
            |at: PerAxis| [0, 1, 2].map(|axis| (piece[axis].start + at[axis]) as isize - reach[axis] as isize);
        let places = || space::places(sides.map(|side| 0..side)).map(in_image);
        let margin: Vec<f32> = places().map(|place| f32::from(!is_within(place, &whole))).collect();
        let is_rim =
            (0..3).any(|axis| piece[axis].start < reach[axis] || piece[axis].end + reach[axis] > whole[axis].end);
        for channel in 0..space.channels {
            let index = |place| space.index(extend(place)) + channel;
            // The slots of the window that this piece predicts, each with its index in the maps.
            let own = places().enumerate().filter(|&(_, place)| is_within(place, &piece));
            let own: Vec<(usize, usize)> = own.map(|(slot, place)| (slot, index(place))).collect();
            let scaled = Scaled::new(places().map(|place| mean.values()[index(place)]).collect());
            let mut blurred = window.apply_to(&scaled.values)?;
            if is_rim && edges != Edges::Joined {
                let data = own.iter().filter_map(|&(slot, at)| {
                    let deviation = f64::from(deviations.values()[at]);
                    let (value, weight) = (scaled.inward(observed.values()[at]), (scaled.unit / deviation) as f32);
                    (value * weight).is_finite().then_some(Datum { slot, value, weight })
                });
                blurred = fit_margin(&*window, &margin, &data.collect::<Vec<_>>(), &blurred)?;
            }
            own.iter().for_each(|&(slot, at)| prediction.values_mut()[at] = scaled.outward(blurred[slot]));
        }
    }
    Ok(prediction)
}

/// Cuts an axis into its two rims and the pieces between. In a volume the windows of all the rims would take too long.
fn pieces(space: &Space, axis: usize, reach: usize) -> Vec<Range<usize>> {
    let side = space.sides[axis];
    let (start, end) = if side > 2 * reach && !space.is_volume() { (reach, side - reach) } else { (0, side) };
    let step = if space.is_volume() { PIECE_OF_A_VOLUME } else { PIECE }.max(4 * reach);
    let inner = (start..end).step_by(step).map(|first| first..end.min(first + step));
    std::iter::once(0..start).chain(inner).chain(std::iter::once(end..side)).filter(|piece| !piece.is_empty()).collect()
}

/// Values brought near 1 about 0, so that a transform in single precision neither overflows nor loses the noise.
struct Scaled {
    values: Vec<f32>,
    centre: f64,
    unit: f64,
}

impl Scaled {
    fn new(values: Vec<f32>) -> Self {
        let centre = values.iter().map(|&value| f64::from(value)).sum::<f64>() / values.len() as f64;
        let reach = values.iter().fold(0.0, |most: f64, &value| most.max((f64::from(value) - centre).abs()));
        let empty = Self { values: Vec::new(), centre, unit: if reach > 0.0 { reach } else { 1.0 } };
        Self { values: values.into_iter().map(|value| empty.inward(value)).collect(), ..empty }
    }

    fn inward(&self, value: f32) -> f32 {
        ((f64::from(value) - self.centre) / self.unit) as f32
    }

    fn outward(&self, value: f32) -> f32 {
        (f64::from(value) * self.unit + self.centre) as f32
    }
}

struct Datum {
    slot: usize,
    value: f32,
    /// The inverse of its deviation.
    weight: f32,
}

/// The `blurred` window once its `margin`, where that is 1, has been changed to explain the `data`.
fn fit_margin(window: &dyn LinearOp, margin: &[f32], data: &[Datum], blurred: &[f32]) -> Result<Vec<f32>> {
    let arrays = window.arrays();
    let scale =
        normaliser(data.iter().fold(f64::MIN_POSITIVE, |most, datum| most.max(f64::from(datum.weight).powi(2))));
    let [mut weights, mut residuals] = [(); 2].map(|()| vec![0.0; blurred.len()]);
    for &Datum { slot, value, weight } in data {
        weights[slot] = scale * weight * weight;
        residuals[slot] = weights[slot] * (value - blurred[slot]);
    }
    let [margin, weights, residuals, blurred] =
        [margin, &weights, &residuals, blurred].map(|values| arrays.upload(&[values]));
    let (margin, weights, mut residuals, mut blurred) = (margin?, weights?, residuals?, blurred?);
    let (mut pull, mut change) = (arrays.zeros_like(&margin)?, arrays.zeros_like(&margin)?);
    window.adjoint(&residuals, &mut pull)?;
    arrays.multiply(&mut pull, &margin)?;
    let mut solver = ConjugateGradients::start(arrays, pull, 0.0)?;
    for _ in 0..MOST_STEPS {
        let prediction = arrays.download(&blurred)?;
        let square = |datum: &Datum| f64::from((datum.value - prediction[datum.slot]) * datum.weight).powi(2);
        if data.iter().map(square).sum::<f64>() <= f64::from(GOOD_FIT) * data.len() as f64 {
            return Ok(prediction);
        }
        solver.step(|direction, out| {
            window.apply(direction, &mut change)?;
            arrays.combine(&mut residuals, Factor::Constant(0.0), Factor::Constant(1.0), &change)?;
            arrays.multiply(&mut residuals, &weights)?;
            window.adjoint(&residuals, out)?;
            arrays.multiply(out, &margin)
        })?;
        arrays.combine(&mut blurred, Factor::Constant(1.0), Factor::Each(1.0, &solver.length), &change)?;
    }
    arrays.download(&blurred)
}
