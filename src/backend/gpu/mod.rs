//! The GPU back end, on wgpu. It needs no optional feature, and nothing beyond WebGPU's default limits.

mod adapter;
mod batch;
mod context;
mod host;
mod kernels;
mod layout;
mod operators;
mod program;
mod runner;
#[cfg(test)]
pub(crate) mod tests;

pub use adapter::{Adapter, adapters};
use batch::Owner;
use context::Context;
use program::{Extent, Mode, Program};

use super::{Capacity, Device, Pass, Runner};
use crate::error::ensure;
use crate::model::Model;
use crate::model::operator::Operator;
use crate::model::patch::PATCH_PLANES;
use crate::sampler::Scheme;
use crate::sampler::chain::STEPPER_PLANES;
use crate::stats::histogram::Counts;
use crate::stats::recorder::{PLANES, TOTALS};
use crate::{DeviceSettings, Operators, Result};

/// Beyond this a binding gains nothing, and 32-bit indices stay safe.
const LARGEST_BINDING: u64 = 1 << 30;

pub(crate) struct Gpu {
    context: Context,
    kernels: kernels::Kernels,
    pub adapter: Adapter,
    operators: Operators,
}

impl Gpu {
    /// `None` if the settings leave the run to the CPU.
    pub fn open(settings: &DeviceSettings) -> Result<Option<Self>> {
        let Some(adapter) = adapter::choose(settings)? else { return Ok(None) };
        // Larger buffers are the one thing taken beyond the defaults, for images whose one chain outgrows them.
        let limits = wgpu::Limits {
            max_buffer_size: LARGEST_BINDING,
            max_storage_buffer_binding_size: LARGEST_BINDING,
            ..Default::default()
        };
        Self::with_limits(&adapter, limits, settings.operators).map(Some)
    }

    fn with_limits(adapter: &wgpu::Adapter, limits: wgpu::Limits, operators: Operators) -> Result<Self> {
        let context = Context::open(adapter, limits.or_worse_values_from(&adapter.limits()))?;
        Ok(Self { context, kernels: Default::default(), adapter: adapter::describe(adapter), operators })
    }

    /// A user's own likelihood can only run on the host.
    pub fn operators(&self, is_custom: bool) -> Operators {
        if is_custom { Operators::Host } else { self.operators }
    }

    /// The updates in one step of a wave: enough to fill the device, and few enough that a submission holds many steps.
    fn width(&self) -> usize {
        match self.adapter.kind.as_str() {
            "discrete" => 1 << 23,
            "software" => rayon::current_num_threads() << 14,
            _ => 1 << 20,
        }
    }

    /// Chains that fill the device with a problem of so many values, in whole pairs for each default shift.
    pub fn default_chains(&self, values: usize, least: usize) -> usize {
        if self.adapter.kind == "software" {
            least
        } else {
            (2 * self.width() / values / least * least).clamp(least, 4096)
        }
    }

    fn program(&self, model: &Model, scheme: &Scheme) -> Result<Program> {
        let is_custom = matches!(&model.operator, Operator::Grid(grid) if grid.custom.is_some());
        Program::new(model, scheme, self.operators(is_custom) == Operators::Host)
    }
}

impl Device for Gpu {
    fn capacity(&self, model: &Model, scheme: &Scheme, recorded: usize) -> Result<Capacity> {
        let (program, slots, limit) = (self.program(model, scheme)?, model.slots(), self.context.workgroups as usize);
        let buffers = batch::buffers(model, &program, batch::log_capacity(model));
        let (words, shared) = (
            (self.context.binding_bytes / 4) as usize,
            program.table.len().max(model.groups.as_ref().map_or(0, |_| 4 * slots + 1)),
        );
        let by_buffers = buffers.iter().filter_map(|buffer| words.checked_div(buffer.2)).min().unwrap_or(0);
        let by_dispatches = program.dispatches().map(|dispatch| match dispatch.extent {
            Extent::PerChain(invocations) | Extent::PerTeam(invocations) => {
                limit * limit * program::WORKGROUP / invocations
            }
            Extent::Tiles => limit,
            Extent::Grid(across, down, layers) => usize::from(across.max(down) <= limit) * limit / layers,
        });
        let most = by_dispatches.fold(by_buffers, usize::min);
        ensure!(
            most > 0 && shared <= words,
            Unsupported,
            "one chain of this problem is too large for the buffers of {}",
            self.adapter.name
        );

        let on_device = |wanted: &[Owner]| {
            buffers.iter().filter(|buffer| wanted.contains(&buffer.1)).map(|buffer| buffer.2).sum::<usize>()
        };
        // The host holds a team's totals twice, or else a paused chain; and with host operators, what crosses the bus.
        let (transfers, workers) =
            if program.mode == Mode::Host { (5, rayon::current_num_threads() * (STEPPER_PLANES + 1)) } else { (0, 0) };
        let on_host = (2 * TOTALS).max(4 + program.fields + 2 * PLANES) + transfers;
        let histograms = (recorded * size_of::<Counts>()) as u64;
        Ok(Capacity {
            fixed_bytes: histograms
                + histograms.min(context::STAGING_BYTES)
                + 4 * (3 * shared + workers * slots) as u64,
            bytes_per_chain: 4 * (on_device(&[Owner::Chain, Owner::Team]) + on_host * slots) as u64,
            // A patch is built, packed, staged and stored.
            bytes_per_patch: 4 * (3 * on_device(&[Owner::Subject]) + (PATCH_PLANES + 4 + 2 * TOTALS) * slots) as u64,
            most_chains: most.min((self.width() / model.work_per_step()).max(2)),
            largest_team: most,
            lockstep: true,
        })
    }

    fn begin<'a>(&'a self, pass: Pass<'a>) -> Result<Box<dyn Runner + 'a>> {
        let program = self.program(pass.model, pass.scheme)?;
        Ok(Box::new(self.context.guard(|| runner::GpuRunner::new(self, pass, program))?))
    }
}
