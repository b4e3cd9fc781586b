//! The memory budget: what the maps and histograms take, and how much is left for a wave.

use crate::api::failure::{Result, ensure};
use crate::api::message::{Message, message};
use crate::backend::device::{Capacity, GridBytes};
use crate::model::choices::Choices;
use crate::model::target::Target;
use crate::stats::tally::TALLY_BYTES;
use crate::{Prior, Settings};

/// The most values in a region of a tiled image. Their statistics take about 170 MB.
const REGION_VALUES: usize = 1 << 19;
/// Smaller regions would spend most of their time on the tiles that they share.
const LEAST_REGION_VALUES: usize = 3 << 12;
/// Without `--memory`, no wave on the CPU is larger, unless a thread would then be idle.
const DEFAULT_WAVE: u64 = 1 << 30;
/// What one chain of a whole grid takes, with its patch and its histograms.
const BYTES_PER_SLOT: u64 = 500;

/// The planner's lists, and an operator's spectra and groups, come to a few planes.
const SHARED_BYTES_PER_SLOT: usize = 32;
/// The noise, the residual and the map of the prior, which are made when the chains have ended.
const LATE_MAPS: u64 = 3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    /// Bytes not yet spoken for.
    left: u64,
    total: u64,
    bound: Bound,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Bound {
    Given,
    Machine,
    AddressSpace,
}

/// The bytes of arrays that `ulimit -v` leaves room for: half of what is not mapped yet, since heaps reserve more than they hold.
#[cfg(target_os = "linux")]
pub(crate) fn address_space() -> Option<u64> {
    let limit = rustix::process::getrlimit(rustix::process::Resource::As).current?;
    let (mut system, own) = (sysinfo::System::new(), sysinfo::get_current_pid().ok()?);
    system.refresh_processes(sysinfo::ProcessesToUpdate::Some(&[own]), false);
    Some(limit.saturating_sub(system.process(own)?.virtual_memory()) / 2)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn address_space() -> Option<u64> {
    None
}

/// The bytes that a run may take.
pub(crate) fn budget(memory: Option<u64>) -> u64 {
    Budget::new(memory).total
}

impl Budget {
    /// `--memory`, or else most of what the machine has, and no more than `ulimit -v` leaves.
    pub fn new(memory: Option<u64>) -> Self {
        let total = memory.unwrap_or_else(|| {
            let mut system = sysinfo::System::new();
            system.refresh_memory();
            let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
            if total == 0 { u64::MAX / 2 } else { total / 10 * 9 }
        });
        let (total, bound) = match address_space().filter(|room| *room < total) {
            Some(room) => (room, Bound::AddressSpace),
            None => (total, if memory.is_some() { Bound::Given } else { Bound::Machine }),
        };
        Self { left: total, total, bound }
    }

    pub fn unlimited() -> Self {
        Self { left: u64::MAX, total: u64::MAX, bound: Bound::Given }
    }

    pub fn left(self) -> u64 {
        self.left
    }

    /// The budget less `bytes`, which `purpose` needs.
    pub fn spend(self, bytes: u64, purpose: impl std::fmt::Display) -> Result<Self> {
        let megabytes = |bytes: u64| bytes.div_ceil(1 << 20);
        let needed = megabytes((self.total - self.left).saturating_add(bytes));
        ensure!(
            bytes <= self.left,
            Setting,
            "with {purpose} this run needs at least {needed} MiB, but {}",
            self.limit()
        );
        Ok(Self { left: self.left - bytes, ..self })
    }

    fn limit(self) -> Message {
        let megabytes = self.total.div_ceil(1 << 20);
        match self.bound {
            Bound::Given if self.total < 1 << 20 => {
                message!("{MEMORY} allows only {} bytes; is its unit missing?", self.total)
            }
            Bound::Given => message!("{MEMORY} allows {megabytes} MiB"),
            Bound::Machine => message!("this machine has {megabytes} MiB; {MEMORY} overrides this limit"),
            Bound::AddressSpace => message!("ulimit -v leaves room for {megabytes} MiB; raise it"),
        }
    }

    /// Refuses a grid that cannot fit, before anything of its size is allocated.
    pub fn admit_grid(self, choices: &Choices, channels: usize) -> Result<()> {
        let is_whole = !choices.tiled && choices.blocks.is_none();
        let slots = if is_whole { channels * choices.grid.iter().product::<usize>() } else { 0 };
        self.spend(BYTES_PER_SLOT * slots as u64, "its padded grid").map(drop)
    }

    /// Less the data and the maps. The mode takes the place of the first guess, and the noise and the residual are
    /// among the eight. The adaptive prior adds its map and its widths, and its fit works in the room that the maps take later.
    pub fn spend_on_maps(self, values: usize, quantiles: usize, settings: &Settings) -> Result<Self> {
        let draws = settings.save_draws as u64 * settings.save_chains.unwrap_or(0) as u64;
        let maps = 8 + quantiles as u64 + 3 * u64::from(settings.prior == Prior::Adaptive);
        self.spend(4 * values as u64 * maps, "its maps")?
            .spend((4 * values as u64).saturating_mul(draws), message!("{SAVE_DRAWS}"))
    }

    /// The size of the regions: always the same, unless their statistics would take over half of what is left.
    pub fn region_values(self) -> usize {
        (self.left / 2 / TALLY_BYTES as u64).clamp(LEAST_REGION_VALUES as u64, REGION_VALUES as u64) as usize
    }

    pub fn spend_on_tallies(self, target: &Target, values: usize) -> Result<Self> {
        self.spend((values * TALLY_BYTES + SHARED_BYTES_PER_SLOT * target.slots()) as u64, "its histograms")
    }

    /// With the room of the maps that are made last, for so many `values`. Blocks may use it until then.
    pub fn with_late_maps(self, values: usize, settings: &Settings) -> Self {
        let maps = LATE_MAPS - u64::from(settings.prior != Prior::Adaptive);
        Self { left: self.total.min(self.left.saturating_add(4 * maps * values as u64)), ..self }
    }

    /// How many chains of a grid of so many `slots` can run at once, beside the statistics of so many `values`.
    pub fn chains_at_once(self, bytes: GridBytes, slots: usize, values: usize) -> usize {
        let fixed = bytes.fixed + (values * TALLY_BYTES + SHARED_BYTES_PER_SLOT * slots) as u64;
        (self.left.saturating_sub(fixed) / bytes.per_chain) as usize
    }

    /// Whether `bytes` can go to what only saves time, and leave room for a wave.
    pub fn can_spare(self, bytes: u64, target: &Target) -> bool {
        2 * bytes + 2 * BYTES_PER_SLOT * target.slots() as u64 <= self.left
    }

    pub fn holds_two_waves_of(self, bytes: u64) -> bool {
        2 * bytes <= self.left / 8 * 7
    }

    /// Bytes for one wave, with a margin for the allocator. `is_short` says that it has no more chains than threads.
    /// On a device with its own `memory`, it takes half of that at most.
    pub fn wave(self, is_short: bool, memory: Option<u64>) -> u64 {
        let usual = self.left.min(DEFAULT_WAVE);
        let of_host = match self.bound {
            Bound::Given => self.left / 8 * 7,
            Bound::Machine if is_short || memory.is_some() => usual.max(self.left / 3),
            Bound::Machine => usual,
            Bound::AddressSpace => usual / 8 * 7,
        };
        of_host.min(memory.map_or(u64::MAX, |memory| memory / 2))
    }

    /// Bytes for the patches and the chains that a device holds from pass to pass: a quarter of what the passes leave.
    pub fn room_to_hold(self, capacity: &Capacity) -> u64 {
        let of_passes = capacity.fixed_bytes + capacity.bytes_per_patch + capacity.bytes_per_chain;
        capacity.memory.map_or(0, |memory| memory.min(self.left).saturating_sub(of_passes) / 4)
    }
}
