//! An open GPU as a device: what it can hold, and the start of a pass.

use super::adapter::{self, Adapter};
use super::arrays::GpuArrays;
use super::buffers::{self, Owner};
use super::cache::DriverCache;
use super::context::{self, Context};
use super::dispatch::{Extent, WORKGROUP};
use super::forward;
use super::kernels::Kernels;
use super::operator::GpuOperator;
use super::pace::Paces;
use super::program::{GradientPath, Program};
use super::resources::{Programs, Resources};
use super::runner::{Provider, Resident};
pub(crate) use super::scheme::has_shader;
use super::stages::{Abilities, MOST_WORKGROUP_BYTES};
use super::statistics::{self, Statistics};
use super::term::GpuTerm;
use crate::api::failure::{Result, ensure};
use crate::backend::cpu::device::Cpu;
use crate::backend::cpu::record::PLANES;
use crate::backend::cpu::stepper::STEPPER_PLANES;
use crate::backend::device::{Activity, Capacity, Device, GridBytes, Pass, RegionRunner};
use crate::backend::lowered::Lowered;
use crate::backend::operator::{DataTerm, Identity, LinearOp, Operator, Term};
use crate::backend::patch::{PATCH_PLANES, PatchData};
use crate::model::target::Target;
use crate::scheme::TransitionPolicy;
use crate::stats::pending::CARRIED;
use crate::stats::tally::TOTALS;
use crate::{DeviceSettings, Operators, Sampler};

/// Beyond this a binding gains nothing, and 32-bit indices stay safe.
const LARGEST_BINDING: u64 = 1 << 30;
/// A device whose rate is known gets waves that take so many steps a second.
const STEPS_PER_SECOND: f64 = 2000.0;

/// The patches of a data term have so many slots between them, which keeps each of its dispatches short.
const TERM_SLOTS: usize = 1 << 20;

/// Bounds on what `capacity` finds for each slot of a grid: for a chain with its patch, for the tables of one basis with
/// their copies, and in the largest buffer.
const GRID_CHAIN_BYTES: u64 = 502;
const GRID_TABLE_BYTES: u64 = 59;
const GRID_BUFFER_WORDS: usize = 8;

pub(crate) struct Gpu {
    pub(super) context: Context,
    pub(super) kernels: Kernels,
    paces: Paces,
    /// For operators that stay on the host.
    host: Cpu,
    handle: wgpu::Adapter,
    pub adapter: Adapter,
    operators: Operators,
    /// Updates a second on tiles, if it has been timed.
    pub rate: Option<f64>,
}

/// Beyond the defaults: larger buffers, for images whose one chain outgrows them, and room for longer lines of an FFT.
fn limits() -> wgpu::Limits {
    wgpu::Limits {
        max_buffer_size: LARGEST_BINDING,
        max_storage_buffer_binding_size: LARGEST_BINDING,
        max_compute_workgroup_storage_size: MOST_WORKGROUP_BYTES as u32,
        ..Default::default()
    }
}

impl Gpu {
    /// `None` if the settings leave the run to the CPU.
    pub fn open(settings: &DeviceSettings) -> Result<Option<Self>> {
        adapter::choose(settings)?.map(|adapter| Self::with_limits(&adapter, limits(), settings.operators)).transpose()
    }

    /// Each GPU that may be picked unasked and that opens, the most promising kind first.
    pub fn open_hardware(operators: Operators) -> Vec<Self> {
        adapter::hardware().iter().filter_map(|adapter| Self::with_limits(adapter, limits(), operators).ok()).collect()
    }

    /// Each of [`adapter::adapters`] in turn.
    pub fn open_each() -> impl Iterator<Item = (Adapter, Result<Self>)> {
        let open = |adapter| (adapter::describe(&adapter), Self::with_limits(&adapter, limits(), Operators::Device));
        adapter::all().into_iter().map(open)
    }

    pub(super) fn with_limits(adapter: &wgpu::Adapter, limits: wgpu::Limits, operators: Operators) -> Result<Self> {
        let context = Context::open(adapter, limits.or_worse_values_from(&adapter.limits()), wgpu::Features::SUBGROUP)?;
        Ok(Self::on(context, adapter, operators))
    }

    fn on(context: Context, handle: &wgpu::Adapter, operators: Operators) -> Self {
        Self {
            context,
            kernels: Kernels::default(),
            paces: Paces::new(handle.get_info().device_type == wgpu::DeviceType::Cpu),
            host: Cpu::new(),
            handle: handle.clone(),
            adapter: adapter::describe(handle),
            operators,
            rate: None,
        }
    }

    /// The same GPU opened anew, with kernels that use no subgroups. `None` if these use none, or if it does not open.
    pub fn without_subgroups(&self) -> Option<Self> {
        if !self.context.subgroups {
            return None;
        }
        let context = Context::open(&self.handle, self.context.device.limits(), wgpu::Features::empty()).ok()?;
        #[cfg(test)]
        let context = context.with_faults_of(&self.context);
        Some(Self { rate: self.rate, ..Self::on(context, &self.handle, self.operators) })
    }

    pub fn has_subgroups(&self) -> bool {
        self.context.subgroups
    }

    /// Its name and its version.
    pub fn driver(&self) -> String {
        let info = self.handle.get_info();
        format!("{} {}", info.driver, info.driver_info).trim().to_owned()
    }

    /// An error if it was lost, or did something after which it is not trusted again.
    pub fn require_sound(&self) -> Result<()> {
        self.context.check()
    }

    /// How many of `threads` may compile at once. OpenGL has one lock, and wgpu panics if it waits long for it.
    pub fn compilers(&self, threads: usize) -> usize {
        if self.handle.get_info().backend == wgpu::Backend::Gl { 1 } else { threads }
    }

    /// A user's own likelihood can only run on the host.
    pub fn operators(&self, is_custom: bool) -> Operators {
        if is_custom { Operators::Host } else { self.operators }
    }

    /// The updates in one step of a wave: enough to fill the device, and few enough that a submission holds many steps.
    fn width(&self) -> usize {
        self.rate.map_or_else(|| width_of_kind(&self.adapter), width_at_rate)
    }

    /// For each basis.
    fn programs(&self, target: &Target, sampler: Sampler, policy: TransitionPolicy) -> Result<Vec<Programs>> {
        let operators = self.operators(!forward::has_shaders(&target.forward));
        let of_basis =
            |&basis| Programs::new(target, basis, (sampler, policy), operators, Abilities::of(&self.context));
        target.prior.bases.iter().map(of_basis).collect()
    }

    pub fn cache(&self) -> &DriverCache {
        &self.context.cache
    }

    /// A device that has failed keeps nothing.
    pub fn save_cache(&self) {
        drop(self.context.guard(|| {
            self.context.cache.save();
            Ok(())
        }));
    }

    /// Whether the gradient of this target runs in shaders.
    pub fn has_gradient_of(&self, target: &Target) -> bool {
        self.operators(!forward::has_shaders(&target.forward)) == Operators::Device
    }

    /// The most chains that the limits on buffers and on dispatches allow.
    fn most_chains(&self, program: &Program, sizes: &[buffers::Size]) -> usize {
        let limit = self.context.workgroups as usize;
        let by_buffers =
            sizes.iter().filter_map(|size| self.binding_words().checked_div(size.words)).min().unwrap_or(0);
        let by_dispatches = program.dispatches().map(|dispatch| match dispatch.extent {
            Extent::PerChain(invocations) | Extent::PerTeam(invocations) => limit * limit * WORKGROUP / invocations,
            Extent::Fixed(_) => usize::MAX,
            Extent::Tiles => limit,
            Extent::Grid(across, down, layers) => usize::from(across.max(down) <= limit) * limit / layers,
        });
        by_dispatches.fold(by_buffers, usize::min)
    }

    fn binding_words(&self) -> usize {
        (self.context.binding_bytes / 4) as usize
    }
}

fn width_of_kind(adapter: &Adapter) -> usize {
    match adapter.kind.as_str() {
        "discrete" => 1 << 23,
        "software" => rayon::current_num_threads() << 19,
        _ => 1 << 20,
    }
}

/// A short timing errs on the slow side, so no GPU is taken to be narrower than an integrated one.
pub(super) fn width_at_rate(rate: f64) -> usize {
    ((rate / STEPS_PER_SECOND) as usize).clamp(1 << 20, 1 << 23).next_power_of_two()
}

/// Chains that fill the device with a problem of so many values, in whole pairs for each default shift.
///
/// They shape the result, so no timing has a say in them.
pub(crate) fn default_chains(adapter: &Adapter, values: usize, least: usize) -> usize {
    if adapter.kind == "software" {
        least
    } else {
        (2 * width_of_kind(adapter) / values / least * least).clamp(least, 4096)
    }
}

impl Provider for Gpu {
    fn resources<'a>(&'a self, pass: Pass<'a>) -> Result<Resources<'a>> {
        let programs = self.programs(&pass.lowered.target, pass.scheme.sampler(), pass.policy)?;
        self.context.guard(|| Resources::new(&self.context, &self.kernels, &self.paces, pass, programs))
    }
}

impl Device for Gpu {
    fn is_host(&self) -> bool {
        false
    }

    fn capacity(
        &self,
        target: &Target,
        sampler: Sampler,
        policy: TransitionPolicy,
        recorded: usize,
    ) -> Result<Capacity> {
        let programs = self.programs(target, sampler, policy)?;
        // The bases differ only in their dispatches and their tables, and a direct draw keeps less than any sampler.
        let program = &programs[0].by_transition[0];
        let slots = target.slots();
        let sizes = buffers::sizes(target, program, buffers::log_capacity(target));
        let tables = programs.iter().map(|programs| programs.table.len());
        let shared = tables.fold(target.prior.groups.as_ref().map_or(0, |_| 4 * slots + 1), usize::max);
        let all = programs.iter().flat_map(|programs| &programs.by_transition);
        let most = all.map(|program| self.most_chains(program, &sizes)).min().unwrap_or(0);
        ensure!(
            most > 0 && shared <= self.binding_words(),
            Unsupported,
            "one chain of this problem is too large for the buffers of {}",
            self.adapter.name
        );

        let on_device = |owners: &[Owner]| {
            sizes.iter().filter(|size| owners.contains(&size.owner)).map(|size| size.words).sum::<usize>()
        };
        // With host operators: the planes that cross the bus, and those of the threads.
        let (transfers, workers) = match program.path {
            GradientPath::Host => (5, rayon::current_num_threads() * (STEPPER_PLANES + 1)),
            GradientPath::Resident | GradientPath::Staged => (0, 0),
        };
        // The host holds a paused chain.
        let on_host = 4 + program.fields + 2 * PLANES + transfers;
        let histograms = (recorded * statistics::BYTES_PER_VALUE) as u64;
        Ok(Capacity {
            fixed_bytes: histograms
                + histograms.min(context::STAGING_BYTES)
                + 4 * (3 * programs.len() * shared + (workers + CARRIED) * slots) as u64,
            bytes_per_chain: 4 * (on_device(&[Owner::Chain, Owner::Team]) + on_host * slots) as u64,
            // A patch is built, packed, staged and stored.
            bytes_per_patch: 4 * (3 * on_device(&[Owner::Patch]) + (PATCH_PLANES + 4 + 2 * TOTALS) * slots) as u64,
            most_chains: most.min((self.width() / target.work_per_step()).max(2)),
            largest_team: most,
            bytes_per_team: 4 * ((TOTALS + 1) * slots) as u64,
            lockstep: true,
            pools: true,
            memory: Some(adapter::memory(&self.handle)),
        })
    }

    fn grid_limits(&self, slots: usize, _sampler: Sampler, recorded: usize) -> Option<GridBytes> {
        let histograms = (recorded * statistics::BYTES_PER_VALUE) as u64;
        let fixed = histograms + histograms.min(context::STAGING_BYTES) + 4 * GRID_TABLE_BYTES * slots as u64;
        let bytes = GridBytes { fixed, per_chain: GRID_CHAIN_BYTES * slots as u64 };
        (GRID_BUFFER_WORDS * slots <= self.binding_words()).then_some(bytes)
    }

    fn prepare(&self, target: &Target, samplers: &[Sampler], policy: TransitionPolicy) -> Result<()> {
        // Kernels that the driver finds on the disk cost little when they are needed, and many are never needed.
        if self.context.cache.has_pipelines() {
            return Ok(());
        }
        let programs =
            samplers.iter().map(|&sampler| self.programs(target, sampler, policy)).collect::<Result<Vec<_>>>()?;
        let dispatches =
            programs.iter().flatten().flat_map(|programs| &programs.by_transition).flat_map(Program::dispatches);
        let of_statistics = statistics::source();
        let wanted = dispatches
            .map(|dispatch| (&dispatch.source, dispatch.entry))
            .chain(statistics::ENTRIES.map(|entry| (&of_statistics, entry)));
        self.kernels.get_all(&self.context, wanted, self.compilers(rayon::current_num_threads()))
    }

    fn activity(&self) -> Option<Activity> {
        Some(self.context.queue.activity())
    }

    fn begin<'a>(
        &'a self,
        target: &Target,
        _policy: TransitionPolicy,
        room: u64,
    ) -> Result<Box<dyn RegionRunner + 'a>> {
        // Host operators need each patch on the host.
        let room = if self.has_gradient_of(target) { room } else { 0 };
        Ok(Box::new(Resident::new(
            self,
            &self.context,
            Statistics::new(&self.context, &self.kernels, target.slots()),
            room,
        )))
    }

    /// This and the next leave to the host what has no shaders, or does not fit.
    fn operator<'a>(&'a self, operator: Operator) -> Result<Box<dyn LinearOp + 'a>> {
        let own = match self.operators {
            Operators::Device => self.context.guard(|| GpuOperator::new(&self.context, &self.kernels, operator))?,
            Operators::Host => None,
        };
        own.map_or_else(|| self.host.operator(operator), |own| Ok(Box::new(own)))
    }

    fn data_term<'a>(
        &'a self,
        lowered: &'a Lowered,
        patches: &[&'a PatchData],
        term: Term,
    ) -> Result<Box<dyn DataTerm + 'a>> {
        let bind = || self.context.guard(|| GpuTerm::new(&self.context, &self.kernels, &lowered.target, patches, term));
        let own = self.has_gradient_of(&lowered.target).then(bind).transpose()?.flatten();
        own.map_or_else(|| self.host.data_term(lowered, patches, term), |own| Ok(Box::new(own)))
    }

    fn patches_in_a_term(&self, target: &Target) -> usize {
        if !self.has_gradient_of(target) {
            return self.host.patches_in_a_term(target);
        }
        // No buffer has more planes than `work`, and no dispatch more layers than the channels.
        let by_buffers = self.binding_words() / (GRID_BUFFER_WORDS * target.slots().max(target.data_slots()));
        let by_dispatches = self.context.workgroups as usize / target.space.channels;
        (TERM_SLOTS / target.work_per_step()).min(by_buffers).min(by_dispatches).max(1)
    }

    fn identity<'a>(&'a self, pixels: usize) -> Result<Box<dyn LinearOp + 'a>> {
        Ok(Box::new(Identity { arrays: GpuArrays::new(&self.context, &self.kernels), pixels }))
    }
}
