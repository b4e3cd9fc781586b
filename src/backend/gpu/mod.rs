//! The GPU back end.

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

/// The GPUs of this machine, in the order in which [`DeviceSettings::adapter`] numbers them from 0.
pub fn adapters() -> Vec<Adapter> {
    Vec::new()
}
