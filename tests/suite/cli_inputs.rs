//! Units, variances, the usual mistakes in what is given, and FITS from end to end.

use image::{ImageDecoder, ImageEncoder};

use crate::common::{HEIGHT, Scratch, WIDTH, grey};
use crate::library::normals;

const SHAPE: [u64; 2] = [HEIGHT as u64, WIDTH as u64];
const PIXELS: usize = HEIGHT * WIDTH;

fn warnings(scratch: &Scratch, folder: &str) -> String {
    scratch.summary(folder)["warnings"].to_string()
}

fn unit(cards: &[&str], data: &[u8]) -> Vec<u8> {
    let cards: String = cards.iter().chain(&["END"]).map(|card| format!("{card:80}")).collect();
    let mut unit = [format!("{cards:2880}").as_bytes(), data].concat();
    unit.resize(unit.len().next_multiple_of(2880), 0);
    unit
}

/// Ten times the pixels of `a.png`, as unsigned 16-bit counts in an extension.
fn write_sky(scratch: &Scratch, right_ascension: u32) {
    let primary = ["SIMPLE  = T", "BITPIX  = 8", "NAXIS   = 0", "TELESCOP= 'Mine'", "CRVAL1  = 7"];
    let coordinate = format!("CRVAL1  = {right_ascension}");
    let axes = ["XTENSION= 'IMAGE'", "BITPIX  = 16", "NAXIS   = 2", "NAXIS1  = 16", "NAXIS2  = 12"];
    let rest = ["BZERO   = 32768", "BUNIT   = 'adu / s'", "CHECKSUM= 'stale'", "CDELT1  = 1E-4", &coordinate];
    let data: Vec<u8> = (0..PIXELS).flat_map(|at| (10 * i16::from(grey(at)) + i16::MIN).to_be_bytes()).collect();
    scratch.write("sky.fits", [unit(&primary, &[]), unit(&[&axes[..], &rest].concat(), &data)].concat());
}

/// The cards, without their spaces, and the first `count` values.
fn read_fits(scratch: &Scratch, name: &str, count: usize) -> (Vec<String>, Vec<f32>) {
    let file = scratch.read(name);
    assert_eq!(file.len(), 2880 + (4 * count).next_multiple_of(2880));
    let cards = file[..2880].chunks(80).map(|card| String::from_utf8_lossy(card).replace(' ', ""));
    let values = file[2880..].chunks(4).take(count).map(|bytes| f32::from_be_bytes(bytes.try_into().unwrap()));
    (cards.take_while(|card| card != "END").collect(), values.collect())
}

#[test]
fn raw_units_give_the_run_of_the_counts_as_floats_and_the_picture_of_the_bytes() {
    let scratch = Scratch::new();
    scratch.write_npy("b.npy", &SHAPE, (0..PIXELS).map(|at| grey(at).into()));
    scratch.quick("denoise a.png --units raw --sigma 5 --truth a.png").succeeds();
    scratch.quick("denoise b.npy --sigma 5 --truth b.npy").succeeds();
    std::fs::remove_file(scratch.path("b.hld/restored.npy")).unwrap();
    assert_eq!(scratch.hashes("a.hld", ".npy"), scratch.hashes("b.hld", ".npy"));
    assert_eq!(scratch.summary("a.hld")["psnr"], scratch.summary("b.hld")["psnr"]);
    assert!(scratch.summary("a.hld")["command"].as_str().unwrap().contains("--units raw"));
    let rounded: Vec<u8> = scratch.npy("a.hld/mean.npy").1.iter().map(|value| value.round() as u8).collect();
    assert_eq!(image::open(scratch.path("a.hld/mean.png")).unwrap().as_bytes(), rounded);
}

#[test]
fn a_noise_level_beyond_the_range_of_an_integer_image_is_taken_as_counts() {
    let scratch = Scratch::new();
    scratch.write_npy("b.npy", &SHAPE, (0..PIXELS).map(|at| f32::from(grey(at)) / 255.0));
    for (flags, sigma, is_warned_of) in [
        ("a.png --sigma 5", 5.0 / 255.0, true),
        ("a.png --beta 0.04", 5.0 / 255.0, true),
        ("a.png --sigma 5 --simulate", 5.0 / 255.0, true),
        ("a.png --sigma 5 --lambda 1", 5.0, true),
        ("a.png --sigma 500", 500.0, true),
        ("a.png --sigma 0.5", 0.5, false),
        ("a.png --beta 1 --simulate", 1.0, false),
        ("b.npy --sigma 5", 5.0, false),
    ] {
        scratch.quick(&format!("denoise {flags} --out out --force")).succeeds();
        let beta = scratch.summary("out")["beta"].as_f64().unwrap();
        assert!((beta * sigma * sigma - 1.0).abs() < 1e-9, "{flags}");
        assert_eq!(warnings(&scratch, "out").contains("exceeds the whole range"), is_warned_of, "{flags}");
    }
}

#[test]
fn a_variance_is_in_the_counts_of_the_file_and_part_of_the_run() {
    let scratch = Scratch::new();
    let variance = |at: usize| if at == 7 { f32::NAN } else { 4.0 + (at % 5) as f32 };
    scratch.write_npy("counts.npy", &SHAPE, (0..PIXELS).map(variance));
    scratch.write_npy("scaled.npy", &SHAPE, (0..PIXELS).map(|at| variance(at) / 65025.0));
    scratch.write_npy("b.npy", &SHAPE, (0..PIXELS).map(|at| f32::from(grey(at)) / 255.0));
    scratch.quick("inpaint a.png --variance counts.npy").succeeds();
    scratch.quick("inpaint b.npy --variance scaled.npy").succeeds();
    assert_eq!(scratch.hashes("a.hld", "std.npy"), scratch.hashes("b.hld", "std.npy"));
    assert!(scratch.npy("a.hld/observed.npy").1[7].is_nan());

    scratch.quick("inpaint a.png --variance counts.npy --resume").succeeds().says("already finished");
    scratch.quick("inpaint a.png --variance scaled.npy --resume").refuses(1, "other data");
    scratch.write_npy("short.npy", &[3], [1.0; 3]);
    scratch.quick("denoise a.png --variance short.npy").refuses(1, "--variance has shape [3]");
    scratch.quick("denoise a.png --variance absent.npy").refuses(1, "variance absent.npy");
    scratch.quick("denoise a.png --variance counts.npy --simulate").refuses(2, "--simulate");
}

#[test]
fn a_psf_on_an_offset_is_warned_of_and_mended_into_the_true_one() {
    let scratch = Scratch::new();
    let spot = |at: usize| [0.0, 0.0, 0.0, 1.0, 2.0, 1.0, 0.0, 0.0, 0.0][at];
    let kernel = |offset: f32| (0..81).map(move |at| spot(at / 9) * spot(at % 9) + offset);
    scratch.write_npy("true.npy", &[9, 9], kernel(0.0));
    scratch.write_npy("bead.npy", &[9, 9], kernel(1.0));
    let run = |flags: &str| scratch.quick(&format!("deconvolve a.png --sigma 0.02 --lambda 0.05 {flags}"));
    run("--psf bead.npy --out raw").succeeds().says("84% of its sum").says("--mend-psf");
    run("--psf bead.npy --mend-psf --out mended").succeeds().says("the PSF was mended: a flat background");
    run("--psf true.npy --mend-psf --out true").succeeds().says("nothing to mend");
    assert!(!warnings(&scratch, "mended").contains("PSF"));
    assert_eq!(scratch.hashes("mended", "mean.npy"), scratch.hashes("true", "mean.npy"));
    run("--blur 1 --mend-psf").refuses(2, "--mend-psf");
}

#[test]
fn each_image_of_a_batch_is_held_against_the_psf_and_the_mask() {
    let scratch = Scratch::new();
    write_sky(&scratch, 150);
    let cards = ["SIMPLE  = T", "BITPIX  = 8", "NAXIS   = 1", "NAXIS1  = 3", "SECPIX  = 0.18"];
    scratch.write("psf.fits", unit(&cards, &[1, 2, 1]));
    scratch.png("keep.png", |at| u8::from(at >= 2 * WIDTH));
    let run = |flags: &str| scratch.quick(&format!("deconvolve a.png sky.fits --psf psf.fits --mask keep.png {flags}"));
    run("").succeeds().says("a.png: check the mask").says("sky.fits: the PSF's header");
    assert!(warnings(&scratch, "sky.hld").contains("resampled from a grid 2.00 times finer"));
    assert!(warnings(&scratch, "a.hld").contains("--invert-mask") && !warnings(&scratch, "a.hld").contains("PSF"));
    run("--mask-threshold 1").refuses(2, "--mask-threshold must be");
}

#[test]
fn fits_maps_have_the_header_and_the_counts_of_the_input_also_after_a_merge() {
    let scratch = Scratch::new();
    write_sky(&scratch, 150);
    let run = |flags: &str| scratch.quick(&format!("denoise sky.fits --sigma 0.001 {flags}"));
    run("--out npy").succeeds();
    run("--out whole --format fits").succeeds();
    run("--out s0 --shard 0/2").succeeds();
    run("--out s1 --shard 1/2").succeeds();
    scratch.run("merge s0 s1 --out merged --format fits").succeeds();

    let deviations = scratch.npy("npy/std.npy").1;
    for folder in ["whole", "merged"] {
        let read = |map: &str| read_fits(&scratch, &format!("{folder}/{map}.fits"), PIXELS);
        let (cards, observed) = read("observed");
        assert_eq!(observed, (0..PIXELS).map(|at| 10.0 * f32::from(grey(at))).collect::<Vec<_>>());
        let expected =
            "SIMPLE=T BITPIX=-32 NAXIS=2 NAXIS1=16 NAXIS2=12 TELESCOP='Mine' BUNIT='adu/s' CDELT1=1E-4 CRVAL1=150";
        assert_eq!(cards[..cards.len() - 1].join(" "), expected);
        for map in ["mean", "std", "q95"] {
            let (counts, scaled) = (read(map).1, scratch.npy(&format!("npy/{map}.npy")).1);
            assert!((0..PIXELS).all(|at| (counts[at] / 65535.0 - scaled[at]).abs() < 1e-3 * deviations[at]), "{map}");
        }
        assert!(!read("rhat").0.iter().any(|card| card.starts_with("BUNIT")));
    }
    assert_eq!(read_fits(&scratch, "whole/ess.fits", PIXELS).1, scratch.npy("npy/ess.npy").1);

    write_sky(&scratch, 151);
    run("--out whole --format fits --resume").refuses(1, "other data");
    run("--out whole --force").succeeds();
    assert_eq!(scratch.list("whole"), scratch.list("npy"));
}

#[test]
fn colours_become_the_planes_of_a_fits_cube() {
    let scratch = Scratch::new();
    scratch.write_npy("b.npy", &[2, 4, 3], (0..24).map(|at| (100 * (at % 3) + at / 3) as f32));
    scratch.quick("denoise b.npy --sigma 1 --format fits").succeeds();
    let (cards, values) = read_fits(&scratch, "b.hld/observed.fits", 24);
    assert_eq!(cards[2..6], ["NAXIS=3", "NAXIS1=4", "NAXIS2=2", "NAXIS3=3"]);
    assert_eq!(values, (0..24).map(|at| (100 * (at / 8) + at % 8) as f32).collect::<Vec<_>>());
}

#[test]
fn shares_of_the_first_release_merge_into_fits_and_say_what_they_lack() {
    let scratch = Scratch::new();
    let shares = ["share-0", "share-1"].map(|name| crate::fixtures::fixture_of(1, name));
    let done = scratch.command("merge --out merged --format fits").args(shares).output().unwrap();
    crate::common::Finished::from(done).succeeds().says("no coordinates");
    assert!(scratch.has("merged/mean.fits"));
}

#[test]
fn a_fill_value_is_a_hole_that_can_grow_and_the_command_repeats_both() {
    let scratch = Scratch::new();
    scratch.quick(&format!("inpaint a.png --nodata {} --grow-mask 1", grey(WIDTH + 1))).succeeds();
    let holes = scratch.npy("a.hld/observed.npy").1.into_iter().enumerate().filter(|(_, value)| value.is_nan());
    assert!(holes.map(|(at, _)| at).eq((0..9).map(|at| at / 3 * WIDTH + at % 3)));
    assert!(scratch.summary("a.hld")["command"].as_str().unwrap().contains("--nodata 22 --grow-mask 1"));
    scratch.quick("denoise a.png --nodata -9999 --force").succeeds().says("no value is --nodata -9999");
}

#[test]
fn a_photograph_keeps_its_profile_and_is_deblurred_in_linear_light_on_request() {
    let (scratch, mut file) = (Scratch::new(), Vec::new());
    let (profile, pixels) = ([&[7; 16][..], b"GRAY", &[9; 120]].concat(), Vec::from_iter((0..PIXELS).map(grey)));
    let mut encoder = image::codecs::png::PngEncoder::new(&mut file);
    encoder.set_icc_profile(profile.clone()).unwrap();
    encoder.write_image(&pixels, WIDTH as u32, HEIGHT as u32, image::ExtendedColorType::L8).unwrap();
    scratch.write("b.png", file);
    scratch.quick("deconvolve b.png --blur 0.5").succeeds().says("add --linearise");
    scratch.quick("deconvolve b.png --blur 0.5 --linearise --force").succeeds();
    // 128 is 21.586% of white.
    let middle = pixels.iter().position(|&pixel| pixel == 128).unwrap();
    assert!(
        (scratch.npy("b.hld/observed.npy").1[middle] - 0.21586).abs() < 1e-5
            && !warnings(&scratch, "b.hld").contains("gamma")
    );
    let mut shown = image::codecs::png::PngDecoder::new(std::io::Cursor::new(scratch.read("b.hld/mean.png"))).unwrap();
    assert_eq!(shown.icc_profile().unwrap(), Some(profile));
    assert!(image::open(scratch.path("b.hld/mean.png")).unwrap().into_luma8().as_raw()[middle].abs_diff(128) < 4);
}

#[test]
fn a_folder_of_slices_is_one_volume() {
    let scratch = Scratch::new();
    (8..12).for_each(|z| scratch.png(&format!("stack/z{z}.png"), |at| grey(at) + z));
    scratch.quick("denoise stack --volume").succeeds();
    let (shape, values) = scratch.npy("stack.hld/observed.npy");
    assert_eq!(shape, [4, SHAPE[0], SHAPE[1]]);
    assert!(values.iter().step_by(PIXELS).map(|value| (255.0 * value).round() as u8).eq(18..22));
    std::fs::remove_file(scratch.path("stack/z10.png")).unwrap();
    scratch.quick("denoise stack --volume --force").refuses(1, "11 follows 9");
}

/// Pages of floats under ImageJ's description, with these `axes`.
fn write_hyperstack(scratch: &Scratch, name: &str, axes: &str, side: u32, pages: &[Vec<f32>]) {
    let mut file = std::io::Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut file).unwrap();
    for values in pages {
        let mut page = encoder.new_image::<tiff::encoder::colortype::Gray32Float>(side, side).unwrap();
        page.encoder().write_tag(tiff::tags::Tag::ImageDescription, format!("ImageJ=1.54\n{axes}\n").as_str()).unwrap();
        page.write_data(values).unwrap();
    }
    scratch.write(name, file.into_inner());
}

#[test]
fn each_channel_takes_its_own_psf_and_three_slices_of_one_are_no_colours() {
    let (scratch, pages) = (Scratch::new(), [1, 2].map(|seed| normals(144, seed)));
    write_hyperstack(&scratch, "c.tif", "channels=2", 12, &pages);
    write_hyperstack(
        &scratch,
        "k.tif",
        "channels=2",
        3,
        &[8.0, 3.0].map(|peak| [vec![1.0; 4], vec![peak], vec![1.0; 4]].concat()),
    );
    scratch.quick("deconvolve c.tif --psf k.tif --out both").succeeds();
    scratch.quick("deconvolve c.tif --psf k.tif --channel 2 --out second").succeeds();
    assert_eq!(scratch.hashes("both/c-p2.hld", ".npy"), scratch.hashes("second", ".npy"));
    scratch.quick("deconvolve a.png --psf k.tif").refuses(1, "choose a --channel");

    write_hyperstack(&scratch, "z.tif", "slices=2", 12, &pages);
    scratch.write_npy("k.npy", &[3, 3, 3], (0..27).map(|at| if at == 13 { 30.0 } else { 1.0 }));
    scratch.quick("deconvolve z.tif --psf k.npy").succeeds();
    assert_eq!(scratch.npy("z.hld/mean.npy").0, [2, 12, 12]);
}

#[test]
fn the_frames_of_a_film_get_one_camera() {
    let scratch = Scratch::new();
    // The first frame is too even to show that the variance is the signal.
    let frame = |seed: u64| {
        let signal = |at: usize| if seed > 0 && at % 32 > 15 { 900.0 } else { 100.0f32 };
        normals(1024, seed).into_iter().enumerate().map(|(at, noise)| signal(at) + signal(at).sqrt() * noise).collect()
    };
    write_hyperstack(&scratch, "film.tif", "frames=4", 32, &[0, 1, 2, 3].map(frame));
    [1, 3]
        .into_iter()
        .for_each(|page| _ = scratch.quick(&format!("denoise film.tif --page {page} --out {page}")).succeeds());
    let [first, third] = ["1", "3"].map(|folder| scratch.summary(folder)["noise"].clone());
    assert!(first == third && first[0].as_str().unwrap().contains("grows with the signal"), "{first} {third}");
}

#[test]
fn flags_are_listed_and_the_report_and_the_table_agree_on_their_unit() {
    let scratch = Scratch::new();
    write_sky(&scratch, 150);
    let flags = ["XTENSION= 'IMAGE'", "BITPIX  = 8", "NAXIS   = 2", "NAXIS1  = 16", "NAXIS2  = 12", "EXTNAME = 'DQ'"];
    let marks: Vec<u8> = (0..PIXELS).map(|at| 4 * u8::from(at == 2 * WIDTH + 5)).collect();
    scratch.write("sky.fits", [scratch.read("sky.fits"), unit(&flags, &marks)].concat());
    scratch.write_npy("labels.npy", &SHAPE, (0..PIXELS).map(|at| f32::from(at < 4)));
    scratch.quick("denoise sky.fits --format fits --regions labels.npy").succeeds();
    let text = |name: &str| String::from_utf8(scratch.read(&format!("sky.hld/{name}"))).unwrap();
    assert_eq!(text("set_aside.csv"), "x,y,z,channel,cause\n5,2,0,1,flagged\n");
    let (table, page) = (text("regions.csv"), text("report.html"));
    let in_table: f64 = table.lines().nth(1).unwrap().split(',').nth(2).unwrap().parse().unwrap();
    let on_page: f64 =
        page.split("<td>1</td><td>4</td><td>").nth(1).unwrap().split('<').next().unwrap().parse().unwrap();
    assert!((on_page / in_table - 1.0).abs() < 1e-3 && table.contains(",1,adu / s,") && page.contains("Unit: adu"));
}

#[test]
fn a_refusal_names_the_true_cause() {
    let scratch = Scratch::new();
    scratch.write_npy("tiny.npy", &SHAPE, normals(PIXELS, 1).into_iter().map(|value| 1e-40 * value));
    scratch.write_npy(
        "x.npy",
        &[12, 2],
        normals(24, 2).into_iter().zip([1e-37, 1.0].repeat(12)).map(|(value, unit)| value * unit),
    );
    scratch.write_npy("y.npy", &[12], normals(12, 3));
    for (words, status, cause) in [
        ("denoise tiny.npy", 1, "too small"),
        ("denoise a.png --memory 512", 2, "only 512 bytes"),
        ("deconvolve a.png --blur 500", 2, "wider than the whole image"),
        ("deconvolve a.png --psf widefield --na 0.1 --wavelength 520 --voxel 0.1,0.1", 2, "more than the image"),
        ("regress --design x.npy --response y.npy --shifts 1", 1, "the scale of \"x1\""),
    ] {
        scratch.quick(words).exits(status).says(cause);
    }
}
