//! The operators against PyWavelets, against plain sums, and against their own adjoints.

use proptest::prelude::*;
use serde_json::json;

use super::basis::GridBasis;
use super::forward::blur::Convolution;
use super::mode;
use super::patch::{Patch, Signals};
use super::simd::{Floats, Level};
use crate::model::basis::Basis;
use crate::model::basis::wavelet::Pyramid;
use crate::model::forward::blur::Blur;
use crate::testing::cases::{self, Case};
use crate::testing::{assert_close, normals, operator as reference, widen};
use crate::{Array, Psf, Wavelet};

fn dot(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}

fn planned(wavelet: Wavelet, height: usize, width: usize, levels: u32) -> GridBasis {
    GridBasis::new(Basis::Wavelet(Pyramid { wavelet, levels }), [1, height, width])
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
    case.posterior.lowered.evaluator().evaluate(Level::new(), signals);
    (pixels, gradient)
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
fn every_wavelet_is_orthonormal_at_every_size() {
    for &wavelet in Wavelet::ALL {
        for (levels, rows, columns) in
            (0..4).flat_map(|l| (0..6).flat_map(move |r| [1, 2, 3, 7, 16, 17, 41].map(|c| (l, r, c))))
        {
            let (height, width) = ((rows << levels).max(1), columns << levels);
            let (transform, pixels) = (planned(wavelet, height, width, levels), normals(height * width, 5));
            let (coefficients, what) =
                (apply(&transform, &pixels, false), format!("{wavelet} {height}×{width}, {levels} levels"));
            assert_close(
                &coefficients,
                &reference::wavelet(wavelet, (height, width), levels, &widen(&pixels), false),
                2e-6,
                &what,
            );
            assert_close(&apply(&transform, &coefficients, true), &widen(&pixels), 2e-6, &what);
            assert!((dot(&coefficients, &coefficients) / dot(&pixels, &pixels) - 1.0).abs() < 2e-6, "{what}");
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
        for slot in (0..patch.len()).filter(|&slot| patch.data.curvature[slot] == 0.0) {
            assert_eq!(gradient[slot], 0.0, "{}", case.name);
            unseen += 1;
        }
    }
    assert!(unseen > 1000);
}

#[test]
fn the_mode_meets_the_optimality_conditions() {
    for case in cases::all() {
        let [patch, _] = case.patches();
        let x = widen(&mode::find(&case.posterior.lowered, &patch, &|| false).coefficients);
        let gradient = reference::gradient(&case, &patch, &x, &[]);
        let singles: Vec<u32> = (0..x.len() as u32).collect();
        let groups: Vec<&[u32]> =
            case.target().prior.groups.as_ref().map_or(singles.chunks(1).collect(), |groups| groups.iter().collect());
        for group in groups {
            // In standard variables the gradient lies in the unit ball, and points against a nonzero coefficient.
            let standard = |&slot: &u32| {
                let (slot, scale) = (slot as usize, f64::from(patch.scale[slot as usize]));
                (x[slot] / scale, case.target().noise.beta * scale * gradient[slot])
            };
            let norm = |part: &dyn Fn((f64, f64)) -> f64| {
                group.iter().map(|slot| part(standard(slot)).powi(2)).sum::<f64>().sqrt()
            };
            let size = norm(&|(z, _)| z);
            let violation = if size == 0.0 { norm(&|(_, g)| g) - 1.0 } else { norm(&|(z, g)| g + z / size) };
            assert!(violation < 0.01, "{}: {violation}", case.name);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_blur_and_its_adjoint_agree(height in 1usize..40, width in 1usize..90, rows in 1usize..20, columns in 1usize..20, separable: bool) {
        let product = |i: usize| ((1 + i / columns) * (2 + i % columns % 3)) as f32;
        let kernel = Array::new(&[rows, columns], (0..rows * columns).map(product).collect()).unwrap();
        let psf = if separable { Psf::new(&kernel).unwrap() } else { cases::psf(&[rows, columns]) };
        let blur = Convolution::new(&Blur::new(psf.clone(), height, width));
        let (x, y) = (normals(height * width, 8), normals(height * width, 9));
        let (mut forward, mut back) = (x.clone(), y.clone());
        blur.convolver().apply(Level::new(), &mut forward, false);
        blur.convolver().apply(Level::new(), &mut back, true);
        prop_assert!((dot(&forward, &y) - dot(&x, &back)).abs() < 1e-6 * (dot(&x, &x) * dot(&y, &y)).sqrt());
        let expected = reference::convolve(&psf, (height, width), &widen(&x), false);
        prop_assert!(forward.iter().zip(expected).all(|(&got, expected)| (f64::from(got) - expected).abs() < 1e-5));
    }

    /// The gradient is `Aᵀ(A x - y)`, so its linear part is symmetric only if what comes back is the adjoint.
    #[test]
    fn every_whole_operator_and_its_adjoint_agree(height in 1usize..38, width in 11usize..38, kind in 0usize..5, wavelet in 0usize..4, levels in 0u32..4, periodic: bool) {
        let problem = match kind {
            0 => cases::inpaint(&[height, width]),
            1 => cases::inpaint(&[height, width, 3]),
            2 => cases::deconvolve(&[height, width, 3], &cases::psf(&[2, 5])),
            3 => cases::deconvolve(&[height, width], &cases::psf(&[13, 14])),
            _ => cases::regress(3 * height, width),
        };
        let boundary = if periodic { "periodic" } else { "unknown" };
        let case = Case::new(problem, json!({"wavelet": Wavelet::NAMES[wavelet], "levels": levels, "boundary": boundary}));
        let [patch, _] = case.patches();
        let (x, y, at_zero) = (normals(patch.len(), 10), normals(patch.len(), 11), evaluate(&case, &patch, &vec![0.0; patch.len()]).1);
        let form = |a: &[f32], b: &[f32]| dot(&evaluate(&case, &patch, a).1, b) - dot(&at_zero, b);
        prop_assert!((form(&x, &y) - form(&y, &x)).abs() < 1e-4 * (1.0 + (form(&x, &x) * form(&y, &y)).sqrt()));
        let bound: f64 = x.iter().zip(patch.data.curvature.iter()).map(|(x, curvature)| f64::from(curvature * x * x)).sum();
        prop_assert!(form(&x, &x) <= bound * 1.0001 + 1e-4);
    }
}
