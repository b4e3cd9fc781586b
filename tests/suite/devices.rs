//! Real drivers, as the command meets them.

use crate::common::{Finished, Scratch};

const SHORT: &str = "--sigma 0.1 --lambda 1 --chains 4 --burn-in 20 --samples 16 --quiet";

#[test]
#[ignore = "needs a GPU adapter"]
fn the_check_passes_on_each_adapter_and_gives_rates_beside_the_cpus() {
    let scratch = Scratch::new();
    // OpenGL has a pass of its own in `scripts/test.sh`.
    let [listed, report] = ["devices --json", "devices --check --json"].map(|words| {
        let done: Finished = scratch.command(words).env("WGPU_BACKEND", "vulkan,metal,dx12").output().unwrap().into();
        done.succeeds().json()
    });
    let adapters = report["adapters"].as_array().unwrap();
    assert!(!adapters.is_empty() && adapters.len() == listed["adapters"].as_array().unwrap().len());
    for (adapter, listed) in adapters.iter().zip(listed["adapters"].as_array().unwrap()) {
        assert_eq!((&adapter["name"], &adapter["api"]), (&listed["name"], &listed["api"]));
        let checks = adapter["checks"].as_array().unwrap();
        assert!(checks.len() > 30 && checks.iter().all(|check| check["difference"].as_f64().unwrap() <= 1.0));
    }
    for device in adapters.iter().chain([&report["cpu"]]) {
        let rates = device["rates"].as_array().unwrap();
        assert!(
            rates.len() == 3 && rates.iter().all(|rate| rate["updates_per_second"].as_f64() > Some(0.0)),
            "{device}"
        );
    }
}

#[test]
fn without_a_gpu_the_check_times_the_cpu() {
    let done: Finished = Scratch::new().command("devices --check").env("WGPU_BACKEND", "noop").output().unwrap().into();
    done.succeeds().says("No GPU was found");
    let lines: Vec<&str> = done.stdout.lines().collect();
    assert!(lines.len() == 4 && lines[2].starts_with("million updates a second"), "{}", done.stdout);
    assert!(lines[3].starts_with("--backend cpu") && !lines[3].contains("failed"), "{}", done.stdout);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn no_driver_prints_a_line_outside_a_desktop_session() {
    let scratch = Scratch::new();
    let run = |device: &str| format!("denoise a.png {SHORT} --force {device}");
    for words in ["devices".into(), run("--backend auto"), run("--backend gpu"), run("--adapter 0")] {
        for folder in [None, Some("")] {
            let mut command = scratch.command(&words);
            command.env_remove("NODEVICE_SELECT").env_remove("XDG_RUNTIME_DIR");
            let done: Finished =
                command.envs(folder.map(|folder| ("XDG_RUNTIME_DIR", folder))).output().unwrap().into();
            let is_ours =
                |line: &str| ["warning: not converged", "warning: the model"].iter().any(|it| line.starts_with(it));
            assert!(done.succeeds().stderr.lines().all(is_ours), "{words}: {}", done.stderr);
        }
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn auto_never_takes_a_software_adapter() {
    let scratch = Scratch::new();
    let listed = scratch.run("devices --json").succeeds().json();
    let done = scratch.run(&format!("denoise a.png {} --json", SHORT.replace("--quiet", "")));
    let used = done.succeeds().json()["adapter"].clone();
    for adapter in listed["adapters"].as_array().unwrap().iter().filter(|adapter| adapter["kind"] == "software") {
        // One that had been timed would be named in a note.
        assert!(used != adapter["name"] && !done.stderr.contains(adapter["name"].as_str().unwrap()), "{}", done.stderr);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_missing_damaged_or_unwritable_cache_changes_nothing_but_the_checks_that_are_run() {
    let scratch = Scratch::new();
    let run = |cache: &str| {
        let mut command = scratch.command(&format!("denoise a.png {SHORT} --backend gpu --force --out out"));
        let done: Finished = command.env("HLD_GPU_CACHE", scratch.path(cache)).output().unwrap().into();
        let trips = scratch.summary("out")["timing"]["round_trips"].as_u64().unwrap();
        ((done.succeeds().stderr.clone(), scratch.hashes("out", ".npy")), trips)
    };
    let [(cold, cold_trips), (warm, warm_trips)] = ["cache"; 2].map(run);
    assert!(warm == cold && warm_trips < cold_trips, "{warm_trips} round trips after {cold_trips}");
    let name = format!("cache/{}", scratch.list("cache")[0]);
    let whole = scratch.read(&name);
    scratch.write(&name, &whole[..whole.len() / 2]);
    assert!(run("cache").0 == cold && scratch.read(&name).len() == whole.len());
    // A file in the place of the folder stops even the superuser.
    assert!(run("a.png/cache").0 == cold);
}
