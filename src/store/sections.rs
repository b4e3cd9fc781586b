//! The sections that shares and checkpoints have in common, and the way between the program's types and their records.

use std::sync::Arc;

use super::archive::{Reader, Writer};
use super::records::{v1, v3};
use super::soundness;
use crate::api::failure::Result;
use crate::api::limits;
use crate::model::space::{Region, Space};
use crate::model::target::PatchKey;
use crate::model::units::Units;
use crate::scheme::schedule::{Schedule, Transition};
use crate::stats::histogram::{BinCounts, Histograms};
use crate::stats::kept::Kept;
use crate::stats::sums::{PatchSums, RegionStatistics};
use crate::stats::tally::{Pooled, Range, Tally};

impl From<PatchKey> for v1::PatchKey {
    fn from(PatchKey { shift, tile: [slice, row, column] }: PatchKey) -> Self {
        Self { shift, tile: (row, column), slice }
    }
}

impl From<v1::PatchKey> for PatchKey {
    fn from(v1::PatchKey { shift, tile: (row, column), slice }: v1::PatchKey) -> Self {
        Self { shift, tile: [slice, row, column] }
    }
}

impl From<Schedule> for v1::Schedule {
    fn from(Schedule { burn_in, thin, draws, batch, first_tempering, friction, transition: _ }: Schedule) -> Self {
        Self { burn_in, thin, draws, batch, first_tempering, friction }
    }
}

impl From<v1::Schedule> for Schedule {
    fn from(v1::Schedule { burn_in, thin, draws, batch, first_tempering, friction }: v1::Schedule) -> Self {
        Self { burn_in, thin, draws, batch, first_tempering, friction, transition: Transition::Plain }
    }
}

impl From<Transition> for v3::Motion {
    fn from(transition: Transition) -> Self {
        match transition {
            Transition::Plain => Self::Plain,
            Transition::Coarse => Self::Coarse,
            Transition::Adjusted => Self::Tested,
            Transition::Direct { leaps } => Self::Direct(leaps),
        }
    }
}

impl From<v3::Motion> for Transition {
    fn from(record: v3::Motion) -> Self {
        match record {
            v3::Motion::Plain => Self::Plain,
            v3::Motion::Coarse => Self::Coarse,
            v3::Motion::Tested => Self::Adjusted,
            v3::Motion::Direct(leaps) => Self::Direct { leaps },
        }
    }
}

impl From<Units> for v1::Units {
    fn from(Units { unit, offsets }: Units) -> Self {
        Self { unit, offsets }
    }
}

impl From<v1::Units> for Units {
    fn from(v1::Units { unit, offsets }: v1::Units) -> Self {
        Self { unit, offsets }
    }
}

pub(super) fn stored_region(region: &Region) -> v1::Region {
    let Region { spans: [slices, rows, columns], space } = region.clone();
    v1::Region { slices: Some(slices), rows, columns, image_width: space.sides[2], channels: space.channels }
}

fn stored_pooled(Pooled { mean, square, within, total, error, variance_time }: Pooled) -> [f64; 8] {
    [mean, square, within, total, error[0], error[1], variance_time[0], variance_time[1]]
}

fn restored_pooled([mean, square, within, total, a, b, c, d]: [f64; 8]) -> Pooled {
    Pooled { mean, square, within, total, error: [a, b], variance_time: [c, d] }
}

impl Writer<'_> {
    pub(super) fn kept(&mut self, kept: &Kept) -> std::io::Result<()> {
        self.json(&kept.traces)?;
        self.array(kept.draws.as_ref())?;
        self.label_sums(kept.label_sums.as_ref())
    }

    pub(super) fn statistics(&mut self, statistics: Option<&RegionStatistics>) -> std::io::Result<()> {
        let Some(RegionStatistics { tally, unpooled, .. }) = statistics else {
            self.json(&(v1::Region::default(), [(); 0]))?;
            return (0..4).try_for_each(|_| self.slice::<u8>(&[]));
        };
        let stored = |patch: &PatchSums| v1::PatchSums {
            key: patch.key.into(),
            schedule: patch.schedule.into(),
            chains: (patch.summed, patch.chains),
            weight: patch.weight,
        };
        let len = tally.region.values();
        self.json(&(stored_region(&tally.region), unpooled.iter().map(stored).collect::<Vec<_>>()))?;
        self.generated(len, |index| [tally.ranges[index].centre, tally.ranges[index].inverse_span])?;
        self.generated(len, |index| u8::from(tally.open[index]))?;
        self.generated(len, |index| stored_pooled(tally.pooled[index]))?;
        self.generated(tally.histograms.len(), |index| *tally.histograms.at(index))?;
        unpooled.iter().try_for_each(|patch| self.slice(&patch.indices).and_then(|()| self.slice(&patch.sums)))
    }
}

impl Reader {
    pub(super) fn kept(&mut self) -> Result<Kept> {
        let (traces, draws) = (self.json()?, self.array()?);
        Ok(Kept { traces, draws, label_sums: if self.version >= 4 { self.label_sums()? } else { None } })
    }

    /// A region of `space` that is not empty.
    pub(super) fn region(&self, stored: v1::Region, space: Space) -> Result<Region> {
        let spans = [stored.slices.unwrap_or(0..1), stored.rows, stored.columns];
        self.expect((stored.image_width, stored.channels) == (space.sides[2], space.channels))?;
        self.expect(spans.iter().zip(space.sides).all(|(span, side)| !span.is_empty() && span.end <= side))?;
        Ok(Region { spans, space })
    }

    /// The statistics of a region of `space`, unless that region is empty.
    pub(super) fn statistics(&mut self, space: Space) -> Result<Option<RegionStatistics>> {
        let (region, patches): (v1::Region, Vec<v1::PatchSums>) = self.json()?;
        let ranges = self.converted(|[centre, inverse_span]: [f32; 2]| Range { centre, inverse_span })?;
        let open = self.converted(|open: u8| open != 0)?;
        let pooled = self.converted(restored_pooled)?;
        let histograms = Histograms::new(self.section::<BinCounts>()?);
        for index in 0..histograms.len() {
            *histograms.at(index) = self.value()?;
        }
        if region.rows.is_empty() {
            return Ok(None);
        }
        let region = self.region(region, space)?;
        let len = region.values();
        self.expect([ranges.len(), open.len(), pooled.len()] == [len; 3] && [0, len].contains(&histograms.len()))?;
        let unpooled = patches.into_iter().map(|patch| self.patch_sums(patch, len)).collect::<Result<_>>()?;
        Ok(Some(RegionStatistics {
            tally: Tally { region, ranges, open, pooled, shares: Vec::new(), histograms: Arc::new(histograms) },
            unpooled,
            pending: Vec::new(),
        }))
    }

    /// As [`Self::statistics`], where the region may not be empty.
    pub(super) fn finished_region(&mut self, space: Space) -> Result<RegionStatistics> {
        self.statistics(space)?.ok_or_else(|| self.inconsistent())
    }

    fn patch_sums(&mut self, stored: v1::PatchSums, region_values: usize) -> Result<PatchSums> {
        let v1::PatchSums { key, schedule, chains: (summed, chains), weight } = stored;
        self.expect(soundness::of_schedule(&schedule) && summed <= chains && chains as usize <= limits::CHAINS)?;
        let indices: Vec<u32> = self.vector()?;
        let sums = self.vector()?;
        self.expect(indices.len() == sums.len() && indices.iter().all(|&index| (index as usize) < region_values))?;
        Ok(PatchSums {
            key: key.into(),
            schedule: schedule.into(),
            summed,
            chains,
            weight,
            indices,
            sums,
            nesting: None,
        })
    }
}
