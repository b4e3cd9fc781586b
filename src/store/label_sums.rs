//! The sections about labelled regions.

use super::archive::{Reader, Writer};
use super::records::v4;
use crate::api::failure::Result;
use crate::stats::label_sums::{LabelSums, PatchPicks};

impl Writer<'_> {
    pub(super) fn label_sums(&mut self, sums: Option<&LabelSums>) -> std::io::Result<()> {
        let Some(&LabelSums { chains, picks, regions, ref totals, ref open }) = sums else {
            return self.json(&None::<v4::LabelSums>);
        };
        let patches = open.iter().map(|(&key, patch)| (key.into(), patch.chains.clone(), patch.first)).collect();
        self.json(&v4::LabelSums { chains, picks, regions, open: patches })?;
        self.slice(totals)?;
        open.values().try_for_each(|patch| self.slice(&patch.regions).and_then(|()| self.slice(&patch.sums)))
    }
}

impl Reader {
    pub(super) fn label_sums(&mut self) -> Result<Option<LabelSums>> {
        let Some(v4::LabelSums { chains, picks, regions, open }) = self.json()? else { return Ok(None) };
        let fills = |sums: &[f64], chains: usize, regions: usize| {
            !sums.is_empty()
                && chains.checked_mul(picks).and_then(|draws| draws.checked_mul(regions)) == Some(sums.len())
        };
        let mut sums = LabelSums { chains, picks, regions, totals: self.vector()?, open: Default::default() };
        self.expect(fills(&sums.totals, chains, regions))?;
        for (key, own_chains, first) in open {
            let patch = PatchPicks { chains: own_chains, first, regions: self.vector()?, sums: self.vector()? };
            self.expect(fills(&patch.sums, patch.chains.len(), patch.regions.len()) && patch.chains.end <= chains)?;
            self.expect(first < picks && patch.regions.iter().all(|&region| (region as usize) < regions))?;
            sums.open.insert(key.into(), patch);
        }
        Ok(Some(sums))
    }
}
