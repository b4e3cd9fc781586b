//! The memory budget: what the maps and histograms take, and how much is left for a wave.

use crate::error::ensure;
use crate::model::Model;
use crate::stats::tally::TALLY_BYTES;
use crate::{Result, Settings};

/// The most values in a region of a tiled image. Their statistics take about 170 MB.
const REGION_VALUES: usize = 1 << 19;
/// Smaller regions would spend most of their time on the tiles that they share.
const LEAST_REGION_VALUES: usize = 3 << 12;
/// Without `--memory`, no wave is larger, unless a single team is.
const DEFAULT_WAVE: u64 = 1 << 30;

#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    /// Bytes not yet spoken for.
    left: u64,
    total: u64,
    given: bool,
}

impl Budget {
    /// `--memory`, or else most of what the machine has.
    pub fn new(memory: Option<u64>) -> Self {
        let total = memory.unwrap_or_else(|| {
            let mut system = sysinfo::System::new();
            system.refresh_memory();
            let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
            if total == 0 { u64::MAX / 2 } else { total / 10 * 9 }
        });
        Self { left: total, total, given: memory.is_some() }
    }

    /// The budget less `bytes`, which `purpose` needs.
    pub fn spend(self, bytes: u64, purpose: &str) -> Result<Self> {
        let megabytes = |bytes: u64| bytes.div_ceil(1 << 20);
        ensure!(
            bytes <= self.left,
            Setting,
            "with {purpose} this run needs at least {} MiB, but {} {} MiB{}",
            megabytes((self.total - self.left).saturating_add(bytes)),
            if self.given { "--memory allows" } else { "this machine has" },
            megabytes(self.total),
            if self.given { "" } else { "; --memory overrides this limit" }
        );
        Ok(Self { left: self.left - bytes, ..self })
    }

    /// Less the data and the maps. The mode takes the place of the first guess.
    pub fn spend_on_maps(self, values: usize, quantiles: usize, settings: &Settings) -> Result<Self> {
        let draws = settings.save_draws as u64 * settings.save_chains.unwrap_or(0) as u64;
        self.spend(4 * values as u64 * (6 + quantiles as u64), "its maps")?
            .spend((4 * values as u64).saturating_mul(draws), "--save-draws")
    }

    /// The size of the regions: always the same, unless their statistics would take over half of what is left.
    pub fn region_values(self) -> usize {
        (self.left / 2 / TALLY_BYTES as u64).clamp(LEAST_REGION_VALUES as u64, REGION_VALUES as u64) as usize
    }

    pub fn spend_on_tallies(self, model: &Model, values: usize) -> Result<Self> {
        // The planner's lists, and an operator's spectra and groups, come to a few planes.
        self.spend((values * TALLY_BYTES + 32 * model.slots()) as u64, "its histograms")
    }

    /// Bytes for one wave, with a margin for the allocator.
    pub fn wave(self) -> u64 {
        if self.given { self.left / 8 * 7 } else { self.left.min(DEFAULT_WAVE) }
    }
}
