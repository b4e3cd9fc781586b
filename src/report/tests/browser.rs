//! The page as headless Chromium runs it. Set `CHROMIUM` if the browser is not on the path.

use std::path::{Path, PathBuf};
use std::process::Command;

use hld_gpu_chart::PALETTE;
use serde_json::{Value, json};

use super::{MARKUP, places_of, posterior, punch_holes, regression, written};
use crate::Posterior;
use crate::report::{Context, signal};

fn chromium() -> PathBuf {
    let on_path = || {
        let folders: Vec<_> = std::env::split_paths(&std::env::var_os("PATH")?).collect();
        let names = ["chromium", "chromium-browser", "google-chrome"];
        names.iter().flat_map(|name| folders.iter().map(move |folder| folder.join(name))).find(|path| path.is_file())
    };
    std::env::var_os("CHROMIUM").map(PathBuf::from).or_else(on_path).expect("install Chromium, or set CHROMIUM")
}

/// Whether a folder that this process made belongs to root.
#[cfg(unix)]
fn runs_as_root(own_folder: &Path) -> bool {
    std::os::unix::fs::MetadataExt::uid(&own_folder.metadata().unwrap()) == 0
}

#[cfg(not(unix))]
fn runs_as_root(_own_folder: &Path) -> bool {
    false
}

/// What the body of a JavaScript function returns on a page that must have no error and no outside reference.
fn observe(result: &Posterior, context: &Context, function: &str) -> Value {
    let dir = written(result, context);
    let path = dir.path().join("report.html");
    let probe =
        format!("<script>{{ {}\nreport(async () => {{ {function} }}); }}</script><title>", include_str!("probe.js"));
    std::fs::write(&path, std::fs::read_to_string(&path).unwrap().replacen("<title>", &probe, 1)).unwrap();
    let output = Command::new(chromium())
        .args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"])
        .args(["--disable-background-networking", "--disable-component-update", "--window-size=1100,900"])
        .args(runs_as_root(dir.path()).then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", dir.path().join("profile").display()))
        .arg("--dump-dom")
        .arg(&path)
        .output()
        .unwrap();
    let document = String::from_utf8_lossy(&output.stdout);
    let found = document.rsplit_once(">[[").and_then(|(_, rest)| rest.rsplit_once("]]</body>"));
    let (found, _) = found.unwrap_or_else(|| panic!("no result: {}", String::from_utf8_lossy(&output.stderr)));
    let mut found: Value = serde_json::from_str(found).unwrap();
    assert_eq!((&found["errors"], &found["outside"]), (&json!([]), &json!([])));
    found["seen"].take()
}

#[test]
#[ignore = "needs Chromium"]
fn the_pointer_reads_true_values_under_any_zoom_and_the_slider_divides_two_maps() {
    // The mean is 100 times the row plus the column.
    let mut result = posterior(&[10, 20], |at| (at / 20 * 100 + at % 20) as f32, |_| 8.0);
    punch_holes(&mut result, |at| at == 199);
    let script = r##"
        const corners = () => [read("#result img", 0.01, 0.02), read("#diagnostics img", 0.99, 0.98)];
        const plain = corners();
        document.body.style.zoom = 1.7;
        const enlarged = corners();
        document.body.style.zoom = 1;

        const halves = [shownAt(0.48), shownAt(0.52)];
        set("#slider", 30);
        set("#right-choice", "Mode");
        const moved = [shownAt(0.28), shownAt(0.32)];
        point("#window", 0.8, 0.5, "pointerdown", 1);
        const dragged = [shownAt(0.78), shownAt(0.82)];

        set("#zoom", 4);
        find("#window").scrollTo(find("#stage").clientWidth / 2, find("#stage").clientHeight * 0.3);
        find("#window").dispatchEvent(new Event("scroll"));
        const zoomed = [read("#window", 0.3, 0.02), shownAt(0.7), shownAt(0.9)];
        return { plain, enlarged, halves, moved, dragged, zoomed };
    "##;
    let corners = [
        "row 0, column 0\nmean 0.000, 90% interval -8.000 to 16.00, observed 0.000",
        "row 9, column 19\nmean 919.00, 90% interval 911.00 to 935.00, not observed",
    ];
    let zoomed = "row 3, column 11\nmean 311.00, 90% interval 303.00 to 327.00, observed 311.00";
    let expected = json!({
        "plain": corners,
        "enlarged": corners,
        "halves": ["Observation", "Posterior mean"],
        "moved": ["Observation", "Mode"],
        "dragged": ["Observation", "Mode"],
        "zoomed": [zoomed, "Observation", "Mode"],
    });
    assert_eq!(observe(&result, &Context::default(), script), expected);
}

#[test]
#[ignore = "needs Chromium"]
fn on_a_reduced_colour_image_the_pointer_reads_the_pixel_that_it_names() {
    let (height, width) = (301, 1101);
    let mean = |at: usize| [at / 3 / width, at / 3 % width, at % 7][at % 3] as f32 * 1e-20;
    let result = posterior(&[height, width, 3], mean, |_| 1e-19);
    let places = [(0.3, 0.6), (0.998, 0.99), (0.004, 0.01)];
    let script = format!("return {}.map(([across, down]) => read('#stage', across, down));", json!(places));
    let seen = observe(&result, &Context::default(), &script);
    for (index, (across, down)) in places.into_iter().enumerate() {
        let text = seen[index].as_str().unwrap().replace("90%", "");
        let numbers: Vec<f64> = text.split([' ', ',', '\n']).filter_map(|word| word.parse().ok()).collect();
        let (row, column) = (numbers[0], numbers[1]);
        assert!((row - down * height as f64).abs() <= 2.0 && (column - across * width as f64).abs() <= 2.0, "{text}");
        assert_eq!(numbers.len(), 2 + 3 * 4, "{text}");
        for (channel, shown) in numbers[2..].chunks(4).enumerate() {
            let mean = f64::from(mean((row as usize * width + column as usize) * 3 + channel));
            // Half the last digit shown, which is at most a hundredth of the interval's width.
            let close = |(shown, value): (&f64, f64)| (shown - value).abs() < 1.5e-21;
            assert!(shown.iter().zip([mean, mean - 1e-19, mean + 2e-19, mean]).all(close), "{text}");
        }
    }
}

#[test]
#[ignore = "needs Chromium"]
fn pointing_at_the_peak_of_a_signal_reads_that_sample() {
    let result = posterior(&[200], |at| if at == 171 { 5.0 } else { 1.0 }, |_| 0.5);
    let drawing = signal::overview(&result, "").draw().unwrap();
    let (x, _) = places_of(PALETTE[0], &drawing.image, drawing.frames[0])[0];
    let across = (f64::from(drawing.frames[0][0] + x) + 0.5) / f64::from(drawing.image.width());
    let script = format!("return [read('#result img', {across}, 0.5), read('#result img', 0.01, 0.5)];");
    let peak = "sample 171\nmean 5.000, 90% interval 4.500 to 6.000, observed 5.000";
    assert_eq!(observe(&result, &Context::default(), &script), json!([peak, null]));
}

#[test]
#[ignore = "needs Chromium"]
fn the_slider_of_a_volume_shows_one_slice_at_a_time() {
    let result = posterior(&[5, 8, 10], |at| (at / 80) as f32, |_| 0.5);
    let script = r##"
        const visible = () => [...document.querySelectorAll(".slice")].filter((slice) => slice.offsetHeight > 0);
        const shown = () => [find("#slice-name").value, ...visible().map((slice) => slice.dataset.slice)];
        const first = shown();
        set("#slice-choice", 4);
        return [first, shown()];
    "##;
    assert_eq!(observe(&result, &Context::default(), script), json!([["slice 2", "2"], ["slice 4", "4"]]));
}

#[test]
#[ignore = "needs Chromium"]
fn names_commands_and_warnings_full_of_markup_stay_text() {
    let mut result = regression(&[1.5, 0.0]);
    result.summary.warnings = vec![MARKUP.into()];
    let context = Context {
        title: MARKUP.into(),
        command: Some(MARKUP.into()),
        names: vec![MARKUP.into()],
        ..Context::default()
    };
    let script = r##"
        const texts = (selector) => [...document.querySelectorAll(selector)].map((element) => element.textContent);
        return [document.title, texts("h1, #verdict li, #command"), texts("#coefficients td").slice(0, 8)];
    "##;
    let row = [MARKUP, "1.500", "1.250", "2.000", "1.375", "300", "1.010", "x2"];
    let expected = json!([format!("{MARKUP} · hld-gpu report"), [MARKUP, MARKUP, MARKUP], row]);
    assert_eq!(observe(&result, &context, script), expected);
}
