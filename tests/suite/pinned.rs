//! Holds this version to the results of each release, and to the files of every format.
//!
//! `tests/fixtures/make.py` made them, and `manifest.json` beside them lists the commands.

use serde::Deserialize;
use serde_json::Value;

use crate::common::Scratch;
use crate::fixtures::fixture_of;

/// The maps in the stack of each case: the most that a value may move, in its posterior deviations, and the share of
/// values that may move further.
///
/// Other rounding moves a mean or a deviation by up to 2e-4, and 2% more `lambda` moves a mean by 2e-2 or more. A
/// quantile jumps where a draw falls into the next bin, and the search for the mode may stop an iteration later.
const MAPS: [(&str, f32, f64); 4] = [("mean", 2e-3, 0.0), ("std", 2e-3, 0.0), ("q95", 2e-3, 0.02), ("map", 1e-2, 0.0)];
/// The most that a fitted `lambda` or an estimated `beta` may move, as a share of itself.
const FIT_TOLERANCE: f64 = 1e-3;

/// The folders of fixtures, each named by its format.
const FORMATS: [&str; 10] = ["1", "2", "3", "4", "5", "6", "6-defaults", "6-optics", "7", "8"];

#[derive(Default, Deserialize)]
struct Manifest {
    runs: Vec<Case>,
    shares: Vec<Case>,
    checkpoints: Vec<Case>,
}

/// A command, and the figures in the summary of its unbroken run.
#[derive(Deserialize)]
struct Case {
    #[serde(skip)]
    format: String,
    name: String,
    command: String,
    beta: f64,
    lambda: Vec<f64>,
    /// Whole numbers, which may not move at all.
    #[serde(flatten)]
    counts: serde_json::Map<String, Value>,
}

fn manifest() -> Manifest {
    let mut all = Manifest::default();
    for format in FORMATS {
        let manifest: Manifest = serde_json::from_slice(&read(format, "manifest.json")).unwrap();
        let of_format = |case: Case| Case { format: format.into(), ..case };
        all.runs.extend(manifest.runs.into_iter().map(of_format));
        all.shares.extend(manifest.shares.into_iter().map(of_format));
        all.checkpoints.extend(manifest.checkpoints.into_iter().map(of_format));
    }
    all
}

fn read(format: &str, name: &str) -> Vec<u8> {
    std::fs::read(fixture_of(format, name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

fn read_values(format: &str, name: &str) -> Vec<f32> {
    npyz::NpyFile::new(&read(format, name)[..]).unwrap().into_vec().unwrap()
}

fn on_backend(cases: Vec<Case>, backend: &str) -> Vec<Case> {
    let cases: Vec<_> =
        cases.into_iter().filter(|case| case.command.contains(&format!("--backend {backend}"))).collect();
    assert!(!cases.is_empty());
    cases
}

fn among_the_inputs() -> Scratch {
    let scratch = Scratch::new();
    for entry in fixture_of(1, "inputs").read_dir().unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        scratch.write(&name, read("1", &format!("inputs/{name}")));
    }
    scratch
}

/// How many `deviations` the farthest value has moved, once the share `spared` of the farthest is set aside.
fn distance(found: &[f32], pinned: &[f32], deviations: &[f32], spared: f64) -> f32 {
    assert_eq!(found.len(), pinned.len());
    let mut moves: Vec<f32> = (0..found.len()).map(|at| ((found[at] - pinned[at]) / deviations[at]).abs()).collect();
    assert!(moves.iter().all(|moved| moved.is_finite()));
    moves.sort_by(|a, b| b.total_cmp(a));
    moves[(spared * moves.len() as f64).ceil() as usize]
}

impl Case {
    fn flags_for_its_draws(&self) -> &'static str {
        match &*self.format {
            "1" | "2" => "--plain --noise white --unscaled",
            "3" => "--noise white",
            _ => "",
        }
    }

    fn maps(&self) -> Vec<Vec<f32>> {
        let stack = read_values(&self.format, &format!("maps/{}.npy", self.name));
        stack.chunks(stack.len() / MAPS.len()).map(Vec::from).collect()
    }

    /// Runs the command with more `flags` into `folder`, and returns how the result differs from the pinned one.
    fn run(&self, scratch: &Scratch, flags: &str, folder: &str) -> Vec<String> {
        scratch.run(&format!("{} {flags} --out {folder}", self.command)).succeeds();
        self.differences(scratch, folder)
    }

    fn differences(&self, scratch: &Scratch, folder: &str) -> Vec<String> {
        let mut differences = Vec::new();
        let mut require =
            |holds: bool, text: String| differences.extend((!holds).then(|| format!("{}: {text}", self.name)));
        let (maps, summary) = (self.maps(), scratch.summary(folder));
        // Rounding tips choices in the survey's many direct draws, which moves every bin. The moments have no bins.
        let has_other_bins = summary["backend"] == "gpu" && summary["direct_fraction"].as_f64() > Some(0.0);
        let comparable = |((stem, ..), _): &((&str, f32, f64), _)| !(has_other_bins && *stem == "q95");
        for ((stem, tolerance, spared), pinned) in MAPS.into_iter().zip(&maps).filter(comparable) {
            let moved = distance(&scratch.npy(&format!("{folder}/{stem}.npy")).1, pinned, &maps[1], spared);
            require(moved <= tolerance, format!("{stem} moved by {moved} deviations"));
        }
        let is_close = |found: &Value, pinned: f64| (found.as_f64().unwrap() / pinned - 1.0).abs() <= FIT_TOLERANCE;
        require(is_close(&summary["beta"], self.beta), format!("beta is {}, not {}", summary["beta"], self.beta));
        let lambda = summary["lambda"].as_array().unwrap();
        let is_same =
            lambda.len() == self.lambda.len() && lambda.iter().zip(&self.lambda).all(|(a, &b)| is_close(a, b));
        require(is_same, format!("lambda is {}, not {:?}", summary["lambda"], self.lambda));
        for (key, pinned) in &self.counts {
            require(summary[key] == *pinned, format!("{key} is {}, not {pinned}", summary[key]));
        }
        differences
    }
}

#[track_caller]
fn assert_none(differences: &[String]) {
    assert!(differences.is_empty(), "\n{}", differences.join("\n"));
}

fn runs_give_the_pinned_maps(backend: &str) {
    let scratch = among_the_inputs();
    let cases = on_backend(manifest().runs, backend);
    let run = |case: &Case| {
        let (name, mut flags) = (format!("{}-{}", case.format, case.name), case.flags_for_its_draws().to_owned());
        // The guide of its release is made no more, so it takes that from a file.
        let model = format!("models/{}.hldm", case.name);
        if fixture_of(&case.format, &model).exists() {
            scratch.write(&format!("{name}.hldm"), read(&case.format, &model));
            flags += &format!(" --model {name}.hldm");
        }
        case.run(&scratch, &flags, &name)
    };
    assert_none(&cases.iter().flat_map(run).collect::<Vec<_>>());
}

#[test]
fn runs_on_the_cpu_give_the_pinned_maps() {
    runs_give_the_pinned_maps("cpu");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn runs_on_the_shaders_give_the_pinned_maps() {
    runs_give_the_pinned_maps("gpu");
}

#[test]
fn another_seed_or_two_percent_of_lambda_moves_the_mean_beyond_its_tolerance() {
    let scratch = among_the_inputs();
    let case = manifest().runs.into_iter().find(|case| case.name == "fft-blur").unwrap();
    for flags in ["--seed 1", "--lambda 0.0408"] {
        let differences = case.run(&scratch, &format!("{flags} --plain --force"), "out");
        assert!(differences.iter().any(|text| text.contains("mean moved")), "{flags}: {differences:?}");
    }
}

/// The checkpoint with the last bit of its count of updates turned, and the change that this makes. A run that starts
/// afresh gives the same maps, but loses that change.
fn with_another_count(checkpoint: &[u8]) -> (Vec<u8>, i64) {
    let mut bytes = checkpoint[..checkpoint.len() - blake3::OUT_LEN].to_vec();
    let name = br#""updates":"#;
    let at = bytes.windows(name.len()).position(|window| window == name).unwrap() + name.len();
    let last = at + bytes[at..].iter().take_while(|byte| byte.is_ascii_digit()).count() - 1;
    bytes[last] ^= 1;
    let change = if bytes[last] % 2 == 1 { 1 } else { -1 };
    ([&bytes[..], blake3::hash(&bytes).as_bytes()].concat(), change)
}

fn checkpoints_resume(backend: &str) {
    for mut case in on_backend(manifest().checkpoints, backend) {
        let scratch = among_the_inputs();
        let checkpoint = read(&case.format, &format!("checkpoints/{}.hldc", case.name));
        scratch.write("out/checkpoint.hldc", &checkpoint);
        scratch.run(&format!("{} --resume --quiet --seed 1 --out out", case.command)).refuses(1, "seed");
        assert_none(&case.run(&scratch, "--resume", "out"));

        let (marked, change) = with_another_count(&checkpoint);
        scratch.write("marked/checkpoint.hldc", marked);
        case.counts["updates"] = (case.counts["updates"].as_i64().unwrap() + change).into();
        assert_none(&case.run(&scratch, "--resume", "marked"));
    }
}

#[test]
fn checkpoints_of_the_cpu_resume_under_the_same_command() {
    checkpoints_resume("cpu");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn checkpoints_of_the_shaders_resume_under_the_same_command() {
    checkpoints_resume("gpu");
}

#[test]
fn a_finished_folder_is_known_by_its_command_and_by_the_one_in_its_summary() {
    for case in on_backend(manifest().checkpoints, "cpu") {
        let scratch = among_the_inputs();
        let summary = read(&case.format, &format!("finished/{}/summary.json", case.name));
        scratch.write("out/summary.json", &summary);
        let stored = scratch.summary("out")["command"].as_str().unwrap().replace("hld-gpu ", "");
        for command in [&case.command, &stored] {
            scratch.run(&format!("{command} --resume --out out")).succeeds().says("already finished");
            scratch.run(&format!("{command} --resume --seed 1 --out out")).refuses(1, "other data or settings");
        }
        assert_eq!(scratch.read("out/summary.json"), summary);
    }
}

#[test]
fn shares_merge_into_the_maps_and_draws_of_the_unbroken_run() {
    for case in manifest().shares {
        let scratch = Scratch::new();
        for file in ["0/share.hlds", "0/share.json", "1/share.hlds", "1/share.json"] {
            scratch.write(file, read(&case.format, &format!("shares/{}/{file}", case.name)));
        }
        scratch.run("merge 1 0 --out out").succeeds();
        assert_none(&case.differences(&scratch, "out"));
        assert_eq!(
            scratch.npy("out/draws.npy").1,
            read_values(&case.format, &format!("shares/{}/draws.npy", case.name))
        );
    }
}
