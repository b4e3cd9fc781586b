//! Masks from editors and scripts.

use image::{GrayImage, Luma, Rgba, RgbaImage};

use super::tiff_maker::{PHOTOMETRIC, Page};
use super::*;
use crate::mask::{MaskRule, read_mask};
use hld_gpu_base::Array;

const PIXELS: u32 = 17 * 23;

fn is_hole(x: u32, y: u32) -> bool {
    (y < 3 && x < 4) || ((8..14).contains(&y) && (12..19).contains(&x))
}

/// A number that looks random.
fn scatter(x: u32, y: u32) -> u32 {
    blake3::hash(&[x as u8, y as u8]).as_bytes()[0].into()
}

fn each<T>(value: impl Fn(u32, u32) -> T) -> Vec<T> {
    (0..PIXELS).map(|index| value(index % 23, index / 23)).collect()
}

fn grey(level: impl Fn(u32, u32) -> u8) -> GrayImage {
    GrayImage::from_fn(23, 17, |x, y| Luma([level(x, y)]))
}

fn painted(hole: [u8; 4], ground: [u8; 4]) -> Vec<u8> {
    make::png(RgbaImage::from_fn(23, 17, |x, y| Rgba(if is_hole(x, y) { hole } else { ground })))
}

fn holes(file: impl AsRef<[u8]>, shape: &[usize], invert: bool) -> hld_gpu_base::Result<Vec<bool>> {
    holes_by(file, shape, MaskRule { invert, threshold: None })
}

fn holes_by(file: impl AsRef<[u8]>, shape: &[usize], rule: MaskRule) -> hld_gpu_base::Result<Vec<bool>> {
    let mut image = Array::zeros(shape);
    parse(parse_mask, file).unwrap().holes(rule).cut(&mut image)?;
    Ok(image.values().iter().map(|value| value.is_nan()).collect())
}

#[test]
fn a_mask_marks_the_same_holes_however_it_was_saved() {
    let two_levels = |hole, ground| grey(move |x, y| if is_hole(x, y) { hole } else { ground });
    let floats = |hole, ground| make::float_npy("(17, 23)", &each(|x, y| if is_hole(x, y) { hole } else { ground }));
    let with_margin = |x, y| {
        Rgba(if is_hole(x, y) {
            [255; 4]
        } else if x > 20 {
            [255, 255, 255, 0]
        } else {
            [0, 0, 0, 255]
        })
    };
    let text = each(|x, y| format!("{}{}", is_hole(x, y), if x == 22 { '\n' } else { ',' })).concat();
    let rows: Vec<u8> = two_levels(1, 0).chunks(23).flat_map(|row| [&[0], row].concat()).collect();
    let files = [
        ("0 and 255", make::png(two_levels(255, 0))),
        ("0 and 1", make::png(two_levels(1, 0))),
        ("nearly black and white", make::png(two_levels(245, 10))),
        ("JPEG", make::jpeg(two_levels(255, 0), 60)),
        ("JPEG saved again as PNG", make::png(image::load_from_memory(&make::jpeg(two_levels(255, 0), 60)).unwrap())),
        ("faint noise", make::png(grey(|x, y| if is_hole(x, y) { 255 } else { (scatter(x, y) % 6) as u8 }))),
        ("booleans", make::npy("'|b1'", false, "(17, 23)", &two_levels(1, 0))),
        ("minus one", floats(-1.0, 0.0)),
        ("NaN", floats(f32::NAN, 0.0)),
        ("palette", make::raw_png([23, 17], [8, 3, 0], &[("PLTE", &[0, 0, 0, 128, 0, 0])], &rows)),
        ("black palette", make::raw_png([23, 17], [8, 3, 0], &[("PLTE", &[0; 6])], &rows)),
        (
            "black TIFF palette",
            Page::new(17, 23, &[&two_levels(1, 0)]).with(&[(PHOTOMETRIC, 3)]).list(320, &[0; 768]).file(),
        ),
        ("blue on black", painted([0, 0, 90, 255], [0, 0, 0, 255])),
        ("colour map", painted([253, 231, 37, 255], [68, 1, 84, 255])),
        ("black strokes on a layer", painted([0, 0, 0, 255], [255, 255, 255, 0])),
        ("faint strokes on a layer", painted([255, 0, 0, 60], [0; 4])),
        ("alpha left at zero", painted([255, 255, 255, 0], [0; 4])),
        ("transparent margin", make::png(RgbaImage::from_fn(23, 17, with_margin))),
        ("table", text.into()),
    ];
    for (name, file) in files {
        assert_eq!(holes(&file, &[17, 23], false).unwrap(), each(is_hole), "{name}");
        assert_eq!(holes(&file, &[17, 23], true).unwrap(), each(|x, y| !is_hole(x, y)), "{name}");
    }
}

fn brush(x: u32, y: u32) -> u8 {
    (255.0 * (-((x.abs_diff(11).pow(2) + y.abs_diff(8).pow(2)) as f32) / 7.0).exp()) as u8
}

#[test]
fn every_pixel_that_a_soft_brush_touches_is_a_hole_unless_a_threshold_is_given() {
    let layer = RgbaImage::from_fn(23, 17, |x, y| Rgba([0, 0, 0, brush(x, y)]));
    let floats = make::float_npy("(17, 23)", &scaled(&grey(brush)));
    let touched = each(|x, y| brush(x, y) > 0);
    for file in [make::png(grey(brush)), make::png(layer), floats] {
        assert_eq!(holes(&file, &[17, 23], false).unwrap(), touched);
        for invert in [false, true] {
            let cut = holes_by(&file, &[17, 23], MaskRule { invert, threshold: Some(0.5) }).unwrap();
            assert_eq!(cut, each(|x, y| (brush(x, y) > 127) != invert));
        }
    }
    assert_eq!(holes(make::png(grey(|x, y| 255 - brush(x, y))), &[17, 23], true).unwrap(), touched);
}

#[test]
fn a_line_too_thin_to_reach_half_the_range_is_a_hole() {
    let level = |x, y| if x == 1 { 40 + 9 * (y % 4) as u8 } else { brush(x, y) };
    assert_eq!(holes(make::png(grey(level)), &[17, 23], false).unwrap(), each(|x, y| level(x, y) > 0));
}

#[test]
fn a_soft_edge_is_kept_down_to_the_noise_of_its_background() {
    let noisy = grey(|x, y| brush(x, y).saturating_add((scatter(x, y) % 5) as u8));
    let found = holes(make::png(noisy), &[17, 23], false).unwrap();
    for (is_hole, level) in found.into_iter().zip(each(brush)) {
        assert!(if is_hole { level > 0 } else { level <= 8 }, "{level}");
    }
}

#[test]
fn a_ramp_has_no_background_and_is_cut_in_half() {
    let ramp = make::float_npy("(99,)", &(0..99).map(|step| step as f32 / 98.5).collect::<Vec<_>>());
    assert_eq!(holes(ramp, &[99], false).unwrap(), (0..99).map(|step| step > 49).collect::<Vec<_>>());
}

/// The warning about a mask that marks `is_marked`, over a shaded picture with `damage` where that gives a value.
fn doubt(is_marked: impl Fn(u32, u32) -> bool, damage: impl Fn(u32, u32) -> Option<f32>, invert: bool) -> String {
    let shade = |x, y| (3 * x + 2 * y) as f32 + scatter(y, x) as f32 / 200.0;
    let mut image = Array::new(&[17, 23], each(|x, y| damage(x, y).unwrap_or(shade(x, y)))).unwrap();
    let mask = parse(parse_mask, make::png(grey(|x, y| is_marked(x, y).into()))).unwrap();
    let doubt = mask.holes(MaskRule { invert, threshold: None }).cut(&mut image).unwrap();
    doubt.map(|message| message.to_string()).unwrap_or_default()
}

#[test]
fn a_mask_that_keeps_the_damage_is_called_inverted() {
    let is_lost = |x, y| scatter(x, y) < 230;
    let fills: [fn(u32, u32) -> f32; 2] = [|_, _| 0.0, |x, y| 200.0 + scatter(x, y) as f32];
    for fill in fills {
        let damage = |x, y| is_hole(x, y).then(|| fill(x, y));
        assert_eq!(doubt(is_hole, damage, false), "");
        let opposite = doubt(|x, y| !is_hole(x, y), damage, false);
        assert!(opposite.contains("looks inverted") && opposite.ends_with("add --invert-mask"), "{opposite}");
        assert!(doubt(is_hole, damage, true).ends_with("leave out --invert-mask"));
    }
    // Here the wrong way round makes few holes.
    assert!(doubt(|x, y| !is_lost(x, y), |x, y| is_lost(x, y).then_some(0.0), false).contains("looks inverted"));
}

#[test]
fn a_sparse_sampling_raises_no_alarm_and_an_undamaged_image_only_a_doubt() {
    let is_lost = |x, y| scatter(x, y) < 230;
    for fill in [None, Some(0.0), Some(f32::NAN)] {
        assert_eq!(doubt(is_lost, |x, y| fill.filter(|_| is_lost(x, y)), false), "");
    }
    let is_outside = |x, y| !is_hole(x, y);
    assert_eq!(doubt(is_outside, |x, y| is_outside(x, y).then_some(0.0), false), "");
    assert!(doubt(is_outside, |_, _| None, false).starts_with("check the mask"));
}

#[test]
fn every_label_of_a_label_image_is_a_hole() {
    for [first, second] in [[1, 3], [80, 255], [1, 255]] {
        let labels = grey(|x, y| u8::from(is_hole(x, y)) * if x < 4 { second } else { first });
        assert_eq!(holes(make::png(labels), &[17, 23], false).unwrap(), each(is_hole), "{first} and {second}");
    }
    let flags = make::float_npy("(5,)", &[0.0, 1.0, 0.0, 1024.0, 4.0]);
    assert_eq!(holes(flags, &[5], false).unwrap(), [false, true, false, true, true]);
}

#[test]
fn a_mask_covers_all_channels_and_fits_a_signal_as_a_row_or_a_column() {
    assert_eq!(holes("0 1", &[1, 2, 3], false).unwrap(), [false, false, false, true, true, true]);
    for table in ["0,1,0", "hole\n0\n1\n0\n"] {
        assert_eq!(holes(table, &[3], false).unwrap(), [false, true, false]);
    }
}

#[test]
fn a_mask_that_does_not_fit_or_hides_everything_is_refused() {
    let message = |file, shape: &[usize], invert| holes(file, shape, invert).unwrap_err().to_string();
    let flat = |level| make::png(grey(|_, _| level));
    assert!(message(flat(0), &[9, 23], false).contains("mask has 17×23 pixels but the image has 9×23"));
    assert!(message(flat(0), &[23, 17], false).contains("transposed"));
    assert!(message(flat(255), &[17, 23], false).contains("mask leaves no pixel"));
    assert!(message(flat(0), &[17, 23], true).contains("mask leaves no pixel"));
    assert!(
        parse(parse_mask, flat(0)).unwrap().holes(MaskRule::default()).notes[0].to_string().contains("zero everywhere")
    );
}

#[test]
fn errors_say_which_file_is_meant() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("words"), "no numbers").unwrap();
    for path in ["absent", "words"].map(|name| folder.path().join(name)) {
        assert!(
            read_mask(&path, &Selection::default())
                .unwrap_err()
                .to_string()
                .starts_with(&format!("mask {}: ", path.display()))
        );
        assert!(
            crate::source::read(&path, "PSF", parse_psf)
                .unwrap_err()
                .to_string()
                .starts_with(&format!("PSF {}: ", path.display()))
        );
    }
}
