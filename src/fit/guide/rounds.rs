//! Takes the rounds of the guide, whatever the data.

use super::estimator::Estimator;
use super::recipe::{Damage, Recipe, Round};
use crate::api::control::Draft;
use crate::api::failure::{Result, ensure};
use crate::backend::array::DeviceArray;
use crate::backend::device::Device;
use crate::backend::operator::{LinearOp, Operator};
use crate::model::build;
use crate::model::noise::level;
use crate::model::space::Space;
use crate::model::target::Target;
use crate::{Array, Control, Error, Event, Problem, Settings, Task};

pub(in crate::fit) struct GuideFit<'a> {
    pub device: &'a dyn Device,
    pub control: &'a Control,
    pub problem: &'a Problem,
    pub target: &'a Target,
    pub settings: &'a Settings,
}

impl<'a> GuideFit<'a> {
    pub(super) fn operator(&self, operator: Operator) -> Result<Box<dyn LinearOp + 'a>> {
        self.device.prepare_denoiser()?;
        self.device.operator(operator)
    }

    pub(super) fn go_on(&self) -> Result<()> {
        self.control.emit(&Event::Progress { stage: "fitting the prior", fraction: 0.0 });
        if self.control.is_cancelled() { Err(Error::Interrupted.into()) } else { Ok(()) }
    }

    /// In deviations of the noise.
    pub(super) fn huber_limit(&self) -> Option<f32> {
        self.target.noise.loss.expects_outliers().then_some(self.settings.huber_delta as f32)
    }

    pub(super) fn given_floor(&self, channel: usize) -> Option<f32> {
        build::floor(self.problem, self.settings).map(|floor| self.target.units.inward(floor, channel))
    }

    /// The deviation of the noise of a typical pixel, in the model's units.
    pub(super) fn deviation(&self) -> f32 {
        let gain_squared = self.target.forward.linear().map_or(1.0, |linear| linear.probes.gain_squared);
        (self.target.noise.weights.typical_variance / gain_squared).sqrt() as f32
    }

    pub(super) fn rounds(&self, start: &Array, damage: Damage) -> Vec<Round> {
        let (channels, values) = (self.target.space.channels, start.values());
        let means = build::observed_means(values, channels);
        let centred = |index: usize| f64::from(values[index] - means[index % channels]) / self.target.units.unit;
        let mut deviation =
            ((0..values.len()).map(|index| centred(index).powi(2)).sum::<f64>() / values.len() as f64).sqrt();
        // High levels carry structure into holes and undo a blur. Without those, a few bright points must not waste rounds.
        if self.problem.task == Task::Denoise {
            deviation = deviation.min(f64::from(level::bulk(values)) / 2.0 / self.target.units.unit);
        }
        Recipe::new(&self.target.space, damage, self.problem.denoiser.is_some())
            .rounds(deviation as f32 / self.deviation())
    }

    /// Takes the `rounds`. Unless the denoiser is the user's, only their result comes to the host.
    /// Once the time is out, only the last round of each stage is taken.
    pub(super) fn estimate(
        &self,
        operator: &dyn LinearOp,
        mut estimator: Estimator,
        rounds: &[Round],
    ) -> Result<Vec<f32>> {
        let (arrays, Target { space, units, .. }) = (operator.arrays(), self.target);
        let (draft, mut first) = (self.control.draft.as_deref(), 0);
        match draft.and_then(Draft::next) {
            Some((done, planes)) if done == rounds.len() => return Ok(planes),
            Some((done, both)) => {
                let (image, last) = both.split_at(both.len() / 2);
                let pixels = estimator.image.len;
                (estimator.image, estimator.last) =
                    (upload(operator, image.into(), pixels)?, upload(operator, last.into(), pixels)?);
                first = done;
            }
            None => {}
        }
        let in_time = || draft.filter(|_| !self.control.is_late());
        for (number, round) in rounds.iter().enumerate().skip(first) {
            let is_of_stage = |other: usize| rounds.get(other).is_some_and(|other| other.stage == round.stage);
            // A stage finds its own groups, so the last two images are all that it needs of those before.
            if let Some(draft) = in_time().filter(|draft| number > first && !is_of_stage(number - 1) && draft.is_due())
            {
                draft.keep(number, &[arrays.download(&estimator.image)?, arrays.download(&estimator.last)?].concat());
            }
            self.go_on()?;
            if self.control.is_late() && is_of_stage(number + 1) {
                continue;
            }
            estimator.step_towards_data(round)?;
            match &self.problem.denoiser {
                None => estimator.denoise(round)?,
                Some(denoiser) => {
                    let (planes, pixels) = (arrays.download(&estimator.image)?, estimator.image.len);
                    let value = |index: usize| {
                        units.outward(
                            planes[index % space.channels * pixels + index / space.channels].into(),
                            index % space.channels,
                        )
                    };
                    let shape = Space { sides: estimator.evidence.sides, ..*space }.shape();
                    let image = Array::new(&shape, (0..planes.len()).map(value).collect())?;
                    let clean = denoiser.apply(image, f64::from(round.level * self.deviation()) * units.unit)?;
                    let value = |slot: usize| {
                        units.inward(clean.values()[slot % pixels * space.channels + slot / pixels], slot / pixels)
                    };
                    estimator.image = upload(operator, (0..planes.len()).map(value).collect(), pixels)?;
                }
            }
        }
        let planes = arrays.download(&estimator.image)?;
        let is_finite = planes.iter().all(|value| value.is_finite());
        ensure!(is_finite, Diverged, "the fit of the adaptive prior diverged; check {SIGMA}, or use {PRIOR} l1");
        in_time().iter().for_each(|draft| draft.keep(rounds.len(), &planes));
        Ok(planes)
    }
}

/// Vectors of this `len`, one after another.
pub(super) fn upload(operator: &dyn LinearOp, values: Vec<f32>, len: usize) -> Result<DeviceArray> {
    operator.arrays().upload(&values.chunks(len).collect::<Vec<_>>())
}
