//! A problem like the user's, with its operator, holes and noise, whose truth is known.
//!
//! That truth is the guide at half its size, which gives it the fine detail that the guide itself lacks.

use std::sync::Arc;

use crate::api::failure::Result;
use crate::api::problem::{Hints, Measurement};
use crate::backend::cpu::device::Cpu;
use crate::backend::device::Device;
use crate::backend::operator::Operator;
use crate::fit::probes::least_squares;
use crate::model::basis::Basis;
use crate::model::build::build;
use crate::model::choices::Choices;
use crate::model::compose::Built;
use crate::model::forward::blur::{self, Blur};
use crate::model::grid::reflect;
use crate::model::guess::Guess;
use crate::model::noise::profile::NoiseProfile;
use crate::model::padding::Padding;
use crate::model::prior::points::Points;
use crate::model::space::{self, PerAxis, Region, Space};
use crate::model::target::{Data, Target};
use crate::numerics::linalg::normals;
use crate::{Array, Prior, Problem, Settings};

/// The most of a signal, an image and a volume that is rehearsed.
const WINDOWS: [PerAxis; 3] = [[1, 1, 8192], [1, 112, 112], [16, 40, 40]];
/// The window lies where about this share of the data is missing, if there is such a place.
const HOLES: f64 = 0.3;

pub(super) struct StandIn {
    pub truth: Vec<f32>,
    pub problem: Problem,
    pub settings: Settings,
    pub choices: Choices,
    /// Of a linear instrument: the data in the user's units, and their least-squares image.
    listed: Option<(Vec<f32>, Arc<Array>)>,
}

impl StandIn {
    /// For the sampled `problem`, with its `choices`, `target` and `guide`. The `settings` are those of the chains.
    pub fn new(
        device: &dyn Device,
        (problem, choices, target): (&Problem, &Choices, &Target),
        guide: &Guess,
        settings: Settings,
    ) -> Result<Self> {
        let settings = Settings { prior: Prior::Adaptive, ..settings };
        let problem = Problem { labels: None, guide: None, variance: None, hints: Hints::default(), ..problem.clone() };
        let shifts = choices.shifts[..choices.bases.len()].to_vec();
        let choices = Choices { shifts, blocks: None, points: Points::default(), ..choices.clone() };
        let Measurement::Linear(sensed) = &problem.measurement else {
            return Self::in_a_window(problem, choices, target, guide, settings);
        };
        let truth = match sensed.is_complex() {
            true => in_each_plane(guide, &target.space)?,
            false => at_half_size(guide, &target.space, target.space),
        };
        let operator = device.operator(Operator::Sensed(sensed))?;
        let mut data = operator.apply_to(&sensed.planes(&truth))?;
        let (noises, weights) = (normals(data.len(), 5), sensed.measured());
        for ((datum, noise), weight) in data.iter_mut().zip(noises).zip(weights) {
            *datum = if weight == 0.0 { f32::NAN } else { *datum + choices.sigma as f32 / weight.sqrt() * noise };
        }
        let probed =
            choices.probes.as_ref().map_or((1.0, None), |probes| (probes.gain_squared, probes.pedestal.as_ref()));
        let start = Arc::new(least_squares(&*operator, sensed, &data, probed)?);
        Ok(Self { truth, listed: Some((data, start)), problem, settings, choices })
    }

    fn in_a_window(
        problem: Problem,
        choices: Choices,
        target: &Target,
        guide: &Guess,
        settings: Settings,
    ) -> Result<Self> {
        let (window, psf) = (window(target, choices.upscale), problem.psf_in_space());
        let (space, margin) = (window.extent(), psf.as_ref().map_or([0; 3], blur::reach));
        let around = Space { sides: space.with_margin(margin).sides.map(blur::fast_side), ..space };
        let inside =
            Region { spans: [0, 1, 2].map(|axis| margin[axis]..margin[axis] + space.sides[axis]), space: around };
        let mut scene = at_half_size(guide, &target.space, around);
        let crop = |scene: &[f32]| (0..space.values()).map(|index| scene[inside.in_space(index)]).collect::<Vec<f32>>();
        let truth = crop(&scene);
        if let Some(psf) = &psf {
            let (cpu, blur) = (Cpu::new(), Blur::new(psf.clone(), around.sides));
            for channel in 0..space.channels {
                let plane: Vec<f32> = scene.iter().skip(channel).step_by(space.channels).copied().collect();
                let blurred = cpu.operator(Operator::Blur(&blur))?.apply_to(&plane)?;
                scene.iter_mut().skip(channel).step_by(space.channels).zip(blurred).for_each(|(to, from)| *to = from);
            }
        }

        // The noise is Gaussian and white, with the variance that the likelihood takes it to have.
        let (mut data, own) = (crop(&scene), &choices.profile);
        let deviation = |(index, &signal): (usize, &f32)| match &own.curves {
            Some(curves) => (curves[index % space.channels].at(signal.into()) * own.inflation()).sqrt() as f32,
            None => (target.noise.weights.variance(window.in_space(index)).sqrt() * target.units.unit) as f32,
        };
        let deviations = Array::new(&space.shape(), data.iter().enumerate().map(deviation).collect())?;
        let observed = target.image().unwrap_or_default();
        for (index, (datum, noise)) in data.iter_mut().zip(normals(space.values(), 5)).enumerate() {
            *datum = if observed[window.in_space(index)].is_nan() {
                f32::NAN
            } else {
                *datum + deviations.values()[index] * noise
            };
        }
        let profile = NoiseProfile {
            deviations: own.deviations.is_some().then(|| Arc::new(deviations)),
            ..NoiseProfile::default()
        };
        let problem = Problem { observed: Arc::new(Array::new(&space.shape(), data)?), ..problem };
        let bases: Vec<Basis> = choices.bases.iter().map(|&name| Basis::named(name, choices.levels)).collect();
        let padding = Padding::new(&problem, &settings, &profile, psf.as_ref(), &bases);
        let grid = [0, 1, 2].map(|axis| padding.side(space.sides[axis], &choices.shifts, axis));
        let choices = Choices { sigma: choices.sigma * own.inflation().sqrt(), profile, grid, ..choices };
        Ok(Self { truth, problem, settings, choices, listed: None })
    }

    pub fn build(&self) -> Result<Built> {
        let mut built = build(&self.problem, &self.settings, &self.choices)?;
        if let Some(((data, start), linear)) = self.listed.as_ref().zip(built.target.forward.linear()) {
            built.target.data = Data::Listed(linear.inward(data, built.target.units.unit));
            built.first_guess = Some(start.clone());
        }
        Ok(built)
    }
}

/// It is no larger than a block, and starts and ends at multiples of `step`.
fn window(target: &Target, step: usize) -> Region {
    let space = target.space;
    let most = target.layout.blocks.map_or(space.sides, |blocks| blocks.window_sides());
    let steps = [1, if space.dimensions() > 1 { step } else { 1 }, step];
    let sides = [0, 1, 2]
        .map(|axis| (WINDOWS[space.dimensions() - 1][axis].min(most[axis]) / steps[axis]).max(1) * steps[axis]);
    let region = |place: PerAxis| Region {
        spans: [0, 1, 2].map(|axis| {
            let first = (place[axis] * sides[axis]).min(space.sides[axis] - sides[axis]);
            first..first + sides[axis]
        }),
        space,
    };
    let with_misfit = |region: Region| {
        let holes = space::places(region.spans.clone()).filter(|&place| target.is_hole(space.index(place))).count();
        ((holes * space.channels) as f64 / region.values() as f64 - HOLES).abs()
    };
    let places = space::places([0, 1, 2].map(|axis| 0..space.sides[axis].div_ceil(sides[axis])));
    region(
        places
            .map(|place| (with_misfit(region(place)), place))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or([0; 3], |best| best.1),
    )
}

/// [`at_half_size`] for the real and the imaginary part apart.
fn in_each_plane(guide: &Guess, unknown: &Space) -> Result<Vec<f32>> {
    let space = Space::of_image(&[unknown.sides[1] / 2, unknown.sides[2]]);
    let halve = |plane: &[f32]| {
        Ok(at_half_size(&Guess::without_margin(Arc::new(Array::new(&space.shape(), plane.into())?)), &space, space))
    };
    Ok(guide.image.values().chunks(space.values()).map(halve).collect::<Result<Vec<_>>>()?.concat())
}

/// A `scene` from the `guide` of an `unknown`. Along each axis it is mirrored, or if it is long enough, two pieces are cut out.
fn at_half_size(guide: &Guess, unknown: &Space, scene: Space) -> Vec<f32> {
    let sources = [0, 1, 2].map(|axis| {
        let (half, len) = (unknown.sides[axis].div_ceil(2), scene.sides[axis]);
        let source = |at: usize| match half.checked_sub(len) {
            Some(spare) => at + spare * (1 + 2 * at / len) / 3,
            None => reflect(at as isize - ((len - half) / 2) as isize, half),
        };
        (0..len).map(source).map(|at| 2 * at..unknown.sides[axis].min(2 * at + 2)).collect::<Vec<_>>()
    });
    let mean = |index: usize| {
        let place = scene.place(index);
        let spans = [0, 1, 2].map(|axis| sources[axis][place[axis]].clone());
        let count = spans.iter().map(|span| span.len() as f32).product::<f32>();
        space::places(spans).map(|place| guide.at(unknown, unknown.index(place) + index % scene.channels) / count).sum()
    };
    (0..scene.values()).map(mean).collect()
}
