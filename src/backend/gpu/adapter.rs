//! Finds the GPUs of this machine, and picks one.

use wgpu::DeviceType;

use crate::api::failure::{Result, ensure, failure};
use crate::{Backend, DeviceSettings};

/// A GPU that wgpu can use.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Adapter {
    /// Its name.
    pub name: String,
    /// The graphics API, such as "vulkan".
    pub api: String,
    /// Such as "discrete", "integrated" or "software".
    pub kind: String,
}

/// The GPUs of this machine, best first, in the order in which [`DeviceSettings::adapter`] numbers them from 0.
pub fn adapters() -> Vec<Adapter> {
    enumerate(wgpu::Backends::all()).iter().map(describe).collect()
}

pub(super) fn describe(adapter: &wgpu::Adapter) -> Adapter {
    let info = adapter.get_info();
    Adapter { kind: rank(&info).1.into(), api: info.backend.to_string(), name: info.name }
}

fn rank(info: &wgpu::AdapterInfo) -> (u8, &'static str) {
    match info.device_type {
        DeviceType::DiscreteGpu => (0, "discrete"),
        DeviceType::IntegratedGpu => (1, "integrated"),
        DeviceType::VirtualGpu => (2, "virtual"),
        DeviceType::Other => (3, "other"),
        DeviceType::Cpu => (4, "software"),
    }
}

/// Those of `backends` that `WGPU_BACKEND` allows and that can run compute shaders.
fn enumerate(backends: wgpu::Backends) -> Vec<wgpu::Adapter> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty();
    descriptor = descriptor.with_env();
    descriptor.backends &= backends;
    let mut adapters = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(backends));
    adapters
        .retain(|adapter| adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS));
    // OpenGL comes last, so that the numbers of the others do not depend on whether it was asked.
    adapters.sort_by_key(|adapter| (adapter.get_info().backend == wgpu::Backend::Gl, rank(&adapter.get_info()).0));
    adapters
}

/// The adapter that the settings ask for. `None` leaves the run to the CPU.
pub(super) fn choose(settings: &DeviceSettings) -> Result<Option<wgpu::Adapter>> {
    if let Some(wanted) = &settings.adapter {
        let mut adapters = enumerate(wgpu::Backends::all());
        let label = |adapter: &wgpu::Adapter| format!("{} ({})", describe(adapter).name, describe(adapter).api);
        let index = match wanted.parse::<usize>() {
            Ok(index) if index < adapters.len() => Some(index),
            // A small number is a place in the list, and must not match a digit in a name. 4090 is a name.
            Ok(0..100) => None,
            _ => adapters.iter().position(|adapter| label(adapter).to_lowercase().contains(&wanted.to_lowercase())),
        };
        let found: Vec<String> =
            adapters.iter().enumerate().map(|(index, adapter)| format!("{index}: {}", label(adapter))).collect();
        let found = if found.is_empty() { "none".into() } else { found.join(", ") };
        let index =
            index.ok_or_else(|| failure!(Device, "no GPU matches {ADAPTER} {wanted:?}; this machine has {found}"))?;
        return Ok(Some(adapters.swap_remove(index)));
    }
    let first = |backends| enumerate(backends).into_iter().next();
    match settings.backend {
        Backend::Cpu => Ok(None),
        // OpenGL is slow to start and tells software from hardware only by name, so it is never picked unasked.
        Backend::Auto => {
            Ok(first(wgpu::Backends::PRIMARY).filter(|adapter| adapter.get_info().device_type != DeviceType::Cpu))
        }
        Backend::Gpu => {
            let adapter = first(wgpu::Backends::PRIMARY).or_else(|| first(wgpu::Backends::SECONDARY));
            ensure!(
                adapter.is_some(),
                Device,
                "{BACKEND} gpu found no adapter; install a Vulkan, Metal or DirectX 12 driver, or use {BACKEND} cpu"
            );
            Ok(adapter)
        }
    }
}
