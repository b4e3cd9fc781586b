//! The estimates on synthetic images, whose noise is known.

mod correlated;
mod defects;
mod levels;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, Poisson, StandardNormal};

use super::{Known, NoiseFindings, estimate, hot_pixels};
use crate::model::space::Space;

const SIDE: usize = 128;
const GREY: Space = Space { sides: [1, SIDE, SIDE], channels: 1 };
const COLOUR: Space = Space { channels: 3, ..GREY };
const UNKNOWN: Known = Known {
    gain: None,
    offset: None,
    read_noise: None,
    saturation: None,
    full_scale: 1.0,
    is_poisson: false,
    is_noisy: false,
};

struct Random(ChaCha8Rng);

impl Random {
    fn new() -> Self {
        Self(ChaCha8Rng::seed_from_u64(0))
    }

    fn normal(&mut self) -> f64 {
        StandardNormal.sample(&mut self.0)
    }

    fn photons(&mut self, mean: f64) -> f64 {
        if mean > 0.0 { Poisson::new(mean).unwrap().sample(&mut self.0) } else { 0.0 }
    }
}

/// From the row and the column of each pixel.
fn draw(mut value: impl FnMut(f64, f64) -> f64) -> Vec<f32> {
    (0..SIDE * SIDE).map(|at| value((at / SIDE) as f64, (at % SIDE) as f64) as f32).collect()
}

fn interleave(channels: [&[f32]; 3]) -> Vec<f32> {
    (0..3 * channels[0].len()).map(|at| channels[at % 3][at / 3]).collect()
}

/// A slope from 0.3 to 0.45, with a disc of 0.9 and one of 0.1.
fn scene(y: f64, x: f64) -> f64 {
    let disc = |down: f64, across: f64| 0.5 - 0.5 * ((y - down).hypot(x - across) - 24.0).tanh();
    let (ground, bright, dark) = (0.3 + 0.15 * x / SIDE as f64, disc(40.0, 40.0), disc(90.0, 88.0));
    ground * (1.0 - bright - dark) + 0.9 * bright + 0.1 * dark
}

/// A Gaussian whose peak is 1.
fn star(down: f64, across: f64, deviation: f64) -> f64 {
    (-0.5 * (down.hypot(across) / deviation).powi(2)).exp()
}

fn is_white(found: &NoiseFindings) -> bool {
    found.curves.is_none() && found.camera.is_none() && found.spectrum.is_none()
}

/// Within four standard errors of a variance that rests on so many independent Gaussian values.
#[track_caller]
fn assert_variance(found: f64, truth: f64, values: f64) {
    assert!((found / truth).ln().abs() < 4.0 * (2.0 / values).sqrt(), "{found} for {truth}");
}

#[test]
fn odd_inputs_get_a_positive_level_and_positive_variances() {
    let mut random = Random::new();
    let cameras = [
        UNKNOWN,
        Known { is_noisy: true, ..UNKNOWN },
        Known { is_poisson: true, ..UNKNOWN },
        Known { offset: Some(5.0), ..UNKNOWN },
    ];
    for [height, width, channels] in
        [[1, 1, 1], [1, 2, 3], [1, 40, 1], [2, 2, 1], [3, 50, 3], [8, 8, 1], [33, 35, 3], [60, 64, 3]]
    {
        let space = Space { sides: [1, height, width], channels };
        let noise: Vec<f32> = (0..space.values()).map(|_| random.normal() as f32).collect();
        let edits: [fn(usize, f32) -> f32; 8] = [
            |_, _| 0.0,
            |_, _| f32::NAN,
            |at, _| if at == 0 { 7.0 } else { f32::NAN },
            |at, _| (at % 2) as f32,
            |at, _| at as f32,
            |_, value| f32::MAX * value.tanh(),
            |_, value| 1e-38 * value,
            |at, value| if at % 3 == 0 { value } else { f32::NAN },
        ];
        for (edit, known) in edits.iter().flat_map(|edit| cameras.iter().map(move |known| (edit, known))) {
            let image: Vec<f32> = noise.iter().enumerate().map(|(at, &value)| edit(at, value)).collect();
            let found = estimate(&image, &space, known);
            assert!(found.level.sigma.is_normal() && found.level.sigma > 0.0, "{found:?}");
            assert!(found.camera.is_some() || !known.has_camera(), "{found:?}");
            if let Some(curves) = &found.curves {
                let mut knots = curves.iter().flat_map(|curve| &curve.knots);
                assert!(curves.len() == channels && knots.all(|knot| knot.0.is_finite() && knot.1 > 0.0), "{found:?}");
            }
            for psf in [None, Some(crate::Psf::gaussian(1.0).unwrap())] {
                let hot = hot_pixels(&image, &space, psf.as_ref(), &|_, _| found.level.sigma.powi(2));
                assert!(hot.iter().all(|&at| !image[at as usize].is_nan()));
            }
        }
    }
}

#[test]
fn the_threads_do_not_change_the_result() {
    let mut random = Random::new();
    let channels =
        [40.0, 90.0, 20.0].map(|peak| draw(|y, x| 1.7 * random.photons(peak * scene(y, x)) + random.normal()));
    let image = interleave(channels.each_ref().map(Vec::as_slice));
    let [one, four] = [1, 4].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| estimate(&image, &COLOUR, &UNKNOWN))
    });
    assert!(one.camera.is_some() && one == four);
}
