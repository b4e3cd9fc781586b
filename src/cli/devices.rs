//! The `devices` command.

use super::console;
use crate::{Backend, DeviceSettings, Engine, Result, adapters};

pub(super) fn list(json: bool) -> Result<()> {
    let gpus = adapters();
    let cpu = Engine::new(&DeviceSettings { backend: Backend::Cpu, ..DeviceSettings::default() })?.adapter();
    if json {
        return console::print_json(serde_json::json!({ "adapters": gpus, "cpu": cpu }));
    }
    if gpus.is_empty() {
        console::eprint_line("No GPU was found, so runs use the CPU.");
    }
    let mut rows = vec![["select with", "name", "kind", "api"].map(String::from).to_vec()];
    rows.extend(
        gpus.into_iter().enumerate().map(|(i, gpu)| vec![format!("--adapter {i}"), gpu.name, gpu.kind, gpu.api]),
    );
    rows.push(vec!["--backend cpu".into(), cpu, "processor".into(), String::new()]);
    console::print(&console::table(rows, 4))
}
