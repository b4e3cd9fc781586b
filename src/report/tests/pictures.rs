//! The files that a run leaves, read back with another library.

use std::fs::File;
use std::io::BufReader;

use image::codecs::gif::GifDecoder;
use image::{AnimationDecoder, ColorType, DynamicImage};

use super::{MARKUP, array, places_of, posterior, punch_holes, regression, written};
use crate::io::Depth;
use crate::report::Shown;
use crate::report::maps::{HOLE, Maps};
use crate::report::{Context, FILES, mean, write_all};
use crate::{Posterior, Task};

fn mean_picture(result: &Posterior, depth: Depth) -> DynamicImage {
    image::load_from_memory(&mean::png(result, depth, None).unwrap()).unwrap()
}

fn row(values: &[f32]) -> Posterior {
    posterior(&[1, values.len()], |at| values[at], |_| 0.0)
}

#[test]
fn the_mean_picture_gives_back_every_level_of_the_input() {
    let bytes = mean_picture(&posterior(&[8, 32, 3], |at| (at % 256) as f32 / 255.0, |_| 0.1), Depth::U8);
    assert_eq!((bytes.color(), bytes.width(), bytes.height()), (ColorType::Rgb8, 32, 8));
    assert!(bytes.as_bytes().iter().copied().eq((0..=255).cycle().take(768)));
    let words = mean_picture(&posterior(&[256, 256], |at| at as f32 / 65535.0, |_| 0.1), Depth::U16);
    assert!(words.as_luma16().unwrap().iter().copied().eq(0..=65535));
    assert_eq!(mean_picture(&row(&[-0.2, 1.2]), Depth::U8).as_bytes(), [0, 255]);
}

#[test]
fn float_means_are_stretched_only_when_they_are_not_on_the_unit_scale() {
    let levels = |result: &Posterior| mean_picture(result, Depth::Float).as_luma16().unwrap().to_vec();
    assert_eq!(levels(&row(&[0.2, 0.6])), [13107, 39321]);
    for unit in [1e-20, 1.0, 1e20] {
        assert_eq!(levels(&row(&[-unit, 0.0, 4.0 * unit])), [0, 13107, 65535]);
        assert_eq!(levels(&row(&[unit, 2.0 * unit, 6.0 * unit])), [0, 13107, 65535]);
    }
    let mut ringing = row(&[0.0, 0.2, 1.0]);
    ringing.mean = array(&[1, 3], |at| [-0.02, 0.2, 1.03][at]);
    assert_eq!(levels(&ringing), [0, 13107, 65535]);
}

#[test]
fn the_overview_shows_holes_and_their_wider_intervals_in_place_in_any_units() {
    for unit in [1e-20, 1.0, 1e20] {
        let is_hole = |at: usize| at == 30 + 2;
        let mut result = posterior(&[20, 30], |at| unit * (at % 30) as f32, |at| unit * (1.0 + f32::from(is_hole(at))));
        result.quantiles[0].1 = array(&[20, 30], |_| 0.0);
        result.quantiles[1].1 = result.std.clone();
        punch_holes(&mut result, is_hole);
        let drawing = Maps::new(&Shown::of(&result).unwrap()).overview("").draw().unwrap();
        let find = |colour, panel: usize| places_of(colour, &drawing.image, drawing.frames[panel]);
        // Each pixel is 20 wide, with sharp edges.
        let hole: Vec<_> = (20..40).flat_map(|y| (40..60).map(move |x| (x, y))).collect();
        assert_eq!(find(HOLE, 0), hole);
        assert_eq!(find(colorous::INFERNO.eval_continuous(1.0).as_array(), 3), hole);
        assert_eq!(find([0; 3], 2).iter().map(|place| place.0).max(), Some(19));
        assert_eq!(find([255; 3], 2).iter().map(|place| place.0).min(), Some(580));
    }
}

#[test]
fn one_wild_interval_does_not_wash_out_the_uncertainty_map() {
    let result = posterior(&[40, 40], |_| 0.0, |at| if at == 0 { 1e6 } else { 1.0 + f32::from(at >= 800) });
    let drawing = Maps::new(&Shown::of(&result).unwrap()).uncertainty_figure().draw().unwrap();
    let share = |end| places_of(colorous::INFERNO.eval_continuous(end).as_array(), &drawing.image, drawing.frames[0]);
    assert_eq!([share(0.0).len(), share(1.0).len()], [799 * 400, 801 * 400]);
}

#[test]
fn a_large_image_is_reduced_and_says_so_but_its_mean_picture_is_whole() {
    let mut result = posterior(&[30, 4100, 3], |at| (at % 3) as f32 / 2.0, |_| 0.1);
    punch_holes(&mut result, |at| at / 3 % 4100 == 2000);
    let figure = Maps::new(&Shown::of(&result).unwrap()).overview("");
    assert_eq!(figure.notes, ["Reduced by a factor of 6 from 4100 × 30 pixels."]);
    let drawing = figure.draw().unwrap();
    let [.., width, height] = drawing.frames[0];
    let untouched = |panel: usize| places_of([0, 128, 255], &drawing.image, drawing.frames[panel]).len() as i32;
    assert_eq!([untouched(0), untouched(2)], [(width - 1) * height, width * height], "the scratch stays visible");
    let dir = written(&result, &Context::default());
    assert_eq!(image::image_dimensions(dir.path().join("mean.png")).unwrap(), (4100, 30));
    assert!(std::fs::read_to_string(dir.path().join("report.html")).unwrap().contains("Reduced by a factor of 5"));
}

#[test]
fn the_animation_takes_its_frames_from_one_chain_after_another() {
    let mut result = posterior(&[2, 2], |at| (at % 2) as f32, |_| 0.1);
    result.draws = Some(array(&[2, 3, 2, 2], |at| (at / 4) as f32 / 5.0));
    let dir = written(&result, &Context::default());
    let frames = GifDecoder::new(BufReader::new(File::open(dir.path().join("draws.gif")).unwrap())).unwrap();
    let levels: Vec<u8> = frames.into_frames().map(|frame| frame.unwrap().buffer()[(0, 0)][0]).collect();
    assert_eq!(levels, [0, 153, 51, 204, 102, 255]);
}

#[test]
fn degenerate_results_give_all_their_files() {
    let shapes: [&[usize]; 7] = [&[1, 1], &[1, 1, 3], &[1, 9], &[3000, 1], &[1], &[2], &[60]];
    let contents = [(0.0, 0.0, f32::NAN), (1e20, 0.0, f32::INFINITY), (-1e-20, 1e-27, 0.0)];
    let context = Context { title: MARKUP.repeat(9), names: vec!["\n\u{1F9EA}漢".repeat(99)], ..Context::default() };
    for (turn, (shape, (value, reach, diagnostic))) in shapes.iter().flat_map(|s| contents.map(|c| (*s, c))).enumerate()
    {
        let mut result = posterior(shape, |_| value, |_| reach);
        (result.ess, result.rhat) = (array(shape, |_| diagnostic), array(shape, |_| diagnostic));
        result.draws = Some(array(&[&[1, 1], shape].concat(), |_| value));
        punch_holes(&mut result, |at| at == 0);
        if shape.len() == 1 && turn % 2 == 0 {
            result.summary.task = Task::Regress;
        }
        let dir = written(&result, &context);
        let files = if shape.len() == 1 { &FILES[2..] } else { FILES };
        assert_eq!(dir.path().read_dir().unwrap().count(), files.len());
        for name in files.iter().filter(|name| !name.ends_with(".html")) {
            image::open(dir.path().join(name)).unwrap();
        }
        let page = std::fs::read_to_string(dir.path().join("report.html")).unwrap();
        assert_eq!(page.contains("ESS or R-hat is undefined or infinite"), !diagnostic.is_finite());
        assert!(!page.contains("NaN%") && !page.contains("<img src=x"));
    }
}

#[test]
fn the_page_opens_with_the_verdict_and_explains_shifts() {
    let mut result = posterior(&[4, 4], |at| at as f32, |_| 1.0);
    let page = result.report_html().unwrap();
    assert!(page.contains("<h2>Converged</h2>") && !page.contains("equal mixture") && !page.contains("lie apart"));
    let summary = &mut result.summary;
    (summary.converged, summary.converged_fraction, summary.shifts) = (false, 0.98999, 16);
    (summary.warnings, summary.bands, summary.lambda) = (vec!["try more".into()], vec!["finest".into()], vec![0.25]);
    let page = result.report_html().unwrap();
    let order =
        ["Not converged", "98.9% of pixels", "try more", "<img", "equal mixture", "lie apart", "finest</th><td>0.2500"];
    assert!(order.map(|text| page.find(text).expect(text)).is_sorted());
}

#[test]
fn the_second_verdict_stands_before_the_maps_and_the_noise_is_drawn_only_if_it_varies() {
    let mut result = posterior(&[4, 4], |at| at as f32, |_| 1.0);
    let page = result.report_html().unwrap();
    assert!(page.contains("was not checked") && !page.contains("Noise and residuals"));
    (result.noise, result.residual) = (Some(array(&[4, 4], |_| 2.0)), Some(array(&[4, 4], |at| at as f32)));
    result.summary.model_fits = Some(true);
    let page = result.report_html().unwrap();
    assert!(
        page.contains("<h2>The model fits</h2>") && page.contains(">Residual<") && !page.contains(">Noise deviation<")
    );
    result.noise = Some(array(&[4, 4], |at| 1.0 + at as f32));
    (result.summary.model_fits, result.summary.noise) = (Some(false), vec!["it <grows>".into()]);
    let page = result.report_html().unwrap();
    let order =
        ["<h2>Converged", "<h2>The model does not fit", "<img", "it &lt;grows&gt;", ">Residual<", ">Noise deviation<"];
    assert!(order.map(|text| page.find(text).expect(text)).is_sorted());
    result.residual = Some(array(&[3], |_| 0.0));
    assert!(result.report_html().unwrap_err().to_string().contains("residuals or noise of shape [3]"));
}

#[test]
fn data_of_another_shape_are_left_out() {
    let mut result = posterior(&[4, 4], |at| at as f32, |_| 1.0);
    result.observed = array(&[5], |_| f32::NAN).into();
    assert_eq!(Maps::new(&Shown::of(&result).unwrap()).overview("").draw().unwrap().frames.len(), 3);
    assert!(!result.report_html().unwrap().contains("Observation"));
}

#[test]
fn failures_name_their_cause() {
    let mut result = regression(&[1.0, 2.0]);
    let dir = tempfile::tempdir().unwrap();
    let error = write_all(&result, &Context::default(), None, &dir.path().join("absent")).unwrap_err();
    assert!(error.to_string().contains("overview.png"), "{error}");
    result.mode = array(&[3], |_| 0.0);
    assert_eq!(result.overview_png().unwrap_err().to_string(), "cannot draw a map of shape [3] with a mean of [2]");
}

#[test]
fn faint_stars_show_beside_bright_ones_and_the_bar_says_how() {
    let star = |at: usize| {
        if at % 200 == 7 {
            3000.0
        } else if at % 200 == 50 {
            30.0
        } else {
            2.0 + (at % 3) as f32 / 10.0
        }
    };
    let result = posterior(&[64, 64], star, |_| 0.1);
    let shown = Shown::of(&result).unwrap();
    let bar = Maps::new(&shown).brightness;
    assert!(bar.label.contains("asinh") && bar.colour(30.0)[0] > 50 && bar.colour(2.1)[0] < 10);
    assert!(bar.scale.ticks(5, false).is_sorted_by(|a, b| a.0 < b.0));
}

#[test]
fn the_border_of_a_blurred_image_does_not_set_the_scale_of_the_uncertainty() {
    let mut result = posterior(&[40, 40], |_| 0.0, |at| if at % 40 < 3 { 3.0 } else { 1.0 + f32::from(at >= 800) });
    result.summary.task = crate::Task::Deconvolve;
    assert_eq!(Maps::new(&Shown::of(&result).unwrap()).uncertainty.scale.most, 6.0);
}
