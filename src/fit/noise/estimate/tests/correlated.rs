//! Correlated noise, and the textures that resemble it.

use super::*;
use crate::model::basis::cosine::Cosines;

/// A third of the 256 blocks are flat enough, and the smoothing pools about four cosines of each.
const PER_FREQUENCY: f64 = 340.0;

/// Down and across, around the edges.
fn filtered(image: &[f32], taps: &[f64]) -> Vec<f32> {
    let at = |y: usize, x: usize| f64::from(image[y % SIDE * SIDE + x % SIDE]);
    let pairs = || (0..taps.len()).flat_map(|down| (0..taps.len()).map(move |right| (down, right)));
    draw(|y, x| pairs().map(|(down, right)| taps[down] * taps[right] * at(y as usize + down, x as usize + right)).sum())
}

/// The variance of one cosine along one axis, when the taps filter noise of variance 1.
fn response(taps: &[f64], frequency: usize) -> f64 {
    let cosine = &Cosines { block: 8, levels: 0 }.matrix()[8 * frequency..][..8];
    let weight =
        |source: usize| (0..8).filter_map(|x| Some(cosine[x] * taps.get(source.checked_sub(x)?)?)).sum::<f64>();
    (0..8 + taps.len()).map(|source| weight(source).powi(2)).sum()
}

#[test]
fn the_spectrum_of_shifted_or_smoothed_noise_is_that_of_the_filter() {
    let mut random = Random::new();
    for taps in [&[0.5, 0.5][..], &[0.17, 0.66, 0.17], &[0.25, 0.5, 0.25]] {
        let image = filtered(&draw(|y, x| scene(y, x) + 0.05 * random.normal()), taps);
        let found = estimate(&image, &GREY, &UNKNOWN);
        let (variance, spectrum) = (found.level.sigma.powi(2), found.spectrum.expect("a spectrum"));
        assert!(found.curves.is_none());
        assert_variance(variance, (0.05 * taps.iter().map(|tap| tap * tap).sum::<f64>()).powi(2), 2.0 * PER_FREQUENCY);
        for (down, across) in [(0, 0), (1, 1), (0, 2), (3, 1), (2, 4)] {
            let truth = 0.0025 * response(taps, down) * response(taps, across);
            assert_variance(variance * f64::from(spectrum.channels[0][down][across]), truth, PER_FREQUENCY);
        }
    }
}

#[test]
fn shifted_photon_noise_has_both_a_camera_and_a_spectrum() {
    let mut random = Random::new();
    let image = filtered(&draw(|y, x| 1.3 * random.photons(200.0 * scene(y, x)) + random.normal()), &[0.5, 0.5]);
    let found = estimate(&image, &GREY, &UNKNOWN);
    assert!(found.camera.is_some());
    assert_variance(found.curves.unwrap()[0].at(1.3 * 180.0), 0.25 * (1.69 * 180.0 + 1.0), 300.0);
    let truth = 4.0 * response(&[0.5, 0.5], 1).powi(2);
    assert_variance(found.spectrum.unwrap().channels[0][1][1].into(), truth, PER_FREQUENCY);
}

#[test]
fn noise_that_the_channels_share_lies_in_the_luminance() {
    let mut random = Random::new();
    let shared = draw(|y, x| scene(y, x) + 0.04 * random.normal());
    for own in [0.0, 0.02] {
        let channels =
            [(); 3].map(|()| shared.iter().map(|value| value + (own * random.normal()) as f32).collect::<Vec<_>>());
        let found = estimate(&interleave(channels.each_ref().map(Vec::as_slice)), &COLOUR, &UNKNOWN);
        let spectrum = found.spectrum.expect("a spectrum");
        let variance = |channel: usize| found.level.sigma.powi(2) * f64::from(spectrum.channels[channel][1][2]);
        assert_variance(variance(0), 3.0 * 0.0016 + own * own, 1600.0);
        if own > 0.0 {
            assert_variance(variance(1), own * own, 1600.0);
        } else {
            assert!(variance(1) > 0.0 && variance(1) < 1e-3 * variance(0));
        }
    }
}

#[test]
fn a_texture_with_equal_energy_in_every_octave_is_not_noise() {
    let mut random = Random::new();
    let mut wave = |_| {
        let frequency = 3.0 * (-2.0 * (1.0 + libm::erf(random.normal() / 2f64.sqrt()))).exp();
        let angle = 100.0 * random.normal();
        [frequency * angle.sin(), frequency * angle.cos(), 100.0 * random.normal()]
    };
    let waves: Vec<[f64; 3]> = (0..300).map(&mut wave).collect();
    let texture =
        draw(|y, x| waves.iter().map(|[down, across, phase]| 0.008 * (down * y + across * x + phase).sin()).sum());
    for sigma in [0.0, 0.01, 0.03, 0.1] {
        let image: Vec<f32> = texture.iter().map(|value| value + (sigma * random.normal()) as f32).collect();
        let found = estimate(&image, &GREY, &UNKNOWN);
        assert!(is_white(&found), "{sigma}: {found:?}");
    }
}

#[test]
fn the_pyramid_finds_the_plateau_of_smoothed_colour_noise_and_leaves_white_noise_alone() {
    let (mut random, noisy) = (Random::new(), Known { is_noisy: true, ..UNKNOWN });
    let mut with_noise = |taps: &[f64]| {
        let channels = [(); 3].map(|()| {
            let noise = filtered(&draw(|_, _| 0.04 * random.normal()), taps);
            draw(scene).iter().zip(noise).map(|(scene, noise)| scene + noise).collect::<Vec<f32>>()
        });
        estimate(&interleave(channels.each_ref().map(Vec::as_slice)), &COLOUR, &noisy)
    };
    assert!(is_white(&with_noise(&[1.0])));
    // A filter that sums to 1 passes the lowest frequencies whole. The plateau is extrapolated, to within a factor of 2.
    let found = with_noise(&[0.1, 0.25, 0.3, 0.25, 0.1]);
    let plateau = found.level.sigma * found.spectrum.expect("a spectrum").strongest().sqrt();
    assert!((plateau / 0.04).ln().abs() < 2f64.ln(), "{plateau}");
}
