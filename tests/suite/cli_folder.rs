//! What may and may not happen to an output folder.

use crate::common::Scratch;

const RUN: &str = "denoise a.png --beta 400 --out out";

#[test]
fn a_result_is_kept_without_force_but_an_empty_folder_is_used() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("out")).unwrap();
    scratch.quick(RUN).succeeds();
    let before = scratch.hashes("out", "");
    scratch.quick(&format!("{RUN} --seed 1")).refuses(1, "--force");
    assert_eq!(scratch.hashes("out", ""), before);
}

#[test]
fn what_a_killed_run_left_half_written_is_cleared_away() {
    let scratch = Scratch::new();
    let debris = ["out/.hld-staging/q25.npy", "out/checkpoint.hldc.partial"];
    debris.iter().for_each(|name| scratch.write(name, "half"));
    scratch.quick(RUN).succeeds();
    assert!(!debris.iter().any(|name| scratch.has(name)) && !scratch.has("out/q25.npy"));
}

#[test]
fn force_removes_stale_files_of_the_program_and_none_of_the_user() {
    let scratch = Scratch::new();
    scratch.quick(&format!("{RUN} --quantiles 0.25 --save-draws 2")).succeeds();
    let users = ["notes.txt", "q10.npy", "mean.tif", "plots/mean.npy"].map(|name| format!("out/{name}"));
    users.iter().for_each(|name| scratch.write(name, "mine"));

    scratch.quick(&format!("{RUN} --force --format tiff")).refuses(1, "mean.tif is in the way");
    scratch.quick(&format!("{RUN} --force --seed 1")).succeeds();
    assert!(users.iter().all(|name| scratch.read(name) == b"mine"));
    scratch.quick("denoise a.png --beta 400 --seed 1 --out fresh").succeeds();
    let mut names = scratch.list("out");
    names.retain(|name| !["notes.txt", "q10.npy", "mean.tif", "plots"].contains(&name.as_str()));
    assert_eq!(names, scratch.list("fresh"));
    assert_eq!(scratch.read("out/mean.npy"), scratch.read("fresh/mean.npy"));
}

#[test]
fn a_folder_of_the_users_own_needs_force_and_loses_nothing() {
    let scratch = Scratch::new();
    scratch.write("out/summary.json", r#"{"files": ["map.npy"]}"#);
    scratch.quick(RUN).refuses(1, "not empty");
    scratch.quick(&format!("{RUN} --force")).refuses(1, "summary.json is in the way");
    assert_eq!(scratch.list("out"), ["summary.json"]);
    scratch.quick(&format!("{RUN} --force --out .")).succeeds();
    assert!(scratch.has("a.png") && scratch.has("mean.npy"));
}

#[test]
fn a_result_that_lost_its_summary_is_replaced_and_no_file_is_removed() {
    for damage in [None, Some("{")] {
        let scratch = Scratch::new();
        scratch.quick(RUN).succeeds();
        let first = scratch.read("out/mean.npy");
        let users = ["truth.npy", "mean.tif", "regions.csv", "q25.npy", "draws.npy"].map(|name| format!("out/{name}"));
        users.iter().for_each(|name| scratch.write(name, "mine"));
        std::fs::remove_file(scratch.path("out/summary.json")).unwrap();
        damage.iter().for_each(|text| scratch.write("out/summary.json", text));

        scratch.quick(&format!("{RUN} --force --format tiff")).refuses(1, "mean.tif is in the way");
        scratch.quick(&format!("{RUN} --force --quantiles 0.25")).refuses(1, "q25.npy is in the way");
        scratch.quick(&format!("{RUN} --force --seed 1")).succeeds();
        assert!(scratch.summary("out")["files"].is_array() && scratch.read("out/mean.npy") != first);
        assert!(users.iter().all(|name| scratch.read(name) == b"mine"));
    }
}

#[test]
fn an_input_in_the_output_folder_is_read_before_it_is_replaced() {
    let scratch = Scratch::new();
    scratch.quick(RUN).succeeds();
    let mean = scratch.npy("out/mean.npy");
    scratch.quick("denoise out/mean.npy --beta 400 --out out --force").succeeds();
    assert_eq!(scratch.npy("out/observed.npy"), mean);
}

#[test]
fn a_forced_run_that_diverges_keeps_the_earlier_result() {
    let scratch = Scratch::new();
    let diverging = format!("{RUN} --force --sampler hld --step 100 --burn-in 200 --quiet");
    scratch.quick(&diverging).refuses(1, "--step");
    assert!(!scratch.has("out"));
    scratch.quick(RUN).succeeds();
    let before = scratch.hashes("out", "");
    scratch.quick(&diverging).refuses(1, "--step");
    assert_eq!(scratch.hashes("out", ""), before);
}

/// A limit on file size, in KiB, stands in for the full disk.
#[cfg(unix)]
#[test]
fn a_full_disk_leaves_nothing_half_written_and_keeps_the_earlier_result() {
    let scratch = Scratch::new();
    let run =
        |limit, flags| scratch.bash(&format!("ulimit -f {limit}; hld-gpu {RUN} {} {flags}", crate::common::QUICK));
    // The maps fit in 2 KiB, so the disk fills up midway.
    run(2, "").exits(1).says("too large");
    assert!(!scratch.has("out"));

    scratch.quick(RUN).succeeds();
    let before = scratch.hashes("out", "");
    run(2, "--force --seed 1").exits(1).says("too large");
    run(0, "--force --seed 1").refuses(1, "cannot write");
    assert_eq!(scratch.hashes("out", ""), before);
}

#[test]
fn an_unwritable_folder_is_found_before_sampling() {
    let scratch = Scratch::new();
    // Sampling would end in another error.
    let run = |flags: &str| scratch.quick(&format!("{RUN} --sampler hld --step 100 --burn-in 200 --force {flags}"));
    run("--out a.png").refuses(1, "a.png is a file");
    run("--out a.png/out").refuses(1, "cannot write");
    run("--quantiles 1e-300").refuses(1, "q00.000");
    // Not even root can create files there.
    #[cfg(target_os = "linux")]
    run("--out /proc/self/fdinfo").refuses(1, "cannot write");
}
