//! Help, usage errors and the flag parser.

use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::common::Scratch;

const COMMANDS: [&str; 7] = ["inpaint", "deconvolve", "denoise", "regress", "merge", "devices", "completions"];

#[test]
fn wrong_usage_is_one_line_that_names_the_cause_before_any_file_is_read() {
    let scratch = Scratch::new();
    for (words, cause) in [
        ("denoize no.png", "'denoise'"),
        ("denoise", "<IMAGE>"),
        ("denoise no.png --bta 3", "--beta"),
        ("denoise no.png --beta 0", "--beta must be a positive number"),
        ("denoise no.png --beta -1", "--beta must be a positive number"),
        ("denoise no.png --sigma nan", "--sigma must be a positive number"),
        ("denoise no.png --beta 1 --sigma 1", "not both"),
        ("denoise no.png --wavelet db3", "haar, db2, db4, sym4"),
        ("denoise no.png --chains 99999999999", "--chains must be from 1"),
        ("denoise no.png --seed -1", "--seed"),
        ("denoise no.png --quantiles 5,95", "--quantiles must lie between 0 and 1"),
        ("denoise no.png --memory lots", "512M"),
        ("denoise no.png --threads 0", "--threads"),
        ("denoise no.png --checkpoint-every 0", "--checkpoint-every"),
        ("denoise no.png --shard 2/2 --samples 9", "counts from 0"),
        ("denoise no.png --shard 0/2", "--shard needs --samples"),
        ("denoise no.png --missing 0.2", "--missing needs --simulate"),
        ("denoise no.png --loss logistic", "regress"),
        ("denoise no.png --simulate --truth no.png", "--truth"),
        ("inpaint no.png --missing 30", "--missing must be"),
        ("inpaint no.png --invert-mask", "--mask"),
        ("deconvolve no.png", "--psf"),
        ("deconvolve no.png --psf no.npy --blur 1", "--blur"),
        ("deconvolve no.png --blur -1", "--blur must be above 0"),
        ("regress --design no.csv", "--response"),
        ("regress --design no.csv --response no.csv --loss huber --sampler gibbs", "gibbs"),
        ("merge no", "--out"),
        ("completions cmd", "bash"),
    ] {
        scratch.run(words).refuses(2, cause);
    }
    assert_eq!(scratch.list(""), ["a.png"]);
}

#[test]
fn without_arguments_the_commands_are_listed() {
    let done = Scratch::new().run("");
    for command in COMMANDS {
        done.exits(2).says(command);
    }
}

#[test]
fn every_example_in_the_help_is_a_valid_command() {
    let scratch = Scratch::new();
    std::fs::remove_file(scratch.path("a.png")).unwrap();
    for command in ["", "inpaint", "deconvolve", "denoise", "regress", "merge"] {
        let help = scratch.run(&format!("{command} --help"));
        let examples: Vec<_> = help.succeeds().stdout.lines().filter_map(|l| l.strip_prefix("  hld-gpu ")).collect();
        assert!(!examples.is_empty(), "{command} has no examples");
        for example in examples {
            // Status 1 is for the missing file, which is looked for only once the flags are accepted.
            scratch.run(example.split("  ").next().unwrap()).exits(1);
        }
    }
}

#[test]
fn completions_know_the_commands_and_flags() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let done = Scratch::new().run(&format!("completions {shell}"));
        assert!(["deconvolve", "invert-mask"].iter().all(|word| done.succeeds().stdout.contains(word)), "{shell}");
    }
}

#[test]
fn devices_always_lists_the_cpu() {
    let scratch = Scratch::new();
    let cpu = scratch.run("devices --json").succeeds().json()["cpu"].as_str().unwrap().to_owned();
    let table = scratch.run("devices");
    let last = table.succeeds().stdout.lines().last().unwrap();
    assert!(last.starts_with("--backend cpu") && last.contains(&cpu), "{last}");
}

#[test]
fn a_closed_pipe_changes_no_exit_status() {
    let scratch = Scratch::new();
    let run = format!("inpaint a.png --json {}", crate::common::QUICK);
    for (words, status) in [("--help", 0), ("completions zsh", 0), ("denoise", 2), ("denoise no.png", 1), (&run, 0)] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let done = scratch.command(words).stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
        assert_eq!(done.code(), Some(status), "{words}");
    }
    assert!(scratch.has("a.hld/summary.json"));
}

#[test]
fn random_flags_and_values_end_in_one_line_of_error() {
    const VALUES: [&str; 24] = [
        "",
        "0",
        "1",
        "2",
        "-1",
        "0.5",
        "1e308",
        "1e-320",
        "nan",
        "inf",
        "18446744073709551615",
        "4294967296",
        "1/0",
        "0/18446744073709551615",
        "0.1,0.9",
        ",",
        "1.5GiB",
        "é",
        "a\n\nb",
        "--",
        "-",
        "gibbs",
        "cpu",
        "tiff",
    ];
    let scratch = Scratch::new();
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for start in ["inpaint no.png", "deconvolve no.png --blur 1", "regress --design no.csv --response no.csv"] {
        let help = scratch.run(&format!("{start} --help")).stdout;
        let words = help.lines().filter_map(|line| line.split_whitespace().next());
        let flags: Vec<&str> = words.filter(|word| word.starts_with("--")).collect();
        assert!(flags.len() > 25, "{flags:?}");
        for _ in 0..100 {
            let mut command = scratch.command(start);
            for _ in 0..rng.random_range(1..4) {
                command.arg(format!("{}={}", flags.choose(&mut rng).unwrap(), VALUES.choose(&mut rng).unwrap()));
            }
            let done = crate::common::Finished::from(command.output().unwrap());
            assert!(matches!(done.status, Some(1 | 2)), "{command:?}: {done:?}");
            assert!(done.stderr.starts_with("error: ") && done.stderr.lines().count() == 1, "{command:?}: {done:?}");
        }
    }
    assert_eq!(scratch.list(""), ["a.png"]);
}
