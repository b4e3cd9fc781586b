//! The sections about the noise: its profile in a checkpoint, and the expectation in a share.

use std::sync::Arc;

use super::archive::{Reader, Writer};
use super::records::v4;
use crate::api::failure::Result;
use crate::api::problem::Measurement;
use crate::model::expectation::Expectation;
use crate::model::noise::curve::{Camera, Curve};
use crate::model::noise::profile::{NoiseProfile, Role};
use crate::model::noise::spectrum::Spectrum;
use crate::model::space::Space;
use crate::{Array, Defect, Problem, Psf, SetAside};

/// A role is stored as its place here.
const ROLES: [Role; 9] = [
    Role::Plain,
    Role::Aside(Defect::Spike),
    Role::Border,
    Role::LowerBound,
    Role::Clipped,
    Role::Aside(Defect::Fill),
    Role::Aside(Defect::Line),
    Role::Aside(Defect::Flagged),
    Role::Rectified,
];

impl Writer<'_> {
    pub fn profile(&mut self, profile: &NoiseProfile) -> std::io::Result<()> {
        let NoiseProfile {
            deviations,
            curves,
            camera,
            is_counted,
            spectrum,
            roles,
            ceiling,
            is_grey,
            at_floor,
            excess,
            // These are in the section of the prior.
            loosened: _,
            is_mosaic: _,
            origin: _,
            corrections: _,
        } = profile.clone();
        let stored = |Curve { knots, slope }| v4::Curve { knots, slope };
        self.json(&v4::Instrument {
            curves: curves.map(|curves| curves.into_iter().map(stored).collect()),
            camera: camera.map(|Camera { gain, offset, read_noise }| [gain, offset, read_noise]),
            spectrum: spectrum.map(|spectrum| spectrum.channels),
            is_counted,
            ceiling,
            is_grey,
            at_floor,
        })?;
        self.json(&excess)?;
        self.array(deviations.as_deref())?;
        self.generated(roles.len(), |index| ROLES.iter().take_while(|role| **role != roles[index]).count() as u8)
    }

    pub fn expectation(&mut self, expectation: Option<&Expectation>) -> std::io::Result<()> {
        let Some(expectation) = expectation else { return self.json(&None::<v4::Expectation>) };
        let Expectation { is_varying, at_floor, gain, full_scale, .. } = *expectation;
        let (operator, array) = match &expectation.measurement {
            Measurement::Identity | Measurement::Custom(_) => (v4::Operator::Identity, None),
            Measurement::Blur(psf) => (v4::Operator::Blur, Some(Arc::new(psf.to_array()))),
            Measurement::Design { design, .. } => (v4::Operator::Design, Some(design.clone())),
            Measurement::Linear(sensed) => (
                sensed.views().map_or(v4::Operator::Linear, |_| v4::Operator::Views),
                Some(Arc::new(sensed.data.clone())),
            ),
        };
        let spectrum = expectation.spectrum.clone().map(|spectrum| spectrum.channels);
        let set_aside = expectation.set_aside.iter().map(|datum| (datum.index, datum.cause)).collect();
        self.json(&v4::Expectation { operator, spectrum, is_varying, at_floor, gain, full_scale, set_aside })?;
        self.array(array.as_deref())?;
        self.array(Some(&expectation.deviations))?;
        self.slice(&expectation.noiseless)?;
        if let Measurement::Linear(sensed) = &expectation.measurement { self.matrix(sensed) } else { Ok(()) }
    }
}

impl Reader {
    /// Of this `problem`.
    pub fn profile(&mut self, problem: &Problem) -> Result<NoiseProfile> {
        let v4::Instrument { curves, camera, is_counted, spectrum, ceiling, is_grey, at_floor } = self.json()?;
        let excess: Option<f64> = if self.version >= 5 { self.json()? } else { None };
        self.expect(excess.is_none_or(|excess| (1.0..1e12).contains(&excess)))?;
        let deviations = self.array()?.map(Arc::new);
        let roles: Option<Vec<Role>> = self.vector::<u8>()?.iter().map(|&at| ROLES.get(at as usize).copied()).collect();
        let roles = Arc::new(roles.ok_or_else(|| self.inconsistent())?);
        let space = Space::of_image(problem.shape());
        let space = if is_grey { Space { channels: 1, ..space } } else { space };
        self.expect(
            [0, space.values()].contains(&roles.len())
                && deviations.iter().all(|deviations| deviations.values().len() == space.values())
                && spectrum.iter().all(|channels| channels.len() == space.channels)
                && curves.iter().all(|all| all.len() == space.channels && all.iter().all(|one| !one.knots.is_empty())),
        )?;
        let curve = |v4::Curve { knots, slope }| Curve { knots, slope };
        Ok(NoiseProfile {
            deviations,
            curves: curves.map(|curves| curves.into_iter().map(curve).collect()),
            camera: camera.map(|[gain, offset, read_noise]| Camera { gain, offset, read_noise }),
            spectrum: spectrum.map(|channels| Spectrum { channels }),
            roles,
            is_counted,
            ceiling,
            is_grey,
            at_floor,
            excess,
            ..NoiseProfile::default()
        })
    }

    pub fn expectation(&mut self, observed: Option<&Array>) -> Result<Option<Expectation>> {
        let Some(v4::Expectation { operator, spectrum, is_varying, at_floor, gain, full_scale, set_aside }) =
            self.json()?
        else {
            return Ok(None);
        };
        let (array, deviations, noiseless) = (self.array()?, self.array()?, self.vector::<u32>()?);
        let Some((observed, deviations)) = observed.zip(deviations) else { return Err(self.inconsistent()) };
        let is_inside = |index: &u32| (*index as usize) < observed.values().len();
        let data = array
            .as_ref()
            .filter(|_| matches!(operator, v4::Operator::Linear | v4::Operator::Views))
            .unwrap_or(observed);
        self.expect(deviations.shape() == data.shape() && noiseless.iter().all(is_inside))?;
        self.expect(spectrum.iter().all(|channels| channels.len() == Space::of_image(observed.shape()).channels))?;
        self.expect(set_aside.iter().all(|(index, _)| *index < observed.values().len()))?;
        let set_aside = set_aside.into_iter().map(|(index, cause)| SetAside { index, cause }).collect();
        let measurement = match (operator, array) {
            (v4::Operator::Identity, _) => Measurement::Identity,
            (v4::Operator::Blur, Some(kernel)) => Measurement::Blur(Psf::new(&kernel)?),
            (v4::Operator::Design, Some(design)) => Problem::regress(design, observed.clone())?.measurement,
            (v4::Operator::Linear, Some(data)) => self.matrix(data, observed.shape())?,
            (v4::Operator::Views, Some(data)) => self.views(data, observed.shape())?,
            (v4::Operator::Blur | v4::Operator::Design | v4::Operator::Linear | v4::Operator::Views, None) => {
                return Err(self.inconsistent());
            }
        };
        let spectrum = spectrum.map(|channels| Spectrum { channels });
        Ok(Some(Expectation {
            measurement,
            deviations,
            noiseless,
            set_aside,
            spectrum,
            is_varying,
            at_floor,
            gain,
            full_scale,
        }))
    }
}
