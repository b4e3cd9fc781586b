//! Several views of one scene: frames, mosaics, coils and scans, against a dense sampler and against their truth.

use std::f64::consts::{PI, TAU};

use hld_gpu::{Array, Engine, Mosaic, Operators, Posterior, Problem, Psf, Scan};
use num_complex::Complex64;
use serde_json::json;

use crate::common::Scratch;
use crate::dense;
use crate::fixtures::fixture_of;
use crate::library::{COVERAGE, add_noise, camera, cpu, gpu, image, normals, scored, settings};

const SIDE: usize = 48;

fn error(image: &[f32], truth: &Array) -> f32 {
    (image.iter().zip(truth.values()).map(|(a, b)| (a - b).powi(2)).sum::<f32>() / image.len() as f32).sqrt()
}

/// What a problem says before its chains matter.
fn briefly(problem: &Problem) -> Posterior {
    let run = json!({"lambda": 0.01, "sigma": 0.1, "levels": 1, "chains": 2, "shifts": 1, "burn_in": 1, "samples": 4});
    cpu().sample(problem, &settings(run)).unwrap()
}

fn warns(problem: &Problem, words: &str) -> bool {
    briefly(problem).summary.warnings.iter().any(|warning| warning.contains(words))
}

/// One frame has a hole. The other lies a pixel aside, is blurred, and has twice the noise.
fn assert_two_frames_are_dense(engine: &Engine) {
    let (mut data, taps) = (normals(48, 1), [0.5, 0.3, 0.2]);
    data[7] = f32::NAN;
    let variance = |factor: f64| image(4, 6, |_, _| (factor / dense::BETA) as f32);
    let psf = Psf::new(&Array::new(&[1, 3], taps.into()).unwrap()).unwrap();
    let frames = [
        Problem::inpaint(image(4, 6, |y, x| data[6 * y + x])).unwrap().with_variance(variance(1.0)).unwrap(),
        Problem::deconvolve(image(4, 6, |y, x| 2.0 * data[24 + 6 * y + x]), &psf)
            .unwrap()
            .with_variance(variance(4.0))
            .unwrap(),
    ];
    let problem = Problem::combine(&frames, Some(&[[0.0, 0.0], [1.0, 0.0]])).unwrap();
    // The second frame's first row and outer columns see beyond the maps.
    (0..24).filter(|at| at / 6 == 0 || at % 6 % 5 == 0).for_each(|at| data[24 + at] = f32::NAN);
    let seen = |datum: usize, pixel: usize| match datum.checked_sub(24) {
        None => f64::from(datum == pixel),
        Some(own) => taps.get((own + 1).wrapping_sub(pixel + 6)).map_or(0.0, |&tap| f64::from(tap) / 2.0),
    };
    let basis = |function: usize, pixel: usize| dense::haar([function / 6, function % 6], [pixel / 6, pixel % 6]);
    let exact = dense::sample(&data, seen, (24, basis), &[]);
    dense::assert_matches(&engine.sample(&problem, &settings(dense::run())).unwrap(), &exact);
}

#[test]
fn two_frames_match_a_dense_sampler() {
    assert_two_frames_are_dense(&cpu());
}

#[test]
#[ignore = "needs a GPU adapter"]
fn so_do_they_on_the_device() {
    assert_two_frames_are_dense(&gpu(Operators::Device));
}

/// Every fourth pixel of the photograph, which a quarter of a pixel moves exactly. A box of 7×7 keeps it from aliasing.
fn coarse([down, across]: [usize; 2]) -> Array {
    let wide = 4 * SIDE + 3;
    let fine = camera(100 - down, 180 - across, wide);
    image(SIDE, SIDE, |y, x| (0..49).map(|at| fine.values()[(4 * y + at / 7) * wide + 4 * x + at % 7] / 49.0).sum())
}

const QUARTERS: [[usize; 2]; 4] = [[0, 0], [5, 2], [10, 7], [3, 9]];

fn burst() -> Vec<Array> {
    (0..).zip(QUARTERS).map(|(seed, by)| add_noise(coarse(by), 0.04, seed)).collect()
}

#[test]
fn a_burst_is_aligned_and_beats_its_first_frame() {
    let (truth, frames) =
        (coarse([0, 0]), Vec::from_iter(burst().into_iter().map(|own| Problem::denoise(own).unwrap())));
    let [alone, all] = [&frames[0], &Problem::combine(&frames, None).unwrap()]
        .map(|own| scored(own, json!({"effort": "quick"}), &truth));
    for (found, quarters) in all.summary.offsets.as_flattened().iter().zip(QUARTERS.as_flattened()) {
        // The noise leaves an error of about 0.02 pixels.
        assert!((found - *quarters as f64 / 4.0).abs() < 0.08, "{:?}", all.summary.offsets);
    }
    assert!(error(all.mean.values(), &truth) < 0.8 * error(alone.mean.values(), &truth));
    assert!(all.summary.converged && all.summary.warnings.is_empty(), "{:?}", all.summary.warnings);
    assert!(COVERAGE.contains(&all.summary.coverage.unwrap()), "{:?}", all.summary.coverage);
}

#[test]
fn frames_of_another_scene_another_level_or_wrong_offsets_are_named() {
    let pair = |second: Array| [burst().remove(0), second].map(|own| Problem::denoise(own).unwrap());
    let refusal = Problem::combine(&pair(add_noise(camera(300, 250, SIDE), 0.04, 9)), None).unwrap_err().to_string();
    assert!(refusal.contains("frame 2 does not show the scene"), "{refusal}");
    let moved = pair(burst().remove(2));
    assert!(warns(&Problem::combine(&moved, Some(&[[0.0; 2], [-2.5, -1.75]])).unwrap(), "their signs"));
    assert!(!warns(&Problem::combine(&moved, Some(&[[0.0; 2], [2.5, 1.75]])).unwrap(), "frame 2"));
    let second = burst().remove(1);
    assert!(warns(
        &Problem::combine(&pair(image(SIDE, SIDE, |y, x| 0.1 + second.values()[y * SIDE + x])), None).unwrap(),
        "brighter"
    ));
}

/// The photograph under a tint that changes slowly.
fn colours(side: usize) -> Array {
    let grey = camera(100, 200, side);
    let tint = |at: usize| {
        [0.9 - 0.4 * (at / 3 % side) as f32 / side as f32, 0.6, 0.3 + 0.3 * (at / 3 / side) as f32 / side as f32]
            [at % 3]
    };
    Array::new(&[side, side, 3], (0..3 * side * side).map(|at| (0.2 + grey.values()[at / 3]) * tint(at)).collect())
        .unwrap()
}

#[test]
fn a_mosaic_gets_its_colours_and_a_wrong_pattern_is_named() {
    let truth = colours(64);
    // Red lies beside the corner.
    let raw = add_noise(image(64, 64, |y, x| truth.values()[3 * (64 * y + x) + y % 2 + (x + 1) % 2]), 0.02, 1);
    let Posterior { mean, summary, .. } =
        scored(&Problem::demosaic(raw.clone(), Mosaic::Grbg).unwrap(), json!({"effort": "quick"}), &truth);
    assert!(error(mean.values(), &truth) < 0.02 && (summary.beta.powf(-0.5) / 0.02 - 1.0).abs() < 0.25, "{summary:?}");
    assert!(
        summary.converged && summary.warnings.is_empty() && COVERAGE.contains(&summary.coverage.unwrap()),
        "{summary:?}"
    );
    assert!(warns(&Problem::demosaic(raw, Mosaic::Rggb).unwrap(), "try GRBG or GBRG"));
}

const COILS: usize = 4;
/// One is odd, so that a centred spectrum has no symmetry to hide a slip.
const SIDES: [usize; 2] = [32, 27];
const PIXELS: usize = SIDES[0] * SIDES[1];

/// The unitary transform about this `origin`, term by term.
fn spectrum(image: &[Complex64], origin: [usize; 2]) -> Vec<Complex64> {
    let place = |at: usize, axis: usize| [at / SIDES[1], at % SIDES[1]][axis] as f64 - origin[axis] as f64;
    let turns =
        |k: usize, at: usize| (0..2).map(|axis| place(k, axis) * place(at, axis) / SIDES[axis] as f64).sum::<f64>();
    (0..PIXELS)
        .map(|k| {
            (0..PIXELS).map(|at| image[at] * Complex64::cis(-TAU * turns(k, at))).sum::<Complex64>()
                / (PIXELS as f64).sqrt()
        })
        .collect()
}

fn complex(parts: &Array) -> Vec<Complex64> {
    parts.values().chunks(2).map(|own| Complex64::new(own[0].into(), own[1].into())).collect()
}

fn parts(values: &[Complex64]) -> Array {
    Array::new(&[COILS, SIDES[0], SIDES[1], 2], values.iter().flat_map(|own| [own.re as f32, own.im as f32]).collect())
        .unwrap()
}

#[test]
fn coils_give_the_magnitude_and_predict_what_was_not_measured() {
    const NOISE: f64 = 0.01;
    let place = |at: usize| Complex64::new((at % SIDES[1]) as f64 / 13.0 - 1.0, (at / SIDES[1]) as f64 / 16.0 - 1.0);
    let size = |at: usize| f64::from(place(at).norm() < 0.8) * (0.5 + 0.4 * f64::from((place(at) - 0.2).norm() < 0.3));
    let truth = image(SIDES[0], SIDES[1], |y, x| size(y * SIDES[1] + x) as f32);
    let near = |coil: usize, at: usize| (place(at) - Complex64::from_polar(1.5, PI / 2.0 * coil as f64)).inv();
    let maps: Vec<_> = (0..COILS * PIXELS)
        .map(|at| {
            near(at / PIXELS, at % PIXELS)
                / (0..COILS).map(|coil| near(coil, at % PIXELS).norm_sqr()).sum::<f64>().sqrt()
        })
        .collect();
    let through = |maps: &[Complex64], image: &[Complex64], origin| -> Vec<Complex64> {
        maps.chunks(PIXELS)
            .flat_map(|map| spectrum(&Vec::from_iter(map.iter().zip(image).map(|(a, b)| a * b)), origin))
            .collect()
    };
    let object = Vec::from_iter((0..PIXELS).map(|at| Complex64::from_polar(size(at), 1.0 + place(at).re)));
    let white = complex(&Array::new(&[2 * COILS * PIXELS], normals(2 * COILS * PIXELS, 1)).unwrap());
    // Each coil shares noise with the next.
    let noise = |at: usize| NOISE * (0.9 * white[at] + Complex64::new(0.0, 0.44) * white[(at + PIXELS) % white.len()]);
    for (origin, given) in [(SIDES.map(|side| side / 2), None), ([0, 0], Some(parts(&maps)))] {
        let clean = through(&maps, &object, origin);
        let is_measured = |at: usize| {
            (at % PIXELS / SIDES[1] + 16 - origin[0]) % 32 / 12 == 1
                || (at / SIDES[1]).is_multiple_of(2)
                || (at % PIXELS / SIDES[1] + 16 - origin[0]) % 32 == 11
        };
        let data = Vec::from_iter((0..clean.len()).map(|at| (clean[at] + noise(at)) * f64::from(is_measured(at))));
        let labels = Vec::from_iter(truth.values().iter().map(|&own| u32::from(own > 0.6)));
        let problem = Problem::coils(parts(&data), given).unwrap().with_regions(&labels).unwrap();
        let result = scored(&problem, json!({"effort": "quick"}), &truth);
        assert!(error(result.mean.values(), &truth) < 2.0 * NOISE as f32, "{}", error(result.mean.values(), &truth));
        let predicted =
            through(&complex(result.coils.as_ref().unwrap()), &complex(result.complex.as_ref().unwrap()), origin);
        let gaps = Vec::from_iter(
            (0..clean.len()).filter(|&at| !is_measured(at)).map(|at| (predicted[at] - clean[at]).norm_sqr()),
        );
        assert!(gaps.iter().sum::<f64>() < 2.0 * NOISE * NOISE * gaps.len() as f64);
        let of_map: f32 = result.mean.values().iter().zip(&labels).map(|(own, &label)| own * label as f32).sum();
        assert!((result.regions[0].mean / f64::from(of_map) - 1.0).abs() < 2e-3, "{:?} for {of_map}", result.regions);
    }
    let sparse = Vec::from_iter((0..maps.len()).map(|at| maps[at] * f64::from((at / SIDES[1]).is_multiple_of(2))));
    assert!(Problem::coils(parts(&sparse), None).unwrap_err().to_string().contains("give --coils"));
}

const CENTRE: f64 = 22.3;
/// Down, across, the radius, and what each adds to the attenuation.
const DISCS: [[f64; 4]; 3] = [[1.0, -2.0, 15.0, 0.02], [-6.0, 3.0, 4.0, 0.04], [7.0, -8.0, 3.0, -0.015]];

/// The chords of the discs, averaged over each bin.
fn sinogram(degrees: &[f64]) -> Array {
    image(degrees.len(), SIDE, |angle, bin| {
        let (sin, cos) = degrees[angle].to_radians().sin_cos();
        let chord = |t: f64| {
            DISCS
                .iter()
                .map(|[y, x, radius, density]| {
                    2.0 * density * (radius * radius - (t - x * cos + y * sin).powi(2)).max(0.0).sqrt()
                })
                .sum::<f64>()
        };
        (0..8).map(|part| chord(bin as f64 - CENTRE + (f64::from(part) - 3.5) / 8.0) / 8.0).sum::<f64>() as f32
    })
}

fn phantom() -> Array {
    let at = |y: f64, x: f64| {
        DISCS.iter().map(|own| own[3] * f64::from((y - own[0]).hypot(x - own[1]) < own[2])).sum::<f64>()
    };
    let place = |pixel: usize, part: usize| pixel as f64 - (SIDE / 2) as f64 + (part as f64 - 1.5) / 4.0;
    image(SIDE, SIDE, |y, x| (0..16).map(|part| at(place(y, part / 4), place(x, part % 4)) / 16.0).sum::<f64>() as f32)
}

fn even(count: usize, step: f64) -> Vec<f64> {
    (0..count).map(|at| step * at as f64).collect()
}

/// With a dark level of 100, a flat of 10,000 more, and these errors of the gains.
fn counts(lines: &Array, gains: &[f32]) -> Array {
    let noise = normals(lines.values().len(), 3);
    image(lines.shape()[0], SIDE, |angle, bin| {
        let expected = 1e4 * (1.0 + gains[bin]) * (-lines.values()[angle * SIDE + bin]).exp();
        100.0 + expected + expected.sqrt() * noise[angle * SIDE + bin]
    })
}

#[test]
fn raw_counts_with_uneven_gains_give_the_phantom_without_rings() {
    let mut gains: Vec<f32> = normals(SIDE, 2).iter().map(|own| 0.015 * own).collect();
    gains[31] = -0.4;
    let scan = Scan::over(180.0).with_flats(image(2, SIDE, |_, _| 10_100.0)).with_darks(image(1, SIDE, |_, _| 100.0));
    let errors = [gains, vec![0.0; SIDE]].map(|gains| {
        let problem = Problem::tomography(counts(&sinogram(&even(45, 4.0)), &gains), &scan).unwrap();
        let Posterior { mean, summary, .. } = scored(&problem, json!({"effort": "quick"}), &phantom());
        assert!(summary.converged && (summary.centre.unwrap() - CENTRE).abs() < 0.3, "{summary:?}");
        let says = |words: &str| summary.noise.iter().any(|note| note.contains(words));
        assert_eq!([says("set aside: 31."), says("gains of the bins")], [gains[31] < 0.0; 2], "{:?}", summary.noise);
        error(mean.values(), &phantom())
    });
    // A twentieth of the large disc.
    assert!(errors[1] < 1e-3 && errors[0] < 2.0 * errors[1], "{errors:?}");
}

#[test]
fn the_rotation_is_read_from_the_sinogram_and_a_wrong_range_is_named() {
    let of = |angles: &[f64], scan: Scan| Problem::tomography(add_noise(sinogram(angles), 0.002, 1), &scan).unwrap();
    let radians = Vec::from_iter(even(30, 6.0).into_iter().map(f64::to_radians));
    for (angles, scan, last) in [
        (even(90, 2.0), Scan::over(180.0), "to 178.0°"),
        (even(31, 6.0), Scan::over(180.0), "to 180.0°"),
        (even(61, 6.0), Scan::over(360.0), "to 360.0°"),
        (even(30, 6.0), Scan::at(&radians), "to 174.0°"),
    ] {
        let summary = briefly(&of(&angles, scan)).summary;
        assert!(summary.noise.concat().contains(last) && (summary.centre.unwrap() - CENTRE).abs() < 0.1, "{summary:?}");
        assert!(!summary.warnings.concat().contains("range of angles"), "{:?}", summary.warnings);
    }
    assert!(warns(&of(&even(60, 6.0), Scan::over(180.0)), "through 360 degrees, and not 180"));
    assert!(warns(&of(&even(60, 3.0), Scan::over(360.0)), "through 180 degrees, and not 360"));
    let unflattened = Problem::tomography(counts(&sinogram(&even(30, 6.0)), &[0.0; SIDE]), &Scan::over(180.0));
    assert!(warns(&unflattened.unwrap(), "taken for raw counts"));
}

const SHORT: &str = "--chains 4 --shifts 2 --burn-in 4 --samples 4 --lambda 0.1 --sigma 0.05 --levels 2 --backend cpu";

#[test]
fn the_commands_take_stacks_bursts_and_shards() {
    let scratch = Scratch::new();
    let lines = sinogram(&even(12, 15.0));
    let both = lines.values().chunks(SIDE).flat_map(|row| row.iter().copied().chain(row.iter().map(|own| 2.0 * own)));
    scratch.write_npy("stack.npy", &[12, 2, SIDE as u64], both);
    scratch.write("angles.csv", Vec::from_iter(even(12, 15.0).iter().map(f64::to_string)).join("\n"));
    let log = even(12, 15.0).into_iter().map(|angle| format!("p{angle}.tif,{angle},0.5\n"));
    scratch.write("log.csv", format!("file,Angle (deg),exposure\n{}", String::from_iter(log)));
    let [plain, named] = ["angles", "log"].map(|name| {
        scratch.run(&format!("reconstruct stack.npy --angles {name}.csv --out {name} {SHORT}")).succeeds();
        scratch.read(&format!("{name}/mean.npy"))
    });
    assert_eq!(plain, named);
    for (number, frame) in burst().into_iter().enumerate() {
        scratch.write_npy(&format!("burst/{number}.npy"), &[SIDE as u64; 2], frame.into_values());
        scratch.write_npy(&format!("psfs/{number}.npy"), &[3, 3], (0..9).map(|at| (1 + (at + number) % 3) as f32));
    }
    scratch.write("offsets.csv", "x,y\n0,0\n0.5,1.25\n1.75,2.5\n2.25,0.75\n");
    for (name, command, shape) in [
        ("stack", "reconstruct stack.npy --angles angles.csv", vec![2, 48, 48]),
        ("slice", "reconstruct stack.npy --angles 180 --crop 1:2,4:44 --centre 22.3", vec![40, 40]),
        (
            "burst",
            "deconvolve burst --combine --psf psfs --offsets offsets.csv --upscale 2 --crop :24,:24",
            vec![48, 48],
        ),
        ("raw", "denoise burst/0.npy --mosaic bggr", vec![48, 48, 3]),
    ] {
        for flags in
            [format!("--out {name}.hld"), format!("--shard 0/2 --out {name}0"), format!("--shard 1/2 --out {name}1")]
        {
            scratch.run(&format!("{command} {SHORT} {flags}")).succeeds();
        }
        scratch.run(&format!("merge {name}0 {name}1 --out {name}.merged")).succeeds();
        for map in ["mean.npy", "residual.npy"] {
            let [(_, whole), (_, merged)] =
                ["hld", "merged"].map(|ending| scratch.npy(&format!("{name}.{ending}/{map}")));
            assert!(
                whole.len() == merged.len()
                    && whole.iter().zip(merged).all(|(a, b)| a.is_nan() || (a - b).abs() < 1e-3),
                "{name}"
            );
        }
        assert_eq!(scratch.npy(&format!("{name}.hld/mean.npy")).0, shape);
    }
    assert_eq!(scratch.summary("burst.merged")["offsets"][1], json!([1.25, 0.5]));
    assert!(scratch.summary("stack.hld").get("frames").is_none());
    for (command, status, cause) in [
        ("reconstruct stack.npy", 2, "--angles"),
        ("reconstruct stack.npy --angles 90", 2, "180, 360 or a list"),
        ("reconstruct burst/0.npy --angles angles.csv", 1, "12 angles, but the data have 48"),
        ("reconstruct stack.npy --angles 180 --flats psfs/0.npy", 1, "a projection has [2, 48]"),
        ("denoise a.png --combine", 1, "--combine needs several frames"),
        ("denoise a.png burst/0.npy --combine", 1, "frame 2 has shape"),
        ("denoise burst/0.npy burst/1.npy --combine --offsets offsets.csv", 1, "4 rows, but there are 2"),
        ("denoise a.png --mosaic RGBG", 2, "RGGB"),
    ] {
        scratch.quick(command).refuses(status, cause);
    }
}

#[test]
fn stored_shares_of_coils_merge() {
    let (scratch, stored) = (Scratch::new(), |name: &str| fixture_of("8-views", name));
    let merged = scratch.command("merge --out merged").args(["1", "0"].map(stored)).output().unwrap();
    assert!(merged.status.success(), "{merged:?}");
    assert_eq!(scratch.read("merged/coils.npy"), std::fs::read(stored("coils.npy")).unwrap());
    for name in ["mean.npy", "residual.npy"] {
        scratch.write(name, std::fs::read(stored(name)).unwrap());
        let pairs = scratch.npy(name).1.into_iter().zip(scratch.npy(&format!("merged/{name}")).1);
        assert!(pairs.into_iter().all(|(a, b)| (a.is_nan() && b.is_nan()) || (a - b).abs() < 1e-3), "{name}");
    }
}
