//! Borders, saturation and hot pixels.

use super::*;
use crate::{Array, Psf};

const NONE: [u32; 0] = [];

fn indices(is_in: impl Fn(f64, f64) -> bool) -> Vec<u32> {
    (0..SIDE * SIDE).filter(|at| is_in((at / SIDE) as f64, (at % SIDE) as f64)).map(|at| at as u32).collect()
}

fn is_outside_a_rotated_square(y: f64, x: f64) -> bool {
    let (y, x) = (y - 63.5, x - 63.5);
    (0.94 * y + 0.34 * x).abs().max((0.94 * x - 0.34 * y).abs()) > 58.0
}

#[test]
fn the_wedges_of_a_rotation_are_a_border_whatever_their_value() {
    let mut random = Random::new();
    for fill in [-0.5, 0.0, 0.35, 2.0] {
        let image =
            draw(|y, x| if is_outside_a_rotated_square(y, x) { fill } else { scene(y, x) + 0.03 * random.normal() });
        let found = estimate(&image, &GREY, &UNKNOWN);
        assert_eq!(found.border, indices(is_outside_a_rotated_square));
        assert!(is_white(&found) && found.ceiling.is_none());
        assert_variance(found.level.sigma.powi(2), 0.0009, 1200.0);
    }
}

#[test]
fn darkness_clipping_and_the_background_of_a_drawing_are_no_borders() {
    let mut random = Random::new();
    let dark = draw(|y, x| random.photons(50.0 * star(y - 64.0, x - 64.0, 24.0).powi(2)));
    let clipped = draw(|_, x| (x / 64.0 - 0.5 + 0.03 * random.normal()).clamp(0.0, 1.0));
    let drawing = draw(|y, x| if is_outside_a_rotated_square(y, x) { 0.0 } else { (255.0 * scene(y, x)).round() });
    for image in [dark, clipped, drawing] {
        assert!(estimate(&image, &GREY, &UNKNOWN).border.is_empty());
    }
}

#[test]
fn a_constant_patch_does_not_lower_the_level() {
    let mut random = Random::new();
    let is_patch = |y: f64, x: f64| (y - 64.0).abs().max((x - 64.0).abs()) < 45.0;
    let image = draw(|y, x| if is_patch(y, x) { 0.4 } else { 0.5 + 0.05 * random.normal() });
    assert_variance(estimate(&image, &GREY, &UNKNOWN).level.sigma.powi(2), 0.0025, 800.0);
}

#[test]
fn a_few_clipped_cores_make_a_ceiling_and_a_single_maximum_does_not() {
    let mut random = Random::new();
    let sky = draw(|y, x| 300.0 + 6000.0 * star(y - 30.2, x - 50.4, 1.5) + 10.0 * random.normal());
    assert_eq!(estimate(&sky, &GREY, &UNKNOWN).ceiling, None);
    assert_eq!(estimate(&interleave([&sky, &sky, &sky]), &COLOUR, &UNKNOWN).ceiling, None);
    let floats: Vec<f32> = sky.iter().map(|value| value.min(4321.5)).collect();
    assert_eq!(estimate(&floats, &GREY, &UNKNOWN).ceiling, Some(4321.5));
    let counts: Vec<f32> = sky.iter().map(|value| value.round().min(4095.0) / 65535.0).collect();
    assert_eq!(estimate(&counts, &GREY, &Known { full_scale: 65535.0, ..UNKNOWN }).ceiling, Some(4095.0 / 65535.0));
    assert_eq!(estimate(&floats, &GREY, &Known { saturation: Some(900.0), ..UNKNOWN }).ceiling, Some(900.0));
}

#[test]
fn the_top_of_few_levels_is_no_ceiling() {
    let mut random = Random::new();
    let images = [draw(|_, _| random.photons(12.0)), draw(|y, x| (4.0 * scene(y, x)).round()), draw(scene)];
    for image in images {
        assert_eq!(estimate(&image, &GREY, &UNKNOWN).ceiling, None);
    }
}

/// Flat places of the scene. The last two are neighbours.
const HOT: [u32; 6] = [5, 128 + 90, 40 * 128 + 40, 90 * 128 + 88, 110 * 128 + 20, 110 * 128 + 21];

#[test]
fn hot_and_dead_pixels_are_found_and_a_psf_finds_fainter_ones() {
    let mut random = Random::new();
    let psf = Psf::gaussian(1.5).unwrap();
    let square = Psf::new(&Array::new(&[5, 5], vec![1.0; 25]).unwrap()).unwrap();
    // At the edge and in a pair only one axis serves, which takes a larger height.
    for (psf, deviations) in [(None, 25.0), (Some(&square), 25.0), (Some(&psf), 12.0)] {
        let mut image = draw(|y, x| scene(y, x) + 0.01 * random.normal());
        HOT.iter().for_each(|&at| image[at as usize] += 0.01 * if at == HOT[2] { -deviations } else { deviations });
        assert_eq!(hot_pixels(&image, &GREY, psf, &|_, _| 1e-4), HOT);
    }
}

#[test]
fn stars_lines_and_the_tails_of_few_photons_are_not_hot() {
    let mut random = Random::new();
    for deviation in [0.6, 1.0, 2.0] {
        // A star in each cell, brighter downwards and further off centre to the right.
        let image = draw(|y, x| {
            let (row, column) = ((y / 16.0).floor(), (x / 16.0).floor());
            let shape = star(y % 16.0 - 8.0 - 0.5 * (column % 2.0), x % 16.0 - 8.0 - column / 14.0, deviation);
            random.photons(0.5 + 5.0 * 4f64.powf(row) * shape)
        });
        for psf in [None, Some(&Psf::gaussian(deviation).unwrap())] {
            assert_eq!(hot_pixels(&image, &GREY, psf, &|_, signal| signal.max(0.5)), NONE, "{deviation}");
        }
    }
    let is_line = |y: f64, x: f64| (20.0..50.0).contains(&x) && (y == 10.0 || y == x || y == (70.0 + x / 2.0).floor());
    let lines = draw(|y, x| f64::from(is_line(y, x)) + 0.01 * random.normal());
    assert_eq!(hot_pixels(&lines, &GREY, None, &|_, _| 1e-4), NONE);
}

#[test]
fn salt_and_pepper_is_found_and_leaves_the_noise_white() {
    let mut random = Random::new();
    let mut image = draw(|y, x| 0.25 + 0.5 * scene(y, x) + 0.02 * random.normal());
    // Beyond 2.17 deviations lie 3%.
    let draws = draw(|_, _| random.normal());
    let spoilt: Vec<u32> = (0..image.len() as u32).filter(|&at| draws[at as usize].abs() > 2.17).collect();
    spoilt.iter().for_each(|&at| image[at as usize] = f32::from(draws[at as usize] > 0.0));
    let found = estimate(&image, &GREY, &UNKNOWN);
    assert!(is_white(&found));
    assert_variance(found.level.sigma.powi(2), 4e-4, 1200.0);
    let hot = hot_pixels(&image, &GREY, None, &|_, _| 4e-4);
    // Only a value with three equal neighbours can hide, which is one in thousands.
    assert!(hot.iter().all(|at| spoilt.contains(at)) && hot.len() + 3 > spoilt.len());
}

#[test]
fn a_spike_in_a_signal_is_hot_only_if_a_psf_rules_it_out() {
    let mut random = Random::new();
    let signal: Vec<f32> = (0..500).map(|at| (20.0 * f64::from(at == 200) + random.normal()) as f32).collect();
    let found = |psf| hot_pixels(&signal, &Space::line(500), psf, &|_, _| 1.0);
    assert_eq!(found(None), NONE);
    assert_eq!(found(Some(&Psf::gaussian(2.0).unwrap())), [200]);
}
