//! The sections of a fitted model, which a checkpoint and a shared model have in common.

use std::sync::Arc;

use super::archive::{Reader, Writer};
use super::records::v2::Setup;
use super::records::{migrate, v1, v4, v8};
use super::soundness;
use crate::api::failure::{Failure, Result};
use crate::api::message::Message;
use crate::api::problem::Measurement;
use crate::model::blocks::Blocks;
use crate::model::choices::Choices;
use crate::model::forward::linear::probes::Pedestal;
use crate::model::guess::Guess;
use crate::model::noise::profile::NoiseProfile;
use crate::model::prior::points::{PointPrior, Points};
use crate::model::prior::widths::Widths;
use crate::model::space::Space;
use crate::model::stored::StoredFit;
use crate::model::target::Target;
use crate::{Array, Calibration, Error, Problem};

/// A fit from a file. Only the target that is built from its choices can show whether its arrays are whole.
pub(crate) struct ReadFit {
    fit: StoredFit,
    /// The error, if they are not.
    inconsistent: Message,
}

impl ReadFit {
    pub fn choices(&self) -> &Choices {
        &self.fit.choices
    }

    pub fn for_target(&self, target: &Target) -> Result<StoredFit> {
        let is_whole = |guide: &Guess| guide.space(&target.space).values() == guide.image.values().len();
        let mut maps = self.fit.widths.iter().flat_map(|widths| [&widths.coloured, &widths.white]);
        let has_maps = self.fit.guide.iter().all(is_whole) && maps.all(|map| map.shape() == target.shape);
        match self.fit.scales.len() == target.prior.bands.count() && has_maps {
            true => Ok(self.fit.clone()),
            false => Err(Failure::new(Error::Data, self.inconsistent.clone())),
        }
    }
}

/// What the header says of a `fit`.
pub(super) fn setup(StoredFit { choices, guide, .. }: &StoredFit, defaulted: &[String]) -> Setup {
    Setup {
        defaulted: defaulted.to_vec(),
        guide_margin: guide.as_ref().map_or([0; 3], |guide| guide.margin),
        bases: choices.bases.clone(),
        shifts: choices.shifts.clone(),
        grid: choices.grid,
        tiled: choices.tiled,
    }
}

impl Writer<'_> {
    pub(super) fn fit(&mut self, StoredFit { choices, guide, widths, factors, .. }: &StoredFit) -> std::io::Result<()> {
        self.array(guide.as_ref().map(|guide| &*guide.image))?;
        self.profile(&choices.profile)?;
        self.json(&choices.points.strays)?;
        self.array(choices.points.prior.as_ref().map(|points| &*points.background))?;
        self.array(choices.points.prior.as_ref().map(|points| &*points.scales))?;
        self.json(&choices.blocks.map(|Blocks { core, overlap, .. }| v4::Blocks { core, overlap }))?;
        self.probes(choices.probes.as_deref())?;
        self.json(&choices.flattening)?;
        self.json(&factors.keys().map(|&key| key.into()).collect::<Vec<v1::PatchKey>>())?;
        self.slice(&factors.values().copied().collect::<Vec<f32>>())?;
        let numbers = widths.as_ref().map(|&Widths { factor, own, own_in_holes, power, calibration, .. }| v8::Widths {
            factor,
            own,
            own_in_holes,
            power,
            coverage: calibration.map(|found| [found.coverage_before, found.coverage_after]),
        });
        let NoiseProfile { loosened, is_mosaic, origin, ref corrections, .. } = choices.profile;
        let pedestal = choices.probes.as_ref().and_then(|probes| probes.pedestal.as_ref());
        let level = pedestal.map(|pedestal| pedestal.level);
        self.json(&v8::Prior {
            is_centred: choices.is_centred,
            loosened,
            widths: numbers,
            is_mosaic,
            magnitudes: choices.magnitudes.clone(),
            origin,
            pedestal: level,
        })?;
        origin.iter().try_for_each(|_| self.array(corrections.as_deref()))?;
        pedestal.iter().try_for_each(|pedestal| self.slice(&pedestal.of_ones))?;
        let Some(Widths { coloured, white, extended, .. }) = widths else { return Ok(()) };
        [Some(coloured), Some(white), extended.as_ref()]
            .into_iter()
            .try_for_each(|map| self.array(map.map(|map| &**map)))
    }
}

impl Reader {
    /// With what the header holds of it.
    pub(super) fn fit(
        &mut self,
        (setup, chosen, scales): (&Setup, v1::Choices, &[f64]),
        problem: &Problem,
    ) -> Result<ReadFit> {
        let guide = if self.version == 1 { None } else { self.array()?.map(Arc::new) };
        let (profile, points) = match self.version {
            ..4 => (NoiseProfile::default(), Points::default()),
            _ => (self.profile(problem)?, read_points(self, guide.as_ref(), setup)?),
        };
        let blocks: Option<v4::Blocks> = if self.version >= 4 { self.json()? } else { None };
        let mut probes = self.probes(problem)?;
        let flattening = if self.version >= 6 { self.json()? } else { migrate::FLATTENING };
        let (keys, factors): (Vec<v1::PatchKey>, Vec<f32>) =
            if self.version >= 7 { (self.json()?, self.vector()?) } else { Default::default() };
        let are_factors =
            keys.len() == factors.len() && factors.iter().all(|factor| (0.0..f32::INFINITY).contains(factor));
        let v8::Prior { is_centred, loosened, widths, is_mosaic, magnitudes, origin, pedestal } = match self.version {
            ..8 => migrate::prior_7(guide.is_some(), problem),
            _ => self.json()?,
        };
        let corrections = if origin.is_some() { self.array()?.map(Arc::new) } else { None };
        self.expect(corrections.iter().all(|map| map.values().len() == profile.roles.len()))?;
        self.expect(!is_mosaic || (profile.is_grey || problem.shape().len() == 2) && problem.upscale() == 1)?;
        let is_for_each =
            matches!(problem.measurement, Measurement::Design { .. }) && magnitudes.len() == problem.shape()[0];
        self.expect(magnitudes.is_empty() || (is_for_each && magnitudes.iter().all(|own| own.is_normal())))?;
        if let Some(level) = pedestal {
            let (Measurement::Linear(sensed), Some(probes)) = (&problem.measurement, &mut probes) else {
                return Err(self.inconsistent());
            };
            let of_ones = self.vector()?;
            self.expect(of_ones.len() == sensed.data.values().len())?;
            Arc::make_mut(probes).pedestal = Some(Pedestal { level, of_ones });
        }
        let widths = widths.map(|numbers| read_widths(self, numbers)).transpose()?;
        let extended = widths.as_ref().and_then(|widths| widths.extended.as_ref());
        self.expect(extended.is_none_or(|light| guide.as_ref().is_some_and(|guide| guide.shape() == light.shape())))?;
        self.expect((guide.is_some() || !is_centred) && (is_centred || widths.is_none()))?;
        let sides = Space::of_image(problem.shape()).sides;
        let blocks = blocks.map(|v4::Blocks { core, overlap }| Blocks { sides, core, overlap });
        self.expect(
            (0.0..=1.0).contains(&flattening) && are_factors && soundness::of_model(setup, chosen, blocks, problem),
        )?;
        let Setup { bases, shifts, grid, tiled, guide_margin: margin, .. } = setup.clone();
        let (v1::Choices { sigma, levels, .. }, upscale) = (chosen, problem.upscale());
        let fit = StoredFit {
            choices: Choices {
                sigma,
                profile: NoiseProfile { loosened, is_mosaic, origin, corrections, ..profile },
                bases,
                levels,
                shifts,
                grid,
                blocks,
                upscale,
                magnitudes,
                tiled,
                points,
                is_centred,
                probes,
                flattening,
            },
            guide: guide.map(|image| Guess { image, margin }),
            widths,
            scales: scales.to_vec(),
            factors: keys.into_iter().map(Into::into).zip(factors).collect(),
        };
        Ok(ReadFit { fit, inconsistent: self.inconsistent().message })
    }
}

fn read_widths(
    reader: &mut Reader,
    v8::Widths { factor, own, own_in_holes, power, coverage }: v8::Widths,
) -> Result<Widths> {
    let mut map = || reader.array()?.map(Arc::new).ok_or_else(|| reader.inconsistent());
    let (coloured, white) = (map()?, map()?);
    let extended = reader.array()?.map(Arc::new);
    let are_sizes = |values: &[f32]| values.iter().all(|value| (0.0..f32::INFINITY).contains(value));
    reader.expect(
        factor > 0.0
            && [&[factor, own, own_in_holes, power], coloured.values(), white.values()].into_iter().all(are_sizes),
    )?;
    let calibration = coverage.map(|[coverage_before, coverage_after]| Calibration {
        coverage_before,
        coverage_after,
        factor: factor.into(),
    });
    Ok(Widths { factor, own, own_in_holes, power, coloured, white, extended, calibration })
}

/// The `guide` of a prior of points is where its chains start.
fn read_points(reader: &mut Reader, guide: Option<&Arc<Array>>, setup: &Setup) -> Result<Points> {
    let strays = reader.json()?;
    let Some((background, scales)) = reader.array()?.map(Arc::new).zip(reader.array()?.map(Arc::new)) else {
        return Ok(Points { strays, ..Points::default() });
    };
    let start = guide.filter(|guide| guide.shape() == background.shape() && guide.shape() == scales.shape());
    let start = start.ok_or_else(|| reader.inconsistent())?.clone();
    Ok(Points {
        prior: Some(PointPrior { background, scales, start, margin: setup.guide_margin }),
        strays,
        stars: None,
    })
}
