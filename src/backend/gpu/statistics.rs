//! The statistics of a region on the device, as dispatches of `shaders/pool.wgsl`.

use std::ops::Range;

use super::bound::{Bound, encode, named};
use super::context::{Context, Named};
use super::dispatch::{Dispatch, Extent};
use super::kernels::{Kernels, Source, shaders};
use super::layout::Op;
use crate::api::failure::{Result, ensure, failure};
use crate::backend::device::Team;
use crate::stats::histogram::{BINS, BinCounts};
use crate::stats::pending::{CARRIED, PLANES};
use crate::stats::sums::RegionStatistics;
use crate::stats::tally::Tally;

/// The planes of `ledger`.
const NEW_TOTAL: usize = 2;
const COUNT_ADDED: usize = 4;
const POOLED: usize = 5;

pub(super) const ENTRIES: [&str; 5] = ["frame_patches", "pool_teams", "audit_bins", "rescale_bins", "take_quantile"];
pub(super) const BYTES_PER_VALUE: usize = size_of::<BinCounts>() + 4 * (POOLED + PLANES);

pub(super) fn source() -> Source {
    Source::new(false).with(shaders!("pool"))
}

/// As many values as one buffer of histograms can hold.
pub(super) struct Part {
    values: Range<usize>,
    /// Its `ledger`, the region's `carried`, and from the first pass that fills them its `histograms`.
    pub buffers: Vec<Named>,
}

impl Part {
    pub fn op(&self) -> Op {
        Op { source: self.values.start as u32, width: self.values.len() as u32, ..Op::default() }
    }

    fn buffer(&self, name: &str) -> &wgpu::Buffer {
        named(&self.buffers, name)
    }

    fn planes(&self, planes: Range<usize>) -> Range<usize> {
        planes.start * self.values.len()..planes.end * self.values.len()
    }
}

pub(super) struct Statistics<'a> {
    context: &'a Context,
    kernels: &'a Kernels,
    pub parts: Vec<Part>,
    /// Of a patch.
    slots: usize,
    /// What each histogram must have gained since its last audit. It wraps as the bins do. Empty without histograms.
    owed: Vec<u32>,
}

impl<'a> Statistics<'a> {
    pub fn new(context: &'a Context, kernels: &'a Kernels, slots: usize) -> Self {
        Self { context, kernels, parts: Vec::new(), slots, owed: Vec::new() }
    }

    /// Starts a pass, or goes on with that of a checkpoint.
    pub fn begin(
        &mut self,
        RegionStatistics { tally, pending, .. }: &RegionStatistics,
        fills_histograms: bool,
    ) -> Result<()> {
        let (context, len) = (self.context, tally.ranges.len());
        let is_whole = [0, PLANES * len + CARRIED * self.slots].contains(&pending.len());
        ensure!(is_whole, Data, "the sums of the checkpoint do not fit its plan");
        if self.parts.is_empty() {
            self.parts = self
                .allocate(len)
                .ok_or_else(|| failure!(Unsupported, "the GPU is out of memory for the sums of this image"))?;
        }
        context.clear(self.parts.iter().map(|part| (part.buffer("ledger"), part.planes(0..POOLED + PLANES).end)));
        for part in &self.parts {
            let ranges = tally.ranges[part.values.clone()].iter();
            let planes = ranges.clone().map(|range| range.centre).chain(ranges.map(|range| range.inverse_span));
            context.write(part.buffer("ledger"), 0, &planes.collect::<Vec<_>>());
            for (plane, values) in (POOLED..).zip(pending.chunks(len).take(PLANES)) {
                context.write(part.buffer("ledger"), plane * part.values.len(), &values[part.values.clone()]);
            }
        }
        context.write(self.parts[0].buffer("carried"), 0, pending.get(PLANES * len..).unwrap_or_default());
        if fills_histograms && self.owed.is_empty() {
            self.add_histograms(tally)?;
        }
        if fills_histograms { self.for_each_value("audit_bins", Op::default()) } else { Ok(()) }
    }

    fn allocate(&self, len: usize) -> Option<Vec<Part>> {
        let carried = self.context.allocate_named(&[("carried", CARRIED * self.slots)])?;
        let most = self.context.binding_bytes as usize / size_of::<BinCounts>();
        let part = |first: usize| {
            let values = first..len.min(first + most);
            let ledger = self.context.allocate_named(&[("ledger", (POOLED + PLANES) * values.len())])?;
            Some(Part { values, buffers: [ledger, carried.clone()].concat() })
        };
        (0..len).step_by(most).map(part).collect()
    }

    /// With the counts that the `tally` has from a checkpoint.
    fn add_histograms(&mut self, tally: &Tally) -> Result<()> {
        let sizes: Vec<_> = self.parts.iter().map(|part| ("histograms", part.values.len() * BINS)).collect();
        let buffers = self.context.allocate_named(&sizes);
        let buffers = buffers
            .ok_or_else(|| failure!(Unsupported, "the GPU has too little memory for the histograms of this image"))?;
        for (part, histograms) in self.parts.iter_mut().zip(buffers) {
            const PIECE: usize = 1 << 14;
            for first in part.values.clone().step_by(PIECE).filter(|_| tally.histograms.len() > 0) {
                let counts: Vec<_> =
                    (first..part.values.end.min(first + PIECE)).map(|index| *tally.histograms.at(index)).collect();
                self.context.write(&histograms.1, (first - part.values.start) * BINS, &counts);
            }
            part.buffers.push(histograms);
        }
        self.owed = vec![0; tally.ranges.len()];
        Ok(())
    }

    fn for_each_value(&self, entry: &'static str, Op { extra, destination, .. }: Op) -> Result<()> {
        for part in &self.parts {
            let op = Op { extra, destination, ..part.op() };
            let dispatch = Dispatch { op, ..Dispatch::new(&source(), entry, Extent::Fixed(part.values.len())) };
            let bound = Bound::new(self.context, self.kernels, &dispatch, [1, 1], |name| part.buffer(name))?;
            self.context.queue.submit([encode(self.context, [&bound]).finish()]);
        }
        Ok(())
    }

    /// Some `planes` of the ledger, each for the whole region.
    fn read(&self, planes: Range<usize>) -> Result<Vec<u32>> {
        let of_plane =
            |plane| self.parts.iter().map(move |part| (part.buffer("ledger"), part.planes(plane..plane + 1)));
        self.context.read_all(&planes.flat_map(of_plane).collect::<Vec<_>>())
    }

    /// The chains of `teams`, which share a schedule, have recorded so many `draws` each.
    pub fn owe(&mut self, teams: &[Team], draws: u32) {
        for teams in super::buffers::by_patch(teams).filter(|_| draws > 0) {
            let chains: usize = teams.iter().map(|team| team.chains.len()).sum();
            let added = teams[0].run.weight.wrapping_mul(draws).wrapping_mul(chains as u32);
            for &index in &teams[0].run.frame.indices {
                self.owed.get_mut(index as usize).into_iter().for_each(|owed| *owed = owed.wrapping_add(added));
            }
        }
    }

    /// The planes that have been pooled in this pass, once it is certain that the histograms hold every draw.
    pub fn audited_sums(&mut self) -> Result<Vec<f32>> {
        if !self.owed.is_empty() {
            self.for_each_value("audit_bins", Op::default())?;
        }
        let mut added = self.read(COUNT_ADDED..POOLED + PLANES)?;
        let sums = added.split_off(added.len() / (1 + PLANES));
        match self.owed.iter_mut().map(std::mem::take).zip(added).filter(|(owed, added)| owed != added).count() {
            0 => Ok(bytemuck::cast_vec(sums)),
            wrong => Err(self.context.fail(format!("dropped work: {wrong} histograms do not hold their draws"))),
        }
    }

    pub fn carried(&self) -> Result<Vec<f32>> {
        self.context.read(self.parts[0].buffer("carried"), 0..CARRIED * self.slots)
    }

    pub fn rescale(&self, totals: &[f64]) -> Result<()> {
        if self.owed.is_empty() {
            return Ok(());
        }
        for part in &self.parts {
            let totals: Vec<f32> = totals[part.values.clone()].iter().map(|&total| total as f32).collect();
            self.context.write(part.buffer("ledger"), NEW_TOTAL * part.values.len(), &totals);
        }
        self.for_each_value("rescale_bins", Op::default())
    }

    /// They take the planes of the pooled sums, which a finished pass no longer needs.
    pub fn quantiles(&self, probabilities: &[f64]) -> Result<Vec<f64>> {
        let mut all = vec![0.0; self.owed.len() * probabilities.len()];
        for (round, some) in probabilities.chunks(PLANES).enumerate() {
            for (destination, &probability) in (POOLED as u32..).zip(some) {
                let extra = [(probability as f32).to_bits(), 0, 0, 0];
                self.for_each_value("take_quantile", Op { extra, destination, ..Op::default() })?;
            }
            for (number, plane) in
                (round * PLANES..).zip(self.read(POOLED..POOLED + some.len())?.chunks(self.owed.len()))
            {
                let own = all[number..].iter_mut().step_by(probabilities.len());
                own.zip(plane).for_each(|(spans, &bits)| *spans = f32::from_bits(bits).into());
            }
        }
        Ok(all)
    }

    pub fn fetch_histograms(&self, tally: &mut Tally) -> Result<()> {
        if self.owed.is_empty() {
            return Ok(());
        }
        tally.add_histograms();
        let (spans, mut indices) =
            (self.parts.iter().map(|part| (part.buffer("histograms"), part.planes(0..BINS))), 0..);
        self.context.read_in_pieces(spans, |piece: &[BinCounts]| {
            piece.iter().zip(&mut indices).for_each(|(counts, index)| *tally.histograms.at(index) = *counts);
        })
    }
}
