//! The `devices` command.

use super::console;
use crate::api::failure::ensure;
use crate::engine::audit::{self, Check, CpuAudit, GpuAudit, Rate};
use crate::{Adapter, Backend, DeviceSettings, Engine, Result, adapters};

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

/// Fails if any adapter does.
pub(super) fn check(json: bool) -> Result<()> {
    let cpu = audit::of_cpu()?;
    let version = env!("CARGO_PKG_VERSION");
    let system = format!("{} {}", std::env::consts::OS, std::env::consts::ARCH);
    let show = |text: &str| if json { Ok(()) } else { console::print(text) };
    show(&format!("hld-gpu {version} on {system}\n"))?;
    let mut gpus = Vec::new();
    for (index, gpu) in audit::of_each_gpu().enumerate() {
        let gpu = gpu?;
        show(&verdicts(index, &gpu))?;
        gpus.push(gpu);
    }
    if gpus.is_empty() {
        console::eprint_line("No GPU was found, so runs use the CPU.");
    }
    show(&rates(&gpus, &cpu))?;
    if json {
        console::print_json(serde_json::json!({ "version": version, "system": system, "adapters": gpus, "cpu": cpu }))?;
    }
    require_all_passed(&gpus)
}

fn require_all_passed(gpus: &[GpuAudit]) -> Result<()> {
    let failed = gpus.iter().enumerate().filter(|(_, gpu)| !gpu.has_passed());
    let names: Vec<String> = failed.map(|(index, _)| format!("--adapter {index}")).collect();
    ensure!(names.is_empty(), Device, "the check failed on {}", names.join(" and "));
    Ok(())
}

fn verdicts(index: usize, gpu: &GpuAudit) -> String {
    let Adapter { name, api, kind } = &gpu.adapter;
    let heading = format!("\n--adapter {index}: {name} ({kind}, {api})\n");
    if let Some(error) = &gpu.error {
        return format!("{heading}FAILED: {error}\n");
    }
    let row = |check: &Check| {
        let (verdict, detail) = match (&check.error, check.passes_without_subgroups) {
            (None, _) => ("ok", format!("{:.1e} of the tolerance", check.difference.unwrap_or(0.0))),
            (Some(error), true) => ("FAILED", format!("only with subgroups: {error}")),
            (Some(error), false) => ("FAILED", error.clone()),
        };
        vec![verdict.into(), check.kernels.clone(), detail]
    };
    let subgroups = if gpu.subgroups { "with" } else { "without" };
    let passed = gpu.checks.iter().filter(|check| check.error.is_none()).count();
    let (table, all) = (console::table(gpu.checks.iter().map(row), 3), gpu.checks.len());
    format!("{heading}driver: {}, {subgroups} subgroups\n{table}{passed} of {all} checks passed\n", gpu.driver)
}

fn rates(gpus: &[GpuAudit], cpu: &CpuAudit) -> String {
    let row = |device: String, rates: &[Rate]| {
        let cell = |index: usize| match rates.get(index).and_then(|rate| rate.updates_per_second) {
            Some(rate) => console::rounded(rate / 1e6),
            None => "failed".into(),
        };
        [device].into_iter().chain((0..cpu.rates.len()).map(cell)).collect::<Vec<String>>()
    };
    let problems = cpu.rates.iter().map(|rate| rate.problem);
    let mut rows = vec![["million updates a second"].into_iter().chain(problems).map(String::from).collect()];
    rows.extend(gpus.iter().enumerate().map(|(index, gpu)| row(format!("--adapter {index}"), &gpu.rates)));
    rows.push(row(format!("--backend cpu ({}, {} threads)", cpu.name, cpu.threads), &cpu.rates));
    format!("\n{}", console::table(rows, 1))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;

    fn gpu(error: Option<&str>) -> GpuAudit {
        let check = Check {
            kernels: "tiles".into(),
            difference: error.is_none().then_some(0.002),
            error: error.map(String::from),
            passes_without_subgroups: error.is_some(),
        };
        GpuAudit {
            adapter: Adapter { name: "card".into(), api: "metal".into(), kind: "integrated".into() },
            driver: "1.0".into(),
            subgroups: true,
            error: None,
            checks: vec![check],
            rates: Vec::new(),
        }
    }

    #[test]
    fn a_mismatch_is_shown_and_fails_the_command() {
        let gpus = [gpu(None), gpu(Some("draws differ"))];
        assert!(verdicts(0, &gpus[0]).ends_with("ok  tiles  2.0e-3 of the tolerance\n1 of 1 checks passed\n"));
        assert!(
            verdicts(1, &gpus[1]).ends_with("FAILED  tiles  only with subgroups: draws differ\n0 of 1 checks passed\n")
        );
        assert!(require_all_passed(&gpus[..1]).is_ok());
        assert!(
            matches!(require_all_passed(&gpus), Err(Error::Device(text)) if text == "the check failed on --adapter 1")
        );
    }
}
