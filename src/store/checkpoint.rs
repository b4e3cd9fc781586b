//! Writes a checkpoint, and reads one of any version.

use std::path::Path;
use std::sync::Arc;

use super::archive::{self, Reader};
use super::fit::{self, ReadFit};
use super::records::migrate;
use super::records::v1::{self, Identity};
use super::records::v3::{self, CheckpointHeader, RunState};
use super::{identity, soundness};
use crate::api::failure::{Result, ensure, failure};
use crate::api::message::message;
use crate::backend::device::{Ends, Paused};
use crate::model::stored::StoredFit;
use crate::model::target::Target;
use crate::stats::kept::Kept;
use crate::stats::sums::{Nesting, RegionStatistics};
use crate::{Array, Backend, Operators, Prior, Problem, Settings, Shard};

const KIND: &str = "checkpoint";

/// The large parts of a run's progress, apart from the statistics of the present region.
pub(crate) struct Arrays {
    pub kept: Kept,
    /// The chains from the next one of the plan on that have been started.
    pub paused: Vec<Paused>,
    pub ends: Ends,
    /// The finished regions of a whole run: the mean, the deviation, ESS, R-hat and each quantile. Or nothing yet.
    pub maps: Vec<Array>,
    /// The finished regions of a shard.
    pub finished_regions: Vec<RegionStatistics>,
}

pub(crate) fn write(
    path: &Path,
    (identity, defaulted, fit): (&Identity, &[String], &StoredFit),
    state: RunState,
    arrays: &Arrays,
    present: Option<&RegionStatistics>,
) -> Result<()> {
    let Arrays { kept, paused, ends, maps, finished_regions } = arrays;
    let nestings = || present.iter().flat_map(|present| &present.unpooled).filter_map(|sums| sums.nesting.as_ref());
    let stored = |&Nesting { families, teams, open_chains, .. }: &Nesting| v3::Nesting { families, teams, open_chains };
    let header = CheckpointHeader {
        identity: identity.clone(),
        setup: fit::setup(fit, defaulted),
        state,
        paused: paused.iter().map(|chain| (chain.step, chain.guarded)).collect(),
        has_maps: !maps.is_empty(),
        finished_regions: finished_regions.len(),
        nestings: nestings().map(stored).collect(),
        ends: ends.keys().map(|&(key, family)| (key.into(), family)).collect(),
    };
    archive::write(path, KIND, |writer| {
        writer.json(&header)?;
        writer.fit(fit)?;
        writer.kept(kept)?;
        writer.statistics(present)?;
        paused.iter().try_for_each(|chain| writer.slice(&chain.state).and_then(|()| writer.slice(&chain.sums)))?;
        maps.iter().try_for_each(|map| writer.array(Some(map)))?;
        finished_regions.iter().try_for_each(|region| writer.statistics(Some(region)))?;
        writer.slice(present.map_or(&[], |present| &present.tally.shares))?;
        nestings().try_for_each(|nesting| writer.slice(&nesting.open_sums))?;
        ends.values().try_for_each(|end| writer.slice(end))?;
        writer.slice(present.map_or(&[], |present| &present.pending))
    })
}

/// The run that asks to resume.
pub(crate) struct Request<'a> {
    pub problem: &'a Problem,
    /// As the user gave them, and as the program would complete them for a new run.
    pub given: &'a Settings,
    pub completed: &'a Settings,
    pub backend: (Backend, Option<Operators>),
    pub shard: Option<Shard>,
}

/// The back end that wrote the checkpoint of this `problem`.
pub(crate) fn backend(path: &Path, problem: &Problem) -> Result<Backend> {
    Ok(read_header(&mut Reader::open(path, KIND)?, problem)?.identity.backend.0)
}

/// The `problem` as an earlier release understood it, if its checkpoint is of that.
pub(crate) fn as_released(path: &Path, problem: &Problem) -> Option<Problem> {
    let readings = problem.as_released();
    let mut reader =
        readings.first().and_then(|_| Reader::open(path, KIND).ok()).filter(|reader| reader.version < 8)?;
    let stored = read_header(&mut reader, problem).ok()?.identity.fingerprint;
    readings.into_iter().find(|reading| identity::fingerprint(reading) == stored)
}

fn read_header(reader: &mut Reader, problem: &Problem) -> Result<CheckpointHeader> {
    let header = match reader.version {
        1 => migrate::checkpoint_3(migrate::checkpoint_2(migrate::checkpoint_1(reader.json()?, problem))),
        2 => migrate::checkpoint_3(migrate::checkpoint_2(reader.json()?)),
        3 => migrate::checkpoint_3(reader.json()?),
        _ => reader.json()?,
    };
    let header = if reader.version < 5 { migrate::checkpoint_4(header) } else { header };
    Ok(if reader.version < 8 { migrate::checkpoint_7(header) } else { header })
}

/// A checkpoint that is whole and of the right run, with only its header and its model read.
pub(crate) struct Checkpoint {
    pub header: CheckpointHeader,
    /// Those of the stored run, with the time limit of the request.
    pub settings: Settings,
    pub fit: ReadFit,
    reader: Reader,
}

impl Checkpoint {
    pub fn open(path: &Path, request: &Request) -> Result<Self> {
        let mut reader = Reader::open(path, KIND)?;
        let header = read_header(&mut reader, request.problem)?;
        check(path, &header, request)?;
        let fit = reader.fit((&header.setup, header.identity.choices, &header.state.base.scales), request.problem)?;
        reader.expect(header.state.base.region_values >= 3)?;
        let stored = identity::settings_of(&header.identity.settings).ok_or_else(|| reader.inconsistent())?;
        reader.expect(stored.validate().is_ok() && stored.chains.is_some() && stored.prior != Prior::Auto)?;
        Ok(Self { header, settings: Settings { max_time: request.given.max_time, ..stored }, fit, reader })
    }

    /// Whether it is of a release whose prior was that of `model/prior/released/`.
    pub fn is_before_widths(&self) -> bool {
        self.reader.version < 8
    }

    /// The rest of the file, for a run with so many `maps`: its arrays, and the statistics of its present region.
    pub fn read(self, target: &Target, maps: usize) -> Result<(Arrays, Option<RegionStatistics>)> {
        let Self { header, mut reader, .. } = self;
        reader.expect(soundness::of_state(&header, target))?;
        let kept = reader.kept()?;
        let mut present = reader.statistics(target.space)?;
        // Every pass after the survey fills histograms.
        reader
            .expect(header.state.base.pass == 0 || present.iter().all(|present| present.tally.histograms.len() > 0))?;
        let chain = |&(step, guarded): &(u32, u32)| {
            Ok(Paused { step, guarded, state: reader.vector()?, sums: reader.vector()? })
        };
        let paused: Vec<Paused> = header.paused.iter().map(chain).collect::<Result<_>>()?;
        // A chain that has taken steps has left something.
        reader.expect(paused.iter().all(|chain| chain.step == 0 || chain.state.len() + chain.sums.len() > 0))?;
        let map = |_| reader.array()?.filter(|map| map.shape() == target.shape).ok_or_else(|| reader.inconsistent());
        let maps = (0..if header.has_maps { maps } else { 0 }).map(map).collect::<Result<_>>()?;
        let finished_regions =
            (0..header.finished_regions).map(|_| reader.finished_region(target.space)).collect::<Result<_>>()?;
        if reader.version >= 3 {
            read_nesting(&mut reader, &header.nestings, present.as_mut())?;
        }
        let end = |&(key, family): &(v1::PatchKey, usize)| {
            let end: Vec<f32> = reader.vector()?;
            reader.expect(end.len() == target.slots()).map(|()| ((key.into(), family), Arc::new(end)))
        };
        let ends = header.ends.iter().map(end).collect::<Result<_>>()?;
        if let Some(present) = present.as_mut().filter(|_| reader.version >= 7) {
            present.pending = reader.vector()?;
        }
        Ok((Arrays { kept, paused, ends, maps, finished_regions }, present))
    }
}

/// What format 3 adds to the statistics of the `present` region.
fn read_nesting(reader: &mut Reader, nestings: &[v3::Nesting], present: Option<&mut RegionStatistics>) -> Result<()> {
    let shares = reader.vector()?;
    let Some(RegionStatistics { tally, unpooled, .. }) = present else { return Ok(()) };
    reader.expect([0, tally.open.len()].contains(&shares.len()) && [0, unpooled.len()].contains(&nestings.len()))?;
    tally.shares = shares;
    for (sums, &v3::Nesting { families, teams, open_chains }) in unpooled.iter_mut().zip(nestings) {
        sums.nesting = Some(Nesting { families, teams, open_chains, open_sums: reader.vector()? });
    }
    Ok(())
}

/// A setting that the user left alone both then and now counts as the same, even if its default has changed.
fn check(path: &Path, header: &CheckpointHeader, request: &Request) -> Result<()> {
    let name = path.display();
    let (backend, operators) = header.identity.backend;
    let operators = operators.map(|operators| message!(" {OPERATORS} {operators}")).unwrap_or_default();
    ensure!(
        header.identity.backend == request.backend,
        Data,
        "the checkpoint {name} can only be resumed with {BACKEND} {backend}{operators}"
    );
    let mut excused = identity::defaulted(request.given);
    excused.retain(|name| header.setup.defaulted.contains(name));
    let (fingerprint, fields) = (identity::fingerprint(request.problem), identity::fields_of(request.completed));
    if let Some(difference) = identity::difference(&fingerprint, &fields, &header.identity, &excused) {
        return Err(failure!(Data, "the checkpoint {name} is of another problem: {difference}"));
    }
    ensure!(header.identity.shard == request.shard, Data, "the checkpoint {name} is of another {SHARD}");
    Ok(())
}
