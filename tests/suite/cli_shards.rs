//! Runs that are split with `--shard` and joined by `merge`.

use crate::common::Scratch;

const RUN: &str = "inpaint a.png --chains 32 --shifts 4 --samples 40";

#[test]
fn merged_shares_give_the_folder_of_a_single_run() {
    let scratch = Scratch::new();
    scratch.quick(RUN).succeeds();
    for index in 0..3 {
        scratch.quick(&format!("{RUN} --shard {index}/3")).succeeds();
    }
    assert_eq!(scratch.list("a.shard-1-of-3.hld"), ["share.hlds", "share.json", "truth.npy"]);
    std::fs::remove_file(scratch.path("a.png")).unwrap();
    scratch.run("merge a.shard-2-of-3.hld a.shard-0-of-3.hld a.shard-1-of-3.hld --out joined").succeeds();

    assert_eq!(scratch.list("joined"), scratch.list("a.hld"));
    let deviations = scratch.npy("a.hld/std.npy").1;
    for map in ["mean", "std", "q05", "q50", "q95", "map"] {
        let [one, joined] = ["a.hld", "joined"].map(|folder| scratch.npy(&format!("{folder}/{map}.npy")).1);
        assert!((0..one.len()).all(|i| (one[i] - joined[i]).abs() <= 1e-3 * deviations[i]), "{map}");
    }
    let [one, joined] = ["a.hld", "joined"].map(|folder| scratch.summary(folder));
    for key in ["command", "inputs", "fingerprint", "settings", "chains", "lambda"] {
        assert_eq!(one[key], joined[key], "{key}");
    }
    assert!((one["psnr"].as_f64().unwrap() - joined["psnr"].as_f64().unwrap()).abs() < 0.01);
    assert_eq!(image::open(scratch.path("joined/mean.png")).unwrap().color(), image::ColorType::L8);
}

#[test]
fn merge_refuses_missing_repeated_foreign_and_damaged_shares() {
    let scratch = Scratch::new();
    for flags in ["--shard 0/2 --out s0", "--shard 1/2 --out s1", "--shard 1/2 --seed 1 --out other"] {
        scratch.quick(&format!("{RUN} {flags}")).succeeds();
    }
    let refused = |shares: &str, cause: &str| {
        scratch.run(&format!("merge {shares} --out joined")).refuses(1, cause);
        assert!(!scratch.has("joined"));
    };
    refused("s0", "1/2");
    refused("s0 s1 s1", "1/2");
    refused("s0 other", "another problem");
    refused("s0 .", "no finished share");
    scratch.write("s0/truth.npy", scratch.read("other/share.json"));
    refused("s0 s1", "truth.npy");
    let record = String::from_utf8(scratch.read("s1/share.json")).unwrap();
    scratch.write("s1/share.json", record.replace(r#""format_version": 1"#, r#""format_version": 2"#));
    refused("s0 s1", "newer hld-gpu");
    scratch.write("s1/share.json", &record[..40]);
    refused("s0 s1", "damaged");
}

#[test]
fn shares_pass_on_their_file_type_and_must_agree_on_it_and_on_the_truth() {
    let scratch = Scratch::new();
    for flags in
        ["0/2 --out s0 --format tiff", "1/2 --out s1 --format tiff", "1/2 --out npy", "1/2 --out t --truth a.png"]
    {
        scratch.quick(&format!("denoise a.png --beta 400 --shard {flags}")).succeeds();
    }
    scratch.run("merge s0 t --out out --format npy").refuses(1, "--truth");
    scratch.run("merge s0 npy --out out").refuses(1, "--format");
    scratch.run("merge s0 s1 --out out").succeeds();
    assert!(scratch.has("out/mean.tif"));
    scratch.run("merge s0 npy --out out --format npy").refuses(1, "--force");
    scratch.run("merge s0 npy --out out --format npy --force").succeeds();
    assert!(scratch.has("out/mean.npy") && !scratch.has("out/mean.tif"));
}

#[test]
fn resume_skips_a_finished_share_but_not_another_one() {
    let scratch = Scratch::new();
    let run = |shard: &str| scratch.quick(&format!("{RUN} --out share --resume {shard}"));
    run("--shard 0/2").succeeds();
    run("--shard 0/2").succeeds().says("already finished");
    run("--shard 1/2").refuses(1, "other data or settings");
    run("").refuses(1, "other data or settings");
    run("--force").succeeds();
    assert!(scratch.has("share/summary.json") && !scratch.has("share/share.json") && !scratch.has("share/share.hlds"));
}

#[test]
fn shares_that_start_together_fit_one_model_and_sample_as_a_single_run_does() {
    let (scratch, run) =
        (Scratch::new(), "deconvolve a.png --blur 0.8 --chains 8 --shifts 4 --burn-in 10 --samples 10");
    scratch.run(&format!("{run} --out single")).succeeds();
    let share = |index: usize| scratch.run(&format!("{run} --shard {index}/3 --out s{index} --model a.hldm"));
    let finished = std::thread::scope(|scope| {
        [0, 1, 2].map(|index| scope.spawn(move || share(index))).map(|it| it.join().unwrap())
    });
    let takers =
        finished.iter().filter(|done| done.succeeds().stderr.contains("the fitted model is that of a.hldm")).count();
    assert!(takers == 2 && !scratch.has("a.hldm.lock") && !scratch.has("a.hldm.partial"), "{takers}");
    scratch.run("merge s0 s1 s2 --out joined").succeeds();
    scratch.run(&format!("{run} --model a.hldm --out again")).succeeds();
    assert_eq!(scratch.hashes("again", ".npy"), scratch.hashes("single", ".npy"));
    let [one, joined, deviations] =
        ["single/mean.npy", "joined/mean.npy", "single/std.npy"].map(|name| scratch.npy(name).1);
    assert!((0..one.len()).all(|at| (one[at] - joined[at]).abs() <= 1e-3 * deviations[at]));
}

#[test]
fn a_model_serves_other_chains_but_no_other_problem_and_is_never_replaced() {
    let (scratch, run) = (Scratch::new(), "denoise a.png --chains 8 --shifts 4 --samples 10 --model m --force --quiet");
    scratch.run(run).succeeds();
    let model = scratch.read("m");
    scratch.run(&format!("{run} --seed 3 --samples 12")).succeeds();
    scratch.run(&format!("{run} --sigma 0.3")).refuses(1, "--sigma");
    scratch.png("b.png", |index| index as u8);
    scratch.run(&run.replace("a.png", "b.png")).refuses(1, "its data, mask or PSF differ");
    scratch.run(&run.replace("a.png", "a.png b.png")).refuses(2, "cannot serve a batch");
    scratch.run(&format!("{run} --model missing/m")).refuses(1, "missing/m");
    scratch.run(&format!("{run} --model b.png")).refuses(1, "is not a model");
    assert_eq!(scratch.read("m"), model);
    scratch.write("m", &model[..model.len() - 1]);
    scratch.run(run).refuses(1, "damaged");
}
