//! Finds the GPUs of this machine, and picks one.

use wgpu::DeviceType;

use super::instance;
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
    all().iter().map(describe).collect()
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
    let Some(instance) = instance::open(backends) else { return Vec::new() };
    let mut adapters = pollster::block_on(instance.enumerate_adapters(backends));
    adapters
        .retain(|adapter| adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS));
    adapters.sort_by_key(|adapter| rank(&adapter.get_info()).0);
    adapters
}

/// OpenGL comes last, so that the numbers of the others do not depend on whether it was asked.
pub(super) fn all() -> Vec<wgpu::Adapter> {
    [wgpu::Backends::PRIMARY, wgpu::Backends::SECONDARY].into_iter().flat_map(enumerate).collect()
}

/// Those that may be picked unasked. OpenGL is slow to start and tells software from hardware only by name.
pub(super) fn hardware() -> Vec<wgpu::Adapter> {
    if !may_have_hardware() {
        return Vec::new();
    }
    let mut adapters = enumerate(wgpu::Backends::PRIMARY);
    let mut seen: Vec<wgpu::AdapterInfo> = Vec::new();
    adapters.retain(|adapter| {
        let info = adapter.get_info();
        // A card appears once for each graphics API, and a second one of its model would be no faster.
        let is_new = !seen.iter().any(|other| is_same_model(other, &info));
        let is_hardware = info.device_type != DeviceType::Cpu;
        seen.push(info);
        is_new && is_hardware
    });
    adapters
}

/// On Linux a GPU needs a device file. Without one, loading the drivers would cost 50 MB and some time for nothing.
fn may_have_hardware() -> bool {
    const DEVICES: [&str; 9] = ["dri", "nvidia", "nvhost", "nvgpu", "dxg", "mali", "kgsl", "galcore", "pvr"];
    let is_gpu = |entry: std::fs::DirEntry| {
        DEVICES.iter().any(|name| entry.file_name().as_encoded_bytes().starts_with(name.as_bytes()))
    };
    !cfg!(target_os = "linux") || std::fs::read_dir("/dev").map_or(true, |entries| entries.flatten().any(is_gpu))
}

/// Metal has no numbers for its models.
fn is_same_model(a: &wgpu::AdapterInfo, b: &wgpu::AdapterInfo) -> bool {
    a.name == b.name || (a.device != 0 && (a.vendor, a.device) == (b.vendor, b.device))
}

/// The adapter that the settings ask for. `None` leaves the run to the CPU.
pub(super) fn choose(settings: &DeviceSettings) -> Result<Option<wgpu::Adapter>> {
    if let Some(wanted) = &settings.adapter {
        return find(wanted).map(Some);
    }
    let first = |backends| enumerate(backends).into_iter().next();
    match settings.backend {
        Backend::Cpu => Ok(None),
        Backend::Auto => Ok(hardware().into_iter().next()),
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

/// By its number or a part of its name. OpenGL's drivers, which may print warnings, are loaded only if need be.
fn find(wanted: &str) -> Result<wgpu::Adapter> {
    let label = |adapter: &wgpu::Adapter| format!("{} ({})", describe(adapter).name, describe(adapter).api);
    let mut adapters = Vec::new();
    for backends in [wgpu::Backends::PRIMARY, wgpu::Backends::SECONDARY] {
        adapters.extend(enumerate(backends));
        let index = match wanted.parse::<usize>() {
            Ok(index) if index < adapters.len() => Some(index),
            // A small number is a place in the list, and must not match a digit in a name. 4090 is a name.
            Ok(0..100) => None,
            _ => adapters.iter().position(|adapter| label(adapter).to_lowercase().contains(&wanted.to_lowercase())),
        };
        if let Some(index) = index {
            return Ok(adapters.swap_remove(index));
        }
    }
    let found: Vec<String> =
        adapters.iter().enumerate().map(|(index, adapter)| format!("{index}: {}", label(adapter))).collect();
    let found = if found.is_empty() { "none".into() } else { found.join(", ") };
    Err(failure!(Device, "no GPU matches {ADAPTER} {wanted:?}; this machine has {found}"))
}

/// The bytes of its largest own heap. Only Vulkan tells, and a card that does not is taken to be a modest one.
pub(super) fn memory(adapter: &wgpu::Adapter) -> u64 {
    vulkan_memory(adapter).unwrap_or(4 << 30)
}

#[cfg(any(windows, target_os = "linux"))]
fn vulkan_memory(adapter: &wgpu::Adapter) -> Option<u64> {
    const DEVICE_LOCAL: u32 = 1;
    // SAFETY: both handles are only read, by a query that has no other condition, and while `adapter` keeps them alive.
    let properties = unsafe {
        let adapter = adapter.as_hal::<wgpu::hal::api::Vulkan>()?;
        adapter.shared_instance().raw_instance().get_physical_device_memory_properties(adapter.raw_physical_device())
    };
    properties
        .memory_heaps_as_slice()
        .iter()
        .filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0)
        .map(|heap| heap.size)
        .max()
}

#[cfg(not(any(windows, target_os = "linux")))]
fn vulkan_memory(_adapter: &wgpu::Adapter) -> Option<u64> {
    None
}
