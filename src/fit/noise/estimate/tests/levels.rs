//! The level of the noise, and how it grows with the signal.

use super::*;
use crate::model::noise::curve::Camera;
use crate::model::noise::level;

/// The high cosines within one disc of the scene: a third of its 1,250 flat pixels.
const IN_A_DISC: f64 = 400.0;

fn variance(found: &NoiseFindings, channel: usize, signal: f64) -> f64 {
    found.curves.as_ref().expect("a curve")[channel].at(signal)
}

#[test]
fn white_noise_keeps_the_plain_estimate_with_or_without_holes() {
    let mut random = Random::new();
    for (sigma, has_holes) in [(0.01, false), (0.03, true), (0.1, false), (0.1, true)] {
        let is_hole = |y: f64, x: f64| has_holes && (0.3 * y).sin() * (0.2 * x).cos() > 0.3;
        let image = draw(|y, x| if is_hole(y, x) { f64::NAN } else { scene(y, x) + sigma * random.normal() });
        let found = estimate(&image, &GREY, &UNKNOWN);
        assert!(is_white(&found) && found.ceiling.is_none() && found.border.is_empty(), "{found:?}");
        assert_eq!(found.level, level::of_image(&image, SIDE, SIDE, 1));
    }
}

#[test]
fn a_camera_is_measured_from_under_one_photon_to_thousands() {
    let mut random = Random::new();
    for peak in [4.0, 40.0, 4000.0] {
        let image = draw(|y, x| 2.5 * random.photons(peak * scene(y, x)) + 100.0 + random.normal());
        let found = estimate(&image, &GREY, &UNKNOWN);
        assert!(found.camera.is_some() && found.spectrum.is_none(), "{found:?}");
        for photons in [0.1 * peak, 0.9 * peak] {
            assert_variance(variance(&found, 0, 2.5 * photons + 100.0), 6.25 * photons + 1.0, IN_A_DISC);
        }
    }
}

#[test]
fn raw_counts_are_recognised_exactly() {
    let mut random = Random::new();
    for (peak, full_scale) in [(1.3, 1.0), (13.0, 255.0), (3000.0, 65535.0)] {
        let image = draw(|y, x| random.photons(peak * scene(y, x)) / full_scale);
        let found = estimate(&image, &GREY, &Known { full_scale, ..UNKNOWN });
        assert_eq!(found.camera, Some(Camera { gain: 1.0 / full_scale, offset: 0.0, read_noise: 0.0 }));
        assert!(!found.level.at_floor && found.ceiling.is_none() && found.border.is_empty(), "{found:?}");
        // The median of the scene.
        assert_variance((found.level.sigma * full_scale).powi(2), 0.375 * peak, IN_A_DISC);
    }
}

#[test]
fn what_is_known_of_a_camera_is_kept_and_the_rest_is_measured() {
    let mut random = Random::new();
    let image = draw(|y, x| 2.0 * random.photons(100.0 * scene(y, x)) + 100.0 + 6.0 * random.normal());
    for given in 1..8 {
        let [gain, offset, read_noise] =
            [(1, 2.0), (2, 100.0), (4, 6.0)].map(|(bit, v)| (given & bit > 0).then_some(v));
        let found = estimate(&image, &GREY, &Known { gain, offset, read_noise, ..UNKNOWN });
        let camera = found.camera.unwrap();
        for (known, found) in [(gain, camera.gain), (offset, camera.offset), (read_noise, camera.read_noise)] {
            assert!(known.is_none_or(|known| known == found));
        }
        for photons in [10.0, 90.0] {
            assert_variance(variance(&found, 0, 2.0 * photons + 100.0), 4.0 * photons + 36.0, IN_A_DISC);
        }
    }
}

#[test]
fn poisson_data_are_counts_unless_they_contradict_it() {
    let (mut random, known) = (Random::new(), Known { is_poisson: true, ..UNKNOWN });
    let counts = Camera { gain: 1.0, offset: 0.0, read_noise: 0.0 };
    assert_eq!(estimate(&[3.0, 7.0, 2.0], &Space::line(3), &known).camera, Some(counts));
    // No block of this one is whole.
    let is_hole = |y: f64, x: f64| (x + 2.0 * y) % 5.0 == 0.0;
    let image = draw(|y, x| if is_hole(y, x) { f64::NAN } else { 3.3 * random.photons(20.0) + 0.3 * random.normal() });
    let camera = estimate(&image, &GREY, &known).camera.unwrap();
    assert_variance(camera.gain * (66.0 - camera.offset), 3.3 * 66.0, 2000.0);
}

#[test]
fn speckle_gets_a_bent_curve() {
    let mut random = Random::new();
    let image = draw(|y, x| scene(y, x) * (1.0 + 0.05 * random.normal()));
    let found = estimate(&image, &GREY, &UNKNOWN);
    assert!(found.camera.is_none());
    // A knot is added only where it gains two errors, which come on top of the four of chance.
    let values = IN_A_DISC * (4.0f64 / 6.0).powi(2);
    for signal in [0.1, 0.375, 0.9] {
        assert_variance(variance(&found, 0, signal), (0.05 * signal).powi(2), values);
    }
}

#[test]
fn unlike_channels_get_their_own_curves_and_an_empty_one_a_small_variance() {
    let mut random = Random::new();
    let [red, green, blue] = [1.5, 6.0, 0.0].map(|gain| draw(|y, x| gain * random.photons(60.0 * scene(y, x))));
    let found = estimate(&interleave([&red, &green, &blue]), &COLOUR, &UNKNOWN);
    assert_variance(variance(&found, 0, 1.5 * 54.0), 2.25 * 54.0, IN_A_DISC);
    assert_variance(variance(&found, 1, 6.0 * 54.0), 36.0 * 54.0, IN_A_DISC);
    assert!((1e-3..variance(&found, 0, 9.0)).contains(&variance(&found, 2, 0.0)) && found.spectrum.is_none());
}

#[test]
fn a_signal_has_photon_noise_too() {
    let mut random = Random::new();
    let signal: Vec<f32> =
        (0..6000).map(|at| (1.6 * random.photons([5.0, 80.0][at / 1500 % 2]) + random.normal()) as f32).collect();
    let found = estimate(&signal, &Space::line(6000), &UNKNOWN);
    for photons in [5.0, 80.0] {
        assert_variance(variance(&found, 0, 1.6 * photons), 2.56 * photons + 1.0, 800.0);
    }
}

#[test]
fn a_bright_star_overrides_the_noise_only_as_far_as_single_precision_demands() {
    let mut random = Random::new();
    let mut with = |peak: f64, sigma: f64| {
        let image = draw(|y, x| 40.0 * scene(y, x) + peak * star(y - 20.0, x - 100.0, 1.5) + sigma * random.normal());
        (estimate(&image, &GREY, &UNKNOWN).level, level::of_image(&image, SIDE, SIDE, 1))
    };
    let (measured, plain) = with(2e6, 2.0);
    assert!(plain.at_floor && !measured.at_floor);
    // The filter overlaps itself, and a median is less sure than a mean.
    assert_variance(measured.sigma.powi(2), 4.0, (SIDE * SIDE) as f64 / 10.0);
    let (limited, _) = with(1e8, 2.0);
    assert!(limited.at_floor && (1e6..2e6 / 2f64.sqrt()).contains(&(1e8 / limited.sigma)), "{limited:?}");
    let (clean, plain) = with(2e6, 0.0);
    assert!(clean.at_floor && clean == plain);
}
