//! What the commands read, simulate, write and print.

use hld_gpu::{Array, Backend, DeviceSettings, Engine, Problem, Settings};

use crate::common::{HEIGHT, Scratch, WIDTH, grey};

fn is_hole(index: usize) -> bool {
    (3..6).contains(&(index / WIDTH)) && (4..9).contains(&(index % WIDTH))
}

fn holes_of(scratch: &Scratch, folder: &str) -> Vec<bool> {
    scratch.npy(&format!("{folder}/observed.npy")).1.iter().map(|value| value.is_nan()).collect()
}

#[test]
fn inpainting_writes_every_promised_file_and_field() {
    let scratch = Scratch::new();
    scratch.png("m.png", |i| 255 * u8::from(is_hole(i)));
    let done = scratch.quick("inpaint a.png --mask m.png --beta 400 --json");
    let summary = scratch.summary("a.hld");
    assert_eq!(done.succeeds().json(), summary);

    for map in ["mean", "std", "q05", "q50", "q95", "map", "ess", "rhat", "observed"] {
        assert_eq!(scratch.npy(&format!("a.hld/{map}.npy")).0, [HEIGHT as u64, WIDTH as u64]);
    }
    for (i, value) in scratch.npy("a.hld/observed.npy").1.into_iter().enumerate() {
        assert!(if is_hole(i) { value.is_nan() } else { (value * 255.0 - f32::from(grey(i))).abs() < 1e-3 });
    }
    for file in ["mean.png", "uncertainty.png", "overview.png", "report.html"] {
        assert!(scratch.has(&format!("a.hld/{file}")), "{file}");
    }
    let keys = "format_version backend adapter sampler lambda steps seconds updates_per_second converged warnings";
    assert!(keys.split(' ').all(|key| !summary[key].is_null()), "{summary}");
    assert_eq!((&summary["beta"], &summary["chains"]), (&400.0.into(), &4.into()));
    assert_eq!(summary["inputs"], serde_json::json!({"image": "a.png", "mask": "m.png"}));
    let mut listed: Vec<String> = serde_json::from_value(summary["files"].clone()).unwrap();
    listed.sort();
    assert_eq!(listed, scratch.list("a.hld"));
}

#[test]
fn the_library_saves_the_folder_that_the_command_writes_and_never_overwrites_it() {
    let scratch = Scratch::new();
    let values: Vec<f32> = (0..HEIGHT * WIDTH).map(|i| f32::from(grey(i))).collect();
    scratch.write_npy("b.npy", &[HEIGHT as u64, WIDTH as u64], values.clone());
    scratch.quick("denoise b.npy --sigma 5").succeeds();

    let settings: Settings = serde_json::from_value(scratch.summary("b.hld")["settings"].clone()).unwrap();
    let mut device = DeviceSettings::default();
    device.backend = Backend::Cpu;
    let problem = Problem::denoise(Array::new(&[HEIGHT, WIDTH], values).unwrap()).unwrap();
    let posterior = Engine::new(&device).unwrap().sample(&problem, &settings).unwrap();
    posterior.save(scratch.path("saved")).unwrap();
    // The library's data come from no file, whose format could be restored.
    std::fs::remove_file(scratch.path("b.hld/restored.npy")).unwrap();
    assert_eq!(scratch.list("saved"), scratch.list("b.hld"));
    assert_eq!(scratch.hashes("saved", ".npy"), scratch.hashes("b.hld", ".npy"));
    let quantile = |probability| posterior.quantile(probability).unwrap();
    let (low, high, p) = (quantile(0.05), quantile(0.95), &posterior);
    for (name, map) in [("mean", &p.mean), ("std", &p.std), ("map", &p.mode), ("ess", &p.ess), ("rhat", &p.rhat)]
        .into_iter()
        .chain([("q05", low), ("q95", high)])
    {
        assert_eq!(scratch.npy(&format!("saved/{name}.npy")).1, map.values(), "{name}");
    }

    let before = scratch.hashes("b.hld", "");
    assert!(posterior.save(scratch.path("b.hld")).unwrap_err().to_string().contains("already holds a result"));
    assert_eq!(scratch.hashes("b.hld", ""), before);
}

#[test]
fn tiff_maps_hold_the_values_of_the_npy_maps() {
    let scratch = Scratch::new();
    let flags = "denoise a.png --beta 400 --quantiles 0.025,0.975 --save-draws 3 --save-chains 2";
    scratch.quick(flags).succeeds();
    scratch.quick(&format!("{flags} --format tiff --out tiff")).succeeds();
    for map in ["mean", "q02.5", "q05", "q97.5"] {
        let file = std::fs::File::open(scratch.path(&format!("tiff/{map}.tif"))).unwrap();
        let Ok(tiff::decoder::DecodingResult::F32(values)) = tiff::decoder::Decoder::new(file).unwrap().read_image()
        else {
            panic!("{map}.tif is not float32");
        };
        assert_eq!(values, scratch.npy(&format!("a.hld/{map}.npy")).1);
    }
    assert!(!scratch.has("tiff/mean.npy") && !scratch.has("tiff/q50.tif"));
    assert_eq!(scratch.npy("tiff/draws.npy").0, [2, 3, HEIGHT as u64, WIDTH as u64]);
}

#[test]
fn inpainting_a_whole_image_simulates_and_scores() {
    let scratch = Scratch::new();
    scratch.quick("inpaint a.png").succeeds().says("simulates").says("deviation 0.1000").says("PSNR");
    let holes = holes_of(&scratch, "a.hld").into_iter().filter(|&hole| hole).count();
    assert_eq!(holes, (0.3 * (HEIGHT * WIDTH) as f64).round() as usize);

    let (mean, summary) = (scratch.npy("a.hld/mean.npy").1, scratch.summary("a.hld"));
    let errors = mean.iter().enumerate().map(|(i, &value)| (f64::from(value) - f64::from(grey(i)) / 255.0).powi(2));
    let psnr = -10.0 * (errors.sum::<f64>() / mean.len() as f64).log10();
    assert!((summary["psnr"].as_f64().unwrap() - psnr).abs() < 1e-3);
    assert!((summary["beta"].as_f64().unwrap() - 100.0).abs() < 1e-9);
}

#[test]
fn simulated_noise_follows_the_range_of_data_in_counts() {
    let scratch = Scratch::new();
    let truth = |i: usize| if i < 2000 { 500.0 } else { 2500.0 };
    scratch.write_npy("counts.npy", &[4000], (0..4000).map(truth));
    scratch.quick("denoise counts.npy --simulate").succeeds();
    let observed = scratch.npy("counts.hld/observed.npy").1;
    let deviation = (observed.iter().enumerate().map(|(i, v)| (v - truth(i)).powi(2)).sum::<f32>() / 4000.0).sqrt();
    // Four standard errors of a deviation estimated from 4000 normals.
    assert!((deviation / 200.0 - 1.0).abs() < 4.0 / 8000f32.sqrt(), "{deviation}");

    scratch.quick("deconvolve counts.npy --blur 2 --simulate --force").succeeds();
    assert_eq!(scratch.summary("counts.hld")["settings"]["sigma"], 40.0);
}

#[test]
fn a_mask_gives_the_holes_of_a_simulation() {
    let scratch = Scratch::new();
    scratch.png("m.png", |i| 255 * u8::from(!is_hole(i)));
    scratch.quick("inpaint a.png --simulate --mask m.png --invert-mask").succeeds();
    assert_eq!(holes_of(&scratch, "a.hld"), (0..HEIGHT * WIDTH).map(is_hole).collect::<Vec<_>>());
    assert!(scratch.summary("a.hld")["coverage_in_holes"].is_number());
}

#[test]
fn a_mask_without_holes_is_a_warning_that_quiet_keeps() {
    let scratch = Scratch::new();
    scratch.png("m.png", |_| 0);
    let done = scratch.quick("inpaint a.png --mask m.png --beta 400 --quiet");
    done.succeeds().says("the mask marks no holes");
    let summary = scratch.summary("a.hld");
    let stored = summary["warnings"].as_array().unwrap().iter().map(|w| format!("warning: {}\n", w.as_str().unwrap()));
    assert_eq!(done.stderr, stored.collect::<String>());
    assert!(summary["psnr"].is_null() && !holes_of(&scratch, "a.hld").contains(&true));
}

#[test]
fn a_truth_scores_real_data_and_must_have_its_shape() {
    let scratch = Scratch::new();
    scratch.write_npy("line.npy", &[3], [0.0; 3]);
    scratch.quick("denoise a.png --truth line.npy").refuses(1, "--truth has shape [3]");
    scratch.quick("denoise a.png --truth a.png --beta 400").succeeds();
    assert!(scratch.summary("a.hld")["psnr"].is_number());
}

#[test]
fn a_regression_names_its_coefficients_in_the_file_and_the_table() {
    let scratch = Scratch::new();
    let rows = (0..30).map(|i| (f64::from(i).sin(), f64::from(3 * i).cos()));
    scratch.write("x.csv", rows.clone().fold("age,dose\n".to_owned(), |text, (a, b)| format!("{text}{a},{b}\n")));
    scratch.write("y.csv", rows.map(|(a, b)| format!("{}\n", 2.0 * a - b)).collect::<String>());
    let done = scratch.quick("regress --design x.csv --response y.csv --sigma 0.1 --burn-in 500 --samples 100");
    done.succeeds();

    let text = String::from_utf8(scratch.read("x.hld/coefficients.csv")).unwrap();
    let table: Vec<Vec<&str>> = text.trim_start_matches('\u{feff}').lines().map(|l| l.split(',').collect()).collect();
    assert_eq!(table[0], ["name", "mean", "std", "q05", "q50", "q95", "mode", "ess", "rhat"]);
    for (column, map) in ["mean", "std", "q05", "q50", "q95", "map", "ess", "rhat"].into_iter().enumerate() {
        let values: Vec<f32> = table[1..].iter().map(|row| row[column + 1].parse().unwrap()).collect();
        assert_eq!(values, scratch.npy(&format!("x.hld/{map}.npy")).1, "{map}");
    }
    // The response has no noise, so the mean is within a posterior deviation, 0.1 / sqrt(15), of the truth.
    for (row, truth) in table[1..].iter().zip([2.0, -1.0]) {
        assert!((row[1].parse::<f64>().unwrap() - truth).abs() < 0.026, "{row:?}");
    }
    let printed: Vec<_> = done.stdout.lines().map(|line| line.split(' ').next().unwrap()).collect();
    assert_eq!(printed, ["name", "age", "dose"]);
    assert_eq!([table[1][0], table[2][0]], ["age", "dose"]);
}

#[cfg(target_os = "linux")]
#[test]
fn the_stored_command_repeats_the_run_whatever_the_file_is_called() {
    use std::os::unix::ffi::OsStrExt;

    let scratch = Scratch::new();
    for (i, name) in [&b"it's $HOME *.png"[..], b"-dash.png", b"caf\xe9's\n\\.png"].into_iter().enumerate() {
        let name = std::ffi::OsStr::from_bytes(name);
        std::fs::copy(scratch.path("a.png"), scratch.path("").join(name)).unwrap();
        let flags = format!("inpaint --backend cpu --burn-in 9 --samples 8 --seed 7 --quantiles 0.1,0.9 --out {i} --");
        crate::common::Finished::from(scratch.command(&flags).arg(name).output().unwrap()).succeeds();

        let summary = scratch.summary(&i.to_string());
        let command = summary["command"].as_str().unwrap();
        assert!(command.contains(&format!("--chains {}", summary["chains"])), "{command}");
        scratch.bash(&format!("{command} --out again{i}")).succeeds();
        assert_eq!(scratch.hashes(&format!("again{i}"), ".npy"), scratch.hashes(&i.to_string(), ".npy"));
        scratch.bash(&format!("{command} --out {i} --resume")).succeeds().says("already finished");
    }
}
