//! Sound kernels are left alone, and faulty ones come back close to the kernel that they were made from.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use super::*;

/// `profile` takes offsets down and right from `centre`, which is in pixels from the first.
fn kernel(shape: [usize; 2], centre: [f64; 2], mut profile: impl FnMut(f64, f64) -> f64) -> Psf {
    let [height, width] = shape;
    let weights =
        (0..height * width).map(|at| profile((at / width) as f64 - centre[0], (at % width) as f64 - centre[1]));
    Psf::normalised(height, width, weights.collect()).unwrap()
}

fn gaussian(down: f64, right: f64) -> f64 {
    (-(down * down + right * right) / 4.5).exp()
}

fn moffat(down: f64, right: f64) -> f64 {
    (1.0 + (down * down + right * right) / 4.0).powf(-1.5)
}

fn airy(down: f64, right: f64) -> f64 {
    let phase = 0.9 * down.hypot(right) + 1e-9;
    (2.0 * libm::j1(phase) / phase).powi(2)
}

fn ring(down: f64, right: f64) -> f64 {
    f64::from((1.5..3.4).contains(&down.hypot(right)))
}

fn spot() -> Psf {
    kernel([25; 2], [12.0; 2], gaussian)
}

/// The share of the mass that is in the wrong place.
fn distance(a: &Psf, b: &Psf) -> f64 {
    let places = (-40..=40).flat_map(|down| (-40..=40).map(move |right| [down, right]));
    places.map(|place| (a.at(place).unwrap_or(0.0) - b.at(place).unwrap_or(0.0)).abs()).sum::<f64>() / 2.0
}

#[test]
fn true_wings_hollow_centres_and_even_sizes_are_no_faults() {
    for profile in [gaussian, moffat, airy, ring] {
        for side in 7..40 {
            for centre in [(side / 2) as f64, (side - 1) as f64 / 2.0] {
                let psf = kernel([side; 2], [centre; 2], profile);
                let (mended, faults) = mend(&psf);
                assert!(faults.is_empty() && mended == psf, "{side}: {faults:?}");
            }
        }
    }
}

#[test]
fn trails_boxes_and_tiny_kernels_are_no_faults() {
    let hook =
        |down: f64, right: f64| f64::from((down - right * right / 9.0).abs() < 0.8 && right >= 0.0) * (1.0 + right);
    for psf in [
        kernel([21; 2], [10.0; 2], hook),
        kernel([21; 2], [10.0; 2], |down, right| f64::from(down == right && down >= 0.0)),
        kernel([1, 21], [0.0, 10.0], |_, right| f64::from((0.0..4.0).contains(&right))),
        kernel([1, 41], [0.0, 20.0], |_, right| f64::from(right >= 0.0) * (-right / 4.0).exp()),
        kernel([41, 1], [20.0, 0.0], |down, _| (1.0 + down * down / 4.0).recip()),
        kernel([9; 2], [4.0; 2], |_, _| 1.0),
        kernel([2; 2], [0.0; 2], |_, _| 1.0),
        kernel([1; 2], [0.0; 2], gaussian),
    ] {
        assert_eq!(mend(&psf).1, [], "{psf:?}");
    }
}

#[test]
fn an_offset_of_either_sign_is_measured_and_removed() {
    let mass = 4.5 * std::f64::consts::PI;
    for offset in [-0.005, 0.002, 0.05, 10.0] {
        let (mended, faults) = mend(&kernel([25; 2], [12.0; 2], |down, right| gaussian(down, right) + offset));
        let [Fault::Offset(share)] = faults[..] else { panic!("{offset}: {faults:?}") };
        assert!((share - 625.0 * offset / (mass + 625.0 * offset)).abs() < 1e-6);
        assert!(distance(&mended, &spot()) < 1e-6);
    }
    let line = |offset: f64| kernel([1, 31], [0.0, 15.0], move |_, right| gaussian(0.0, right) + offset);
    assert!(distance(&mend(&line(0.1)).0, &line(0.0)) < 1e-6);
}

#[test]
fn a_noisy_skirt_is_smoothed_also_where_it_was_clipped() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for floor in [f64::MIN, 0.0] {
        let noisy = kernel([25; 2], [12.0; 2], |down, right| {
            let normal: f64 = StandardNormal.sample(&mut rng);
            (gaussian(down, right) + 0.03 * normal).max(floor)
        });
        let (mended, faults) = mend(&noisy);
        match faults[..] {
            [Fault::NoisySkirt(_)] if floor < 0.0 => {}
            // What is left of clipped noise is above all an offset.
            [Fault::Offset(_), ..] if floor == 0.0 => {}
            _ => panic!("{faults:?}"),
        }
        // The noise stays only under the peak, on about a ninth of the pixels.
        assert!(distance(&mended, &spot()) < distance(&noisy, &spot()) / 3.0);
        assert_eq!(warnings(&mended), []);
    }
}

#[test]
fn faint_noise_on_an_offset_leaves_no_new_offset() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let bead = kernel([61; 2], [30.0; 2], |down, right| {
        let normal: f64 = StandardNormal.sample(&mut rng);
        gaussian(down, right) + 0.05 + 0.001 * normal
    });
    // Noise on the hundred pixels of the peak misplaces 0.003 of its mass. Cut off at zero everywhere, it would be 0.1.
    assert!(distance(&mend(&bead).0, &spot()) < 0.01);
}

#[test]
fn a_peak_off_centre_or_in_the_corners_is_moved_to_the_origin() {
    for (centre, tolerance) in [([14.0, 9.0], 1e-6), ([13.0, 12.0], 1e-6), ([10.6, 12.3], 0.01), ([20.0, 20.0], 0.01)] {
        let (mended, faults) = mend(&kernel([25; 2], centre, gaussian));
        let [Fault::OffCentre(place)] = faults[..] else { panic!("{centre:?}: {faults:?}") };
        assert!((0..2).all(|axis| (place[axis] + 12.0 - centre[axis]).abs() < 0.05));
        assert!(distance(&mended, &spot()) < tolerance, "{centre:?}");
    }
    for side in [24, 25] {
        let wrap = |offset: f64| offset.min(side as f64 - offset);
        let (mended, faults) = mend(&kernel([side; 2], [0.0; 2], |down, right| gaussian(wrap(down), wrap(right))));
        assert_eq!(faults, [Fault::Wrapped]);
        assert!(distance(&mended, &spot()) < 1e-6);
    }
    let shifted = kernel([25; 2], [14.0, 9.0], gaussian);
    assert!(warnings(&shifted)[0].to_string().contains("2.0 pixels down and 3.0 left"));
    assert_eq!(shifted.mended().1, ["it was moved 2.0 pixels up and 3.0 right"]);
}
