//! What the model expects of the data, against which a result is checked.

use super::noise::Noise;
use super::noise::profile::Role;
use super::noise::spectrum::Spectrum;
use super::target::{Data, Target};
use crate::api::problem::Measurement;
use crate::api::views::Views;
use crate::{Array, Problem, SetAside};

#[derive(Clone)]
pub(crate) struct Expectation {
    /// As the user gave it.
    pub measurement: Measurement,
    /// The noise deviation of each datum, in the user's units. NaN in the holes and for data that were set aside.
    pub deviations: Array,
    /// The indices of the data that say nothing of the noise: saturated or rectified ones, and a constant border.
    pub noiseless: Vec<u32>,
    pub set_aside: Vec<SetAside>,
    /// Unless the noise is white.
    pub spectrum: Option<Spectrum>,
    /// Whether the deviation depends on the signal, or was given for each datum.
    pub is_varying: bool,
    /// The data looked cleaner than they can be known to be, so the deviation is a floor and not an estimate.
    pub at_floor: bool,
    /// The step from one photon to the next in the user's units, if the noise is that of counts.
    pub gain: Option<f64>,
    /// The camera's counts that a value of 1 stands for.
    pub full_scale: f64,
}

impl Expectation {
    /// Those of the data, if each datum lies on a value of maps with this `shape`.
    pub fn deviations_on(&self, shape: &[usize]) -> Option<&[f32]> {
        let is_an_image = matches!(self.measurement, Measurement::Identity | Measurement::Blur(_));
        (is_an_image && self.deviations.shape() == shape).then(|| self.deviations.values())
    }

    /// Those of the instrument, if it has any.
    pub fn views(&self) -> Option<&Views> {
        if let Measurement::Linear(sensed) = &self.measurement { sensed.views() } else { None }
    }

    /// `None` for a custom likelihood, which keeps its data to itself.
    pub fn new(problem: &Problem, target: &Target) -> Option<Self> {
        let Noise { sigma, weights, .. } = &target.noise;
        let profile = &weights.profile;
        let mut deviations = match (&problem.measurement, &target.data) {
            (Measurement::Custom(_), _) => return None,
            (Measurement::Linear(sensed), _) => sensed.data.clone(),
            (_, Data::OnGrid(usable)) => (**usable).clone(),
            (_, Data::Listed(_)) => (*problem.observed).clone(),
        };
        for (index, value) in deviations.values_mut().iter_mut().enumerate().filter(|(_, value)| !value.is_nan()) {
            *value = profile.deviations.as_ref().map_or(*sigma as f32, |own| own.values()[index]);
        }
        if let Measurement::Linear(sensed) = &problem.measurement {
            deviations.values_mut().iter_mut().enumerate().for_each(|(row, own)| *own /= sensed.weight(row).sqrt());
        }
        let is_noiseless = |&index: &u32| match profile.roles[index as usize] {
            Role::Border | Role::LowerBound | Role::Clipped | Role::Rectified => true,
            Role::Plain | Role::Aside(_) => false,
        };
        let set_aside = |(index, role): (usize, &Role)| {
            Some(SetAside { index, cause: role.defect(!target.forward.is_identity())? })
        };
        Some(Self {
            measurement: problem.measurement.clone(),
            deviations,
            noiseless: (0..profile.roles.len() as u32).filter(is_noiseless).collect(),
            set_aside: profile.roles.iter().enumerate().filter_map(set_aside).collect(),
            spectrum: profile.spectrum.clone(),
            is_varying: !weights.are_even(),
            at_floor: profile.at_floor,
            gain: profile.camera.map(|camera| camera.gain),
            full_scale: problem.full_scale,
        })
    }
}
