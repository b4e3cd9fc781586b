//! The operators against PyWavelets, against plain sums, and against their own adjoints.

use proptest::prelude::*;
use serde_json::json;

use super::basis::GridBasis;
use super::evaluator::Evaluator;
use super::forward::blur::{Convolution, Room};
use crate::backend::patch::{Patch, Signals};
use crate::model::basis::Basis;
use crate::model::forward::blur::Blur;
use crate::numerics::simd::{Floats, Level};
use crate::testing::cases::{self, Case};
use crate::testing::{assert_close, normals, operator as reference, widen};
use crate::{Array, Psf, Wavelet};

fn dot(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}

fn planned(wavelet: Wavelet, height: usize, width: usize, levels: u32) -> GridBasis {
    GridBasis::new(Basis::named(wavelet, levels), [1, height, width])
}

fn apply(basis: &GridBasis, values: &[f32], synthesise: bool) -> Vec<f32> {
    let mut out = vec![0.0; values.len()];
    match synthesise {
        true => basis.transformer().synthesise(Level::new(), values, &mut out),
        false => basis.transformer().analyse(Level::new(), values, &mut out),
    }
    out
}

/// The pixels and the gradient.
fn evaluate(case: &Case, patch: &Patch, x: &[f32]) -> (Floats, Floats) {
    let (mut pixels, mut gradient) = (Floats::zeros(x.len()), Floats::zeros(x.len()));
    let signals = Signals {
        data: &patch.data,
        x: &Floats::from_slice(x),
        pixels: &mut pixels,
        gradient: &mut gradient,
        jitter: None,
    };
    Evaluator::new(&case.posterior.lowered).evaluate(Level::new(), signals);
    (pixels, gradient)
}

#[test]
fn the_data_term_changes_by_the_integral_of_the_reference_gradient() {
    const PIECES: usize = 16;
    for case in cases::adjusted() {
        let [patch, _] = case.patches();
        let (start, end) = (normals(patch.len(), 1), normals(patch.len(), 2));
        let at = |share: f32| start.iter().zip(&end).map(|(a, b)| a + 0.2 * share * (b - a)).collect::<Vec<f32>>();
        let term = |share: f32| {
            let [mut pixels, mut gradient] = [(); 2].map(|()| Floats::zeros(patch.len()));
            let (data, x) = (&patch.data, &Floats::from_slice(&at(share)));
            let signals = Signals { data, x, pixels: &mut pixels, gradient: &mut gradient, jitter: None };
            Evaluator::new(&case.posterior.lowered).measure(Level::new(), signals)
        };
        let slope = |piece: usize| {
            let gradient = reference::gradient(&case, &patch, &widen(&at((piece as f32 + 0.5) / PIECES as f32)), &[]);
            gradient.iter().zip(at(1.0).iter().zip(&start)).map(|(force, (b, a))| force * f64::from(b - a)).sum::<f64>()
        };
        let (rise, slopes) = (term(1.0) - term(0.0), Vec::from_iter((0..PIECES).map(slope)));
        // The midpoint rule errs by less than the slope changes within a piece, over the number of pieces.
        let allowed = (slopes[PIECES - 1] - slopes[0]).abs() / (PIECES * PIECES) as f64 + 1e-4 * rise.abs();
        let integral = slopes.iter().sum::<f64>() / PIECES as f64;
        assert!((rise - integral).abs() < allowed, "{}: {rise} for {integral} ± {allowed}", case.name);
    }
}

#[test]
fn the_transforms_equal_those_of_pywavelets() {
    // `pywt.wavedec2(image, name, "periodization", 2)`: the first approximation, then the first and the last
    // coefficient of the vertical, horizontal and diagonal details of level 1.
    let expected = [
        (Wavelet::Haar, [36.0, -4.5, 1.5, -11.5, -7.5, 3.5, 3.5]),
        (Wavelet::Db2, [28.462045, -0.988943, -4.866025, 0.363943, 4.049038, 5.956329, 9.745191]),
        (Wavelet::Db4, [31.509608, 7.631492, 1.283205, 10.179281, 0.548789, -6.262729, 3.023803]),
        (Wavelet::Sym4, [31.035532, -4.700234, -1.427866, 5.114783, 1.570054, 1.274513, -2.80168]),
    ];
    let image: Vec<f32> = (0..8 * 12).map(|i| (i * i % 17) as f32).collect();
    for (wavelet, expected) in expected {
        let all = apply(&planned(wavelet, 8, 12, 2), &image, false);
        assert_close(&[0, 24, 47, 48, 71, 72, 95].map(|at| all[at]), &expected, 1e-6, &wavelet.to_string());
    }
}

#[test]
fn every_basis_is_orthonormal_at_every_size() {
    for &wavelet in Wavelet::ALL {
        for (levels, rows, columns) in
            (0..4).flat_map(|l| (0..6).flat_map(move |r| [1, 2, 3, 7, 16, 17, 41].map(|c| (l, r, c))))
        {
            let basis = Basis::named(wavelet, levels);
            let levels = basis.levels();
            let (height, width) = ((rows << levels).max(1), columns << levels);
            let (transform, pixels) = (planned(wavelet, height, width, levels), normals(height * width, 5));
            let (coefficients, what) =
                (apply(&transform, &pixels, false), format!("{wavelet} {height}×{width}, {levels} levels"));
            assert_close(
                &coefficients,
                &reference::apply_basis(basis, (height, width), &widen(&pixels), false),
                2e-6,
                &what,
            );
            assert_close(&apply(&transform, &coefficients, true), &widen(&pixels), 2e-6, &what);
            assert!((dot(&coefficients, &coefficients) / dot(&pixels, &pixels) - 1.0).abs() < 2e-6, "{what}");
        }
    }
}

#[test]
fn the_cosines_equal_those_of_scipy() {
    // `scipy.fft.dctn(image[:, 8:], norm="ortho")` at (0, 0), (0, 1), (1, 0) and (7, 5).
    let image: Vec<f32> = (0..8 * 16).map(|i| (i * i % 17) as f32).collect();
    let all = apply(&planned(Wavelet::Dct8, 8, 16, 3), &image, false);
    assert_close(&[8, 9, 24, 7 * 16 + 13].map(|at| all[at]), &[81.75, -2.734006, 2.734006, 1.552358], 1e-6, "dct8");
}

/// What the adaptive prior is told of each function, against the function itself.
#[test]
fn each_function_has_the_place_the_band_the_roughness_and_the_visibility_that_the_model_gives_it() {
    let psf = cases::psf(&[1, 4]);
    for (wavelet, levels) in [(Wavelet::Haar, 2), (Wavelet::Db2, 2), (Wavelet::Dct4, 3), (Wavelet::Dct8, 3)] {
        for (height, width) in [(16, 24), (1, 32)] {
            let basis = Basis::named(wavelet, levels);
            let (functions, bands) = (basis.functions([1, height, width]), basis.bands_on([1, height, width]));
            let places = match basis {
                Basis::Wavelet(pyramid) => pyramid.places_on(height, width),
                _ => (0..(height * width) as u32).collect(),
            };
            let visibility =
                Blur::new(psf.clone(), [1, height, width]).visibility(&[vec![1.0]], &functions.profiles()).remove(0);
            for (slot, place) in places.into_iter().map(|place| place as usize).enumerate() {
                let unit: Vec<f64> = (0..height * width).map(|at| f64::from(at == slot)).collect();
                let shape = reference::apply_basis(basis, (height, width), &unit, true);
                let [down, across] = functions.at(place / width, place % width).profiles;
                let steps = |at: usize| {
                    [(at + width) % shape.len(), at / width * width + (at + 1) % width]
                        .map(|next| shape[next] - shape[at])
                };
                let roughness: f64 = (0..shape.len()).flat_map(steps).map(|step| step * step).sum();
                let passed: f64 =
                    reference::convolve(&psf, (height, width), &shape, false).iter().map(|value| value * value).sum();
                let told = [functions.roughness()[down] + functions.roughness()[across], visibility[down][across]];
                assert_close(&told, &[roughness, passed], 1e-5, &format!("{wavelet} {height}×{width} at {slot}"));
                assert_eq!(functions.bands()[place], bands[slot]);
            }
        }
    }
}

#[test]
fn every_gradient_equals_the_plain_sums() {
    for case in cases::all() {
        for patch in case.patches() {
            let x = normals(patch.len(), 6);
            assert_close(
                &evaluate(&case, &patch, &x).1,
                &reference::gradient(&case, &patch, &widen(&x), &[]),
                1e-5,
                &case.name,
            );
        }
    }
}

#[test]
fn a_coefficient_without_curvature_has_no_gradient() {
    let mut unseen = 0;
    for case in cases::all() {
        let [patch, _] = case.patches();
        let gradient = reference::gradient(&case, &patch, &widen(&normals(patch.len(), 7)), &[]);
        let curvature = |slot: usize| patch.data.curvature[slot] + patch.data.wall.get(slot).unwrap_or(&0.0);
        for slot in (0..patch.len()).filter(|&slot| curvature(slot) == 0.0) {
            assert_eq!(gradient[slot], 0.0, "{}", case.name);
            unseen += 1;
        }
    }
    assert!(unseen > 1000);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_blur_and_its_adjoint_agree(height in 1usize..40, width in 1usize..90, rows in 1usize..20, columns in 1usize..20, separable: bool) {
        let product = |i: usize| ((1 + i / columns) * (2 + i % columns % 3)) as f32;
        let kernel = Array::new(&[rows, columns], (0..rows * columns).map(product).collect()).unwrap();
        let psf = if separable { Psf::new(&kernel).unwrap() } else { cases::psf(&[rows, columns]) };
        let blur = Convolution::new(&Blur::new(psf.clone(), [1, height, width]));
        let (x, y) = (normals(height * width, 8), normals(height * width, 9));
        let (mut forward, mut back) = (x.clone(), y.clone());
        blur.apply(Level::new(), &mut forward, false, &mut Room::default());
        blur.apply(Level::new(), &mut back, true, &mut Room::default());
        prop_assert!((dot(&forward, &y) - dot(&x, &back)).abs() < 1e-6 * (dot(&x, &x) * dot(&y, &y)).sqrt());
        let expected = reference::convolve(&psf, (height, width), &widen(&x), false);
        prop_assert!(forward.iter().zip(expected).all(|(&got, expected)| (f64::from(got) - expected).abs() < 1e-5));
    }

    /// The gradient is `Aᵀ(A x - y)`, so its linear part is symmetric only if what comes back is the adjoint.
    #[test]
    fn every_whole_operator_and_its_adjoint_agree(height in 1usize..38, width in 11usize..38, kind in 0usize..5, wavelet in 0usize..6, levels in 0u32..4, periodic: bool) {
        let problem = match kind {
            0 => cases::inpaint(&[height, width]),
            1 => cases::inpaint(&[height, width, 3]),
            2 => cases::deconvolve(&[height, width, 3], &cases::psf(&[2, 5])),
            3 => cases::deconvolve(&[height, width], &cases::psf(&[13, 14])),
            _ => cases::regress(3 * height, width),
        };
        let boundary = if periodic { "periodic" } else { "unknown" };
        let levels = Basis::named(Wavelet::ALL[wavelet], levels).levels();
        let case = Case::new(problem, json!({"wavelet": Wavelet::NAMES[wavelet], "levels": levels, "boundary": boundary}));
        let [patch, _] = case.patches();
        let (x, y, at_zero) = (normals(patch.len(), 10), normals(patch.len(), 11), evaluate(&case, &patch, &vec![0.0; patch.len()]).1);
        let form = |a: &[f32], b: &[f32]| dot(&evaluate(&case, &patch, a).1, b) - dot(&at_zero, b);
        prop_assert!((form(&x, &y) - form(&y, &x)).abs() < 1e-4 * (1.0 + (form(&x, &x) * form(&y, &y)).sqrt()));
        let bound: f64 = x.iter().zip(patch.data.curvature.iter()).map(|(x, curvature)| f64::from(curvature * x * x)).sum();
        prop_assert!(form(&x, &x) <= bound * 1.0001 + 1e-4);
    }
}
