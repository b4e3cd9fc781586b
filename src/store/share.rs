//! Writes the share of one shard, and reads one of any version.

use std::path::Path;
use std::sync::Arc;

use super::archive::{self, Reader};
use super::records::v2::ShareHeader;
use super::records::v4::Finish;
use super::records::{migrate, v1};
use super::sections::stored_region;
use super::soundness;
use crate::api::failure::{Failure, Result};
use crate::api::labels::Labels;
use crate::api::message::Message;
use crate::api::problem::Measurement;
use crate::api::{limits, shape};
use crate::model::expectation::Expectation;
use crate::model::space::{Region, Space};
use crate::stats::kept::Kept;
use crate::stats::sums::RegionStatistics;
use crate::{Array, Task};

const KIND: &str = "share";

/// What only the first share carries.
pub(crate) struct Whole {
    pub mode: Array,
    pub observed: Arc<Array>,
    /// Under the adaptive prior.
    pub prior: Option<Array>,
    pub labels: Option<Arc<Labels>>,
}

/// What a shard has sampled.
pub(crate) enum Sampled<'a> {
    /// Some chains of every region.
    Chains(&'a [RegionStatistics]),
    /// The cores of some blocks, in the maps.
    Blocks(&'a [Region], &'a [Array]),
}

/// What comes before the regions.
pub(crate) struct Preamble {
    pub whole: Option<Whole>,
    /// With the whole, from format 4 on.
    pub expectation: Option<Expectation>,
    pub finish: Finish,
    pub kept: Kept,
}

pub(crate) fn write(
    path: &Path,
    header: &ShareHeader,
    finish: Finish,
    whole: Option<(&Whole, Option<&Expectation>)>,
    kept: &Kept,
    sampled: Sampled,
) -> Result<()> {
    let (whole, expectation) = whole.unzip();
    archive::write(path, KIND, |writer| {
        writer.json(header)?;
        writer.array(whole.map(|whole| &whole.mode))?;
        writer.array(whole.map(|whole| &*whole.observed))?;
        writer.array(whole.and_then(|whole| whole.prior.as_ref()))?;
        writer.json(&finish)?;
        writer.expectation(expectation.flatten())?;
        let labels = whole.and_then(|whole| whole.labels.as_deref());
        writer
            .generated(labels.map_or(0, Labels::pixels), |pixel| labels.map_or(0, |labels| labels.label_of(pixel)))?;
        writer.kept(kept)?;
        match sampled {
            Sampled::Chains(regions) => regions.iter().try_for_each(|region| writer.statistics(Some(region))),
            Sampled::Blocks(cores, maps) => cores.iter().try_for_each(|core| {
                writer.json(&stored_region(core))?;
                maps.iter().try_for_each(|map| writer.generated(core.values(), |at| map.values()[core.in_space(at)]))
            }),
        }
    })
}

/// A share that is whole, with only its header read. [`Share::preamble`] comes next, and then each region or block in turn.
pub(crate) struct Share {
    pub header: ShareHeader,
    reader: Reader,
}

impl Share {
    pub fn open(path: &Path) -> Result<Self> {
        let mut reader = Reader::open(path, KIND)?;
        let header = match reader.version {
            1 => migrate::share_3(migrate::share_2(migrate::share_1(reader.json()?))),
            2 => migrate::share_3(migrate::share_2(reader.json()?)),
            3 => migrate::share_3(reader.json()?),
            _ => reader.json()?,
        };
        let header = if reader.version < 5 { migrate::share_4(header) } else { header };
        let header = if reader.version < 8 { migrate::share_7(header) } else { header };
        reader.expect(soundness::of_share(&header))?;
        Ok(Self { header, reader })
    }

    pub fn name(&self) -> std::path::Display<'_> {
        self.reader.path.display()
    }

    pub fn inconsistent(&self) -> Failure {
        self.reader.inconsistent()
    }

    pub fn warnings(&self) -> Result<Vec<Message>> {
        let ShareHeader { summary, named_settings, .. } = &self.header;
        let restore =
            |(index, text): (usize, &String)| Message::from_places(text.clone(), named_settings.get(index)?.clone());
        summary.warnings.iter().enumerate().map(restore).collect::<Option<_>>().ok_or_else(|| self.inconsistent())
    }

    pub fn preamble(&mut self) -> Result<Preamble> {
        let mode = self.reader.array()?;
        let observed = self.reader.array()?.map(Arc::new);
        let prior = if self.reader.version == 1 { None } else { self.reader.array()? };
        let (finish, expectation): (Finish, _) = match self.reader.version {
            ..4 => (Finish::default(), None),
            _ => (self.reader.json()?, self.reader.expectation(observed.as_deref())?),
        };
        let labels: Vec<u32> = if self.reader.version >= 4 { self.reader.vector()? } else { Vec::new() };
        let labels = match ((!labels.is_empty()).then(|| Labels::new(&labels)).transpose()?, &finish.plan) {
            (Some(labels), Some(plan)) => Some(labels.with_plan(plan.clone()).ok_or_else(|| self.inconsistent())?),
            (labels, _) => labels,
        };
        let labels = labels.map(Arc::new);
        let whole = mode.zip(observed).map(|(mode, observed)| Whole { mode, observed, prior, labels });
        let preamble = Preamble { whole, expectation, finish, kept: self.reader.kept()? };
        self.reader.expect(preamble.suits(&self.header))?;
        Ok(preamble)
    }

    /// Writes the next core into the `maps`, and returns the number of its values.
    pub fn next_block(&mut self, maps: &mut [Array]) -> Result<usize> {
        let stored: v1::Region = self.reader.json()?;
        let core = self.reader.region(stored, Space::of_image(&self.header.summary.shape))?;
        for map in maps {
            let values: Vec<f32> = self.reader.vector()?;
            self.reader.expect(values.len() == core.values())?;
            values.into_iter().enumerate().for_each(|(at, value)| map.values_mut()[core.in_space(at)] = value);
        }
        Ok(core.values())
    }

    pub fn next_region(&mut self) -> Result<RegionStatistics> {
        self.reader.finished_region(Space::of_image(&self.header.summary.shape))
    }
}

impl Preamble {
    /// Whether its arrays have the shapes that the header announces.
    fn suits(&self, ShareHeader { summary, .. }: &ShareHeader) -> bool {
        let (shape, factor) = (&summary.shape[..], self.finish.upscale.unwrap_or(1));
        let sums = self.kept.label_sums.as_ref();
        let is_whole = |Whole { mode, observed, prior, labels }: &Whole| {
            let is_listed = self.expectation.as_ref().map_or(summary.task == Task::Regress, |expectation| {
                matches!(&expectation.measurement, Measurement::Design { design, .. } if design.shape()[1..] == *shape)
            });
            let is_design = self.expectation.iter().any(|it| matches!(it.measurement, Measurement::Design { .. }));
            let pixels: usize = shape::of_pixels(shape).iter().product();
            prior.iter().chain([mode]).all(|map| map.shape() == shape)
                && if is_listed { factor == 1 } else { !is_design && observed.shape() == shape }
                && labels.as_ref().map(|labels| (labels.pixels(), labels.parts.len()))
                    == sums.map(|sums| (pixels, sums.regions))
        };
        let is_lattice = || {
            let coarse = shape::with_sides(shape, |side| side / factor);
            shape::upscale(shape, &coarse) == Some(factor) && shape::is_volume(&coarse) == shape::is_volume(shape)
        };
        (1..=limits::UPSCALE).contains(&factor)
            && is_lattice()
            && self
                .finish
                .psf
                .iter()
                .all(|psf| psf.widths.iter().all(|width| (0.0..=limits::PSF_SIDE as f64).contains(width)))
            && self.whole.iter().all(is_whole)
            && sums.is_none_or(|sums| sums.chains == summary.chains)
    }
}
