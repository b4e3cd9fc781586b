//! One round of the guide, on any operator and back end: a step towards the data, and then the denoiser.

use super::recipe::{Round, STEP_IN_PILOT};
use crate::api::failure::Result;
use crate::backend::array::{Arrays, DeviceArray, Pilot};
use crate::backend::operator::{LinearOp, TOLERANCE};
use crate::model::matching::Matching;
use crate::model::space::PerAxis;
use crate::numerics::iterate::ConjugateGradients;
use crate::numerics::iterate::Factor::Constant;

/// Of conjugate gradients in one step towards the data.
const MOST_ITERATIONS: usize = 12;

/// What is known of an image and its data. Each array has one vector for each channel.
pub(super) struct Evidence {
    pub sides: PerAxis,
    pub data: DeviceArray,
    /// Their precisions, scaled so that a typical eigenvalue of `Aᵀ weights A` is 1, and the largest this.
    pub weights: DeviceArray,
    pub norm_squared: f32,
    /// The least that a residual counts as, and then the least that its negative does, at a level of 1.
    pub limits: Option<[DeviceArray; 2]>,
    /// The deviation of the noise round each pixel, over a typical one.
    pub deviations: DeviceArray,
    /// The variance of that noise in the channels of the denoiser, which are those of the colour basis if it `mixes_colours`.
    pub variances: DeviceArray,
    pub mixes_colours: bool,
    /// The least value of each pixel.
    pub floors: Option<DeviceArray>,
    pub sharpening: Option<Sharpening>,
}

/// Makes the steps under a blur multiplicative, as those of Richardson-Lucy are. A pixel then moves as freely as it has
/// light above the floor, over that of the blurred image, and over its sensitivity.
pub(super) struct Sharpening {
    /// Light counts from so many `deviations` below the floor.
    pub pedestal: f32,
    /// The share of each pixel's light that lands on data.
    pub sensitivities: DeviceArray,
}

pub(super) struct Estimator<'a> {
    operator: &'a dyn LinearOp,
    pub evidence: Evidence,
    pub image: DeviceArray,
    /// The image of the round before.
    pub last: DeviceArray,
    pilot: DeviceArray,
    residuals: DeviceArray,
    /// How freely each pixel moves.
    metric: DeviceArray,
    solver: ConjugateGradients<'a, dyn Arrays + 'a>,
    /// Those of a stage.
    groups: Option<(usize, Matching, DeviceArray)>,
}

impl<'a> Estimator<'a> {
    pub fn new(operator: &'a dyn LinearOp, evidence: Evidence, start: DeviceArray) -> Result<Self> {
        let arrays = operator.arrays();
        let zeros = || arrays.zeros_like(&start);
        Ok(Self {
            operator,
            last: zeros()?,
            pilot: zeros()?,
            metric: zeros()?,
            residuals: arrays.zeros_like(&evidence.data)?,
            solver: ConjugateGradients::start(arrays, zeros()?, TOLERANCE)?,
            groups: None,
            evidence,
            image: start,
        })
    }

    /// Adds the momentum, and then the move `d` that minimises the misfit plus `stiffness |d / metric|²`.
    pub fn step_towards_data(&mut self, round: &Round) -> Result<()> {
        let Self { operator, evidence, image, last, pilot, residuals, metric, solver, .. } = self;
        let (arrays, Evidence { data, weights, deviations, .. }) = (operator.arrays(), &*evidence);
        arrays.combine(last, Constant(-round.momentum), Constant(1.0 + round.momentum), image)?;
        std::mem::swap(image, last);
        evidence.floors.iter().try_for_each(|floors| arrays.raise(image, floors))?;

        operator.apply(image, residuals)?;
        arrays.copy(metric, deviations)?;
        if let Some((floors, Sharpening { pedestal, sensitivities })) =
            evidence.floors.as_ref().zip(evidence.sharpening.as_ref())
        {
            for (light, of) in [(&mut *pilot, &*image), (&mut solver.x, &*residuals)] {
                arrays.copy(light, of)?;
                arrays.raise(light, floors)?;
                arrays.combine(light, Constant(1.0), Constant(-1.0), floors)?;
                arrays.combine(light, Constant(1.0), Constant(*pedestal), deviations)?;
            }
            arrays.multiply(&mut solver.x, sensitivities)?;
            arrays.multiply_by_root(metric, pilot, &solver.x)?;
        }
        arrays.combine(residuals, Constant(-1.0), Constant(1.0), data)?;
        if let Some(limits) = &evidence.limits {
            // While the level is high, so are the residuals of sound data.
            let widening = round.level.max(1.0);
            for (limits, factor) in limits.iter().zip([widening.recip(), -1.0]) {
                arrays.combine(residuals, Constant(factor), Constant(0.0), data)?;
                arrays.raise(residuals, limits)?;
            }
            arrays.combine(residuals, Constant(-widening), Constant(0.0), data)?;
        }
        arrays.multiply(residuals, weights)?;
        solver.restart(TOLERANCE, |pull| {
            operator.adjoint(residuals, pull).and_then(|()| arrays.multiply(pull, metric))
        })?;
        // The error of conjugate gradients falls by e³ in one and a half roots of the condition number.
        let iterations = (1.5 * (1.0 + evidence.norm_squared / round.stiffness).sqrt()).ceil() as usize;
        for _ in 0..iterations.min(MOST_ITERATIONS) {
            let has_converged = solver.step(|standard, out| {
                arrays.copy(pilot, standard)?;
                arrays.multiply(pilot, metric)?;
                operator.normal(weights, pilot, residuals, out)?;
                arrays.multiply(out, metric)?;
                arrays.combine(out, Constant(1.0), Constant(round.stiffness), standard)
            })?;
            if has_converged {
                break;
            }
        }
        arrays.multiply(&mut solver.x, metric)?;
        arrays.copy(pilot, image)?;
        arrays.combine(pilot, Constant(1.0), Constant(STEP_IN_PILOT), &solver.x)?;
        arrays.combine(image, Constant(1.0), Constant(1.0), &solver.x)
    }

    /// After that step.
    pub fn denoise(&mut self, round: &Round) -> Result<()> {
        let Self { operator, evidence, image, pilot, groups, .. } = self;
        let arrays = operator.arrays();
        if evidence.mixes_colours {
            arrays.rotate(image, false)?;
            arrays.rotate(pilot, false)?;
        }
        let pilot = Pilot { image: pilot, noise: round.level.powi(2), variances: &evidence.variances };
        let (_, matching, groups) = match groups.take().filter(|(stage, ..)| *stage == round.stage) {
            Some(known) => groups.insert(known),
            None => {
                let matching = Matching::new(evidence.sides, round.patch, round.stage);
                groups.insert((round.stage, matching, arrays.match_patches(&matching, pilot)?))
            }
        };
        arrays.shrink_patches(matching, groups, pilot, image)?;
        if evidence.mixes_colours {
            arrays.rotate(image, true)?;
        }
        evidence.floors.iter().try_for_each(|floors| arrays.raise(image, floors))
    }
}
