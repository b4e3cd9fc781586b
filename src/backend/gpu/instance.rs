//! Loads the graphics drivers.

/// The share of a driver's memory budget, in percent, past which an allocation fails. Left alone, drivers page.
const MEMORY_BUDGET: u8 = 95;

/// For those of `backends` that `WGPU_BACKEND` allows.
fn descriptor(backends: wgpu::Backends) -> wgpu::InstanceDescriptor {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty();
    descriptor = descriptor.with_env();
    descriptor.backends &= backends;
    // `with_env` resets these. Pressure from other programs is no reason to lose a run, so there is none for that.
    descriptor.memory_budget_thresholds =
        wgpu::MemoryBudgetThresholds { for_resource_creation: Some(MEMORY_BUDGET), for_device_loss: None };
    descriptor
}

/// `None` if there is no driver to load.
pub(super) fn open(backends: wgpu::Backends) -> Option<wgpu::Instance> {
    let descriptor = descriptor(backends);
    #[cfg(target_os = "linux")]
    if descriptor.backends.contains(wgpu::Backends::VULKAN) && !has_desktop_session() {
        return vulkan_without_wayland(descriptor);
    }
    Some(wgpu::Instance::new(descriptor))
}

#[cfg(target_os = "linux")]
fn has_desktop_session() -> bool {
    std::env::var_os("XDG_RUNTIME_DIR").is_some_and(|folder| std::path::Path::new(&folder).is_absolute())
}

/// Mesa orders the GPUs by asking Wayland, which prints an error outside a desktop session. It asks only if the
/// instance can draw there. `NODEVICE_SELECT` would stop it too, but a library cannot safely set a variable.
#[cfg(target_os = "linux")]
fn vulkan_without_wayland(descriptor: wgpu::InstanceDescriptor) -> Option<wgpu::Instance> {
    use wgpu::hal;

    let descriptor = hal::InstanceDescriptor {
        name: "hld-gpu",
        flags: descriptor.flags,
        memory_budget_thresholds: descriptor.memory_budget_thresholds,
        backend_options: descriptor.backend_options,
        telemetry: None,
        display: None,
    };
    let leave_out_wayland = Box::new(|arguments: hal::vulkan::CreateInstanceCallbackArgs| {
        arguments.extensions.retain(|&name| name != c"VK_KHR_wayland_surface");
    });
    // SAFETY: wgpu asks that no extension be removed, since it may rely on it. This one it drops itself where a driver
    // lacks it, and reads only to make a surface, which this crate never does. The new instance has no other owner.
    unsafe {
        let instance = hal::vulkan::Instance::init_with_callback(&descriptor, Some(leave_out_wayland)).ok()?;
        Some(wgpu::Instance::from_hal::<hal::api::Vulkan>(instance))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_memory_budget_outlasts_the_environment() {
        let thresholds = descriptor(wgpu::Backends::PRIMARY).memory_budget_thresholds;
        assert_eq!((thresholds.for_resource_creation, thresholds.for_device_loss), (Some(MEMORY_BUDGET), None));
    }
}
