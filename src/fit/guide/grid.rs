//! The evidence of data that lie on the grid, blurred or not.

use std::sync::Arc;

use super::canvas::Canvas;
use super::estimator::{Estimator, Evidence, Sharpening};
use super::floor;
use super::recipe::Damage;
use super::rounds::{GuideFit, upload};
use super::sieve::Sieve;
use crate::api::failure::Result;
use crate::backend::operator::{LinearOp, Operator};
use crate::fit::countdown::{Countdown, Stage};
use crate::model::basis::colour::FROM_RGB;
use crate::model::blocks::Blocks;
use crate::model::forward::blur::{self, Blur};
use crate::model::guess::Guess;
use crate::model::noise::profile::Role;
use crate::model::space::{PerAxis, Space};
use crate::model::target::{Data, Target};
use crate::model::{build, fill};
use crate::{Array, Boundary, Psf, Sampler};

/// The level of the noise at a pixel is that of the data within this reach.
const NEIGHBOURHOOD: usize = 2;
/// Tiles have no blocks, so the guide cuts a larger image into its own, with this overlap.
const WIDEST_CORE: usize = 512;
const OVERLAP: usize = 32;
/// The fit takes under a third of the memory of the chains for each slot. A canvas of more slots would save little overlap.
const CANVASES_IN_A_BLOCK: usize = 3;
const LARGEST_CANVAS: usize = 1 << 23;
/// A voxel that the data see less of takes no longer steps for that.
const LEAST_SENSITIVITY: f32 = 0.03;
/// The flux of a guide is made that of the data within this reach.
const FLUX_REACH: usize = 16;
/// Stands for no limit, since shaders may have no infinities.
const UNLIMITED: f32 = -1e30;

/// What all the blocks of an image share.
struct Picture<'a> {
    observed: &'a [f32],
    start: &'a [f32],
    floors: Option<[f32; 3]>,
    mixes_colours: bool,
    /// Whether the steps are multiplicative.
    sharpens: bool,
}

impl GuideFit<'_> {
    /// Block by block, each on a canvas that holds all that the `psf` lets its data see.
    pub(super) fn on_the_grid(&self, psf: Option<&Psf>, start: &Array) -> Result<Guess> {
        let Target { space, data: Data::OnGrid(observed), units, .. } = self.target else {
            unreachable!("the data lie on the grid")
        };
        let observed = build::without_outliers(observed, self.target)?;
        let picture = self.picture(observed.values(), start.values(), psf.is_some());
        let kept = match self.settings.boundary {
            Boundary::Unknown => psf.map_or([0; 3], blur::reach),
            Boundary::Periodic => [0; 3],
        };
        let sieve = psf.filter(|_| picture.sharpens).map(Sieve::new);
        let psf = psf.map(|psf| sieve.as_ref().map_or_else(|| psf.clone(), |sieve| sieve.and(psf)));
        let wraps = self.settings.boundary == Boundary::Periodic && self.target.layout.grid == space.sides;
        let margin = psf.as_ref().filter(|_| !wraps).map_or([0; 3], blur::reach);
        let damage = match psf {
            Some(_) => Damage::Blur,
            None if self.target.forward.is_identity() && fill::has_holes(picture.observed, space) => Damage::Holes,
            None => Damage::Noise,
        };
        let rounds = self.rounds(start, damage);
        let [depth, height, width] = [0, 1, 2].map(|axis| space.sides[axis] + 2 * kept[axis]);
        let mut guide = Array::zeros(&[depth * height, width, space.channels]);
        let blocks = self.blocks(margin);
        let mut countdown =
            Countdown::start(Stage::Fit, (self.target, self.settings), [0, blocks.count()], self.control);
        for block in blocks.within(&space.whole().spans) {
            let mut sides = [0, 1, 2].map(|axis| blocks.window(block)[axis].len() + 2 * margin[axis]);
            let operator = match &psf {
                None => self.device.identity(sides.iter().product())?,
                Some(psf) => {
                    // One size for all blocks, since a GPU compiles its FFT for each.
                    sides = [0, 1, 2].map(|axis| blocks.window_sides()[axis] + 2 * margin[axis]);
                    sides = if !wraps && blur::prefers_fft(psf, sides) { sides.map(blur::fast_side) } else { sides };
                    self.operator(Operator::Blur(&Blur::new(psf.clone(), sides)))?
                }
            };
            let canvas = Canvas { sides, image: *space, window: blocks.window(block), margin };
            let mut planes = self.estimate(&*operator, self.of_canvas(&*operator, &canvas, &picture)?, &rounds)?;
            sieve.iter().for_each(|sieve| sieve.apply(&mut planes, sides));
            canvas.copy_out((&planes, units), &blocks.around(block, [0; 3]), kept, guide.values_mut());
            countdown.advance(1);
        }
        if psf.is_none() && self.target.noise.weights.profile.is_counted {
            restore_flux(guide.values_mut(), picture.observed, space);
        }
        let guide = if kept == [0; 3] { Array::new(&self.target.shape, guide.into_values())? } else { guide };
        Ok(Guess { image: Arc::new(guide), margin: kept })
    }

    fn picture<'b>(&self, observed: &'b [f32], start: &'b [f32], is_blurred: bool) -> Picture<'b> {
        let channels = self.target.space.channels;
        let of_data = |channel: usize| floor::of_data(self.target, observed, channel);
        let floors = [0, 1, 2].map(|channel| {
            let found = (is_blurred && channel < channels).then(|| of_data(channel)).flatten();
            found.into_iter().chain(self.given_floor(channel)).fold(UNLIMITED, f32::max)
        });
        let is_empty = |channel: usize| {
            let mut values = observed.iter().skip(channel).step_by(channels).filter(|value| !value.is_nan());
            values.next().is_none_or(|first| values.all(|value| value == first))
        };
        // A picture with an empty channel is a merge of dyes, which have nothing in common.
        let mixes_colours = channels == 3 && !(0..3).any(is_empty);
        let floors = (floors != [UNLIMITED; 3]).then_some(floors);
        // A blur erases most of a volume, and what restores its small bright objects is that nothing is darker than the floor.
        let sharpens =
            is_blurred && self.target.space.is_volume() && floors.is_some() && self.problem.denoiser.is_none();
        Picture { observed, start, floors, mixes_colours, sharpens }
    }

    fn blocks(&self, margin: PerAxis) -> Blocks {
        let Target { space, layout, .. } = self.target;
        let most_slots = (CANVASES_IN_A_BLOCK * self.target.slots()).min(LARGEST_CANVAS);
        let fits = |window: PerAxis| {
            let slots = space.channels * (0..3).map(|axis| window[axis] + 2 * margin[axis]).product::<usize>();
            slots <= most_slots && self.device.grid_limits(slots, Sampler::HldKinetic, 0).is_some()
        };
        let core = |side: usize| if layout.is_tiled() { side.div_ceil(side.div_ceil(WIDEST_CORE)) } else { side };
        let own = Blocks { sides: space.sides, core: space.sides.map(core), overlap: [OVERLAP; 3] };
        layout.blocks.map_or(own, |blocks| blocks.widened(4, fits))
    }

    fn of_canvas<'b>(&self, operator: &'b dyn LinearOp, canvas: &Canvas, picture: &Picture) -> Result<Estimator<'b>> {
        let (Target { space, units, noise, .. }, pixels) = (self.target, canvas.pixels());
        let (weights, Picture { observed, start, .. }) = (&noise.weights, picture);
        let paint = |value: &dyn Fn(usize) -> f32, beyond| upload(operator, canvas.paint(value, beyond), pixels);
        let of_data = |value: &dyn Fn(usize) -> f32| {
            paint(&|index| if observed[index].is_nan() { 0.0 } else { value(index) }, Some(0.0))
        };
        let precision = |index: usize| (weights.typical_variance / weights.variance(index)) as f32;

        let mut variances = canvas.paint(precision, None);
        for plane in variances.chunks_mut(pixels).filter(|_| !weights.are_even()) {
            fill::smooth(plane, &Space { sides: canvas.sides, channels: 1 }, NEIGHBOURHOOD);
            plane.iter_mut().for_each(|precision| *precision = precision.max(f32::EPSILON).recip());
        }
        let deviations = upload(operator, variances.iter().map(|variance| variance.sqrt()).collect(), pixels)?;
        let shares = weights
            .profile
            .spectrum
            .as_ref()
            .filter(|_| picture.mixes_colours)
            .map_or([1.0; 3], |spectrum| spectrum.shares());
        let of_denoiser = |slot: usize| {
            let (channel, pixel) = (slot / pixels, slot % pixels);
            let mixed =
                || (0..3).map(|colour| FROM_RGB[channel][colour].powi(2) * variances[colour * pixels + pixel]).sum();
            weights.typical_variance as f32
                * shares[channel]
                * if picture.mixes_colours { mixed() } else { variances[slot] }
        };

        let is_bound = |index: usize| weights.profile.role(index) == Role::LowerBound;
        let limit =
            |index: usize| self.huber_limit().map_or(UNLIMITED, |limit| -limit * weights.variance(index).sqrt() as f32);
        let limits = || Ok([of_data(&|index| if is_bound(index) { 0.0 } else { limit(index) })?, of_data(&limit)?]);
        let has_limits = self.huber_limit().is_some() || noise.bounds.ceiling.is_some();
        let sharpening = || -> Result<Sharpening> {
            let mut sensitivities = paint(&|_| 0.0, None)?;
            operator.adjoint(&of_data(&|_| 1.0)?, &mut sensitivities)?;
            operator.arrays().raise(&mut sensitivities, &paint(&|_| LEAST_SENSITIVITY, None)?)?;
            Ok(Sharpening { pedestal: weights.typical_variance.sqrt() as f32, sensitivities })
        };
        let evidence = Evidence {
            sides: canvas.sides,
            data: of_data(&|index| noise.datum(index, units.inward(observed[index], index % space.channels)).0)?,
            weights: of_data(&precision)?,
            norm_squared: self.target.forward.norm_squared() as f32,
            limits: has_limits.then::<Result<_>, _>(limits).transpose()?,
            deviations,
            variances: upload(operator, (0..variances.len()).map(of_denoiser).collect(), pixels)?,
            mixes_colours: picture.mixes_colours,
            sharpening: picture.sharpens.then(sharpening).transpose()?,
            floors: picture.floors.map(|floors| paint(&|index| floors[index % space.channels], None)).transpose()?,
        };
        Estimator::new(operator, evidence, paint(&|index| units.inward(start[index], index % space.channels), None)?)
    }
}

/// Weights that were estimated from few photons favour the counts that happen to be low, which costs the `guide` flux.
fn restore_flux(guide: &mut [f32], data: &[f32], space: &Space) {
    let mut lost: Vec<f32> =
        data.iter().zip(&*guide).map(|(datum, own)| if datum.is_nan() { 0.0 } else { datum - own }).collect();
    fill::smooth(&mut lost, space, FLUX_REACH);
    guide.iter_mut().zip(lost).for_each(|(own, lost)| *own += lost);
}
