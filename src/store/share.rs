//! Writes the share of one shard, and the statistics that shares and checkpoints have in common.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::archive::{self, Reader, Writer};
use super::identity::Identity;
use crate::model::Units;
use crate::run::progress::{Counts, Kept, Progress};
use crate::stats::histogram::{self, Histograms};
use crate::stats::tally::{PatchSums, Tally};
use crate::{Array, Result, Summary};

pub(super) const KIND: &str = "share";

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub identity: Identity,
    pub summary: Summary,
    pub units: Units,
    pub counts: Counts,
    pub regions: usize,
}

pub(crate) struct Share<'a> {
    pub identity: &'a Identity,
    pub summary: &'a Summary,
    pub units: Units,
    pub progress: &'a Progress,
    /// The mode and the data, which only the first share carries.
    pub whole: Option<(&'a Array, &'a Array)>,
}

impl Share<'_> {
    pub fn write(&self, path: &Path) -> Result<()> {
        let (Progress { ledger, kept, shelf, .. }, units) = (self.progress, self.units);
        let (identity, summary) = (self.identity.clone(), self.summary.clone());
        archive::write(path, KIND, |writer| {
            writer.json(&Header { identity, summary, units, counts: ledger.counts, regions: shelf.len() })?;
            writer.array(self.whole.map(|whole| whole.0))?;
            writer.array(self.whole.map(|whole| whole.1))?;
            writer.kept(kept)?;
            shelf.iter().try_for_each(|(tally, unpooled)| writer.tally(tally, unpooled))
        })
    }
}

impl Writer<'_> {
    pub(super) fn kept(&mut self, kept: &Kept) -> std::io::Result<()> {
        self.json(&kept.traces)?;
        self.array(kept.draws.as_ref())
    }

    pub(super) fn tally(&mut self, tally: &Tally, unpooled: &[PatchSums]) -> std::io::Result<()> {
        self.json(&(&tally.region, unpooled))?;
        self.slice(&tally.ranges)?;
        self.generated(tally.open.len(), |index| u8::from(tally.open[index]))?;
        self.slice(&tally.pooled)?;
        self.generated(tally.histograms.len(), |index| *tally.histograms.at(index))?;
        unpooled.iter().try_for_each(|patch| self.slice(&patch.target).and_then(|()| self.slice(&patch.sums)))
    }
}

impl Reader {
    pub(super) fn kept(&mut self) -> Result<Kept> {
        Ok(Kept { traces: self.json()?, draws: self.array()? })
    }

    pub(super) fn tally(&mut self) -> Result<(Tally, Vec<PatchSums>)> {
        let (region, mut unpooled): (_, Vec<PatchSums>) = self.json()?;
        let ranges = self.vector()?;
        let open = self.vector::<u8>()?.into_iter().map(|open| open != 0).collect();
        let pooled = self.vector()?;
        let histograms = Histograms::new(self.section::<histogram::Counts>()?);
        for index in 0..histograms.len() {
            *histograms.at(index) = self.value()?;
        }
        let tally = Tally { region, ranges, open, pooled, histograms: Arc::new(histograms) };
        let len = tally.region.values();
        self.expect(
            [tally.ranges.len(), tally.open.len(), tally.pooled.len()] == [len; 3]
                && [0, len].contains(&tally.histograms.len()),
        )?;
        for patch in &mut unpooled {
            (patch.target, patch.sums) = (self.vector()?, self.vector()?);
            self.expect(
                patch.target.len() == patch.sums.len() && patch.target.iter().all(|&target| (target as usize) < len),
            )?;
        }
        Ok((tally, unpooled))
    }
}
