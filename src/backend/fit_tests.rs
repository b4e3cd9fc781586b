//! Holds what the fit asks of a back end to double precision: products, least squares, curvatures and the mode.

use serde_json::json;

use super::cpu::device::Cpu;
use super::device::Device;
use super::operator::{LeastSquares, Operator};
use crate::Loss;
use crate::api::problem::Measurement;
use crate::fit::curvature::{Curvature, Purpose, largest_ratios};
use crate::fit::fista;
use crate::fit::mode::ACCEPTABLE;
use crate::model::forward::blur::Blur;
use crate::model::grid::wrap;
use crate::model::space::{self, Space};
use crate::model::target::PatchKey;
use crate::numerics::linalg::norm;
use crate::testing::cases::{self, Case};
use crate::testing::{assert_close, normals, operator, widen};

type Product<'a> = &'a dyn Fn(&[f64], bool) -> Vec<f64>;

/// `product` is `A` or its adjoint, on an image of this `width`.
fn check_operator(device: &dyn Device, described: Operator, width: usize, product: Product) {
    let (operator, [pixels, rows]) = (device.operator(described).unwrap(), described.lengths());
    let (images, data) = (normals(3 * pixels, 1), normals(3 * rows, 2));
    let each = |vectors: &[f32], len, adjoint| {
        Vec::from_iter(widen(vectors).chunks(len).flat_map(|one| product(one, adjoint)))
    };
    assert_close(&operator.apply_to(&images).unwrap(), &each(&images, pixels, false), 1e-5, "forward");
    assert_close(&operator.adjoint_of(&data).unwrap(), &each(&data, rows, true), 1e-5, "adjoint");

    let (data, weights) = (&data[..rows], Vec::from_iter((0..rows).map(|row| (row % 3) as f32)));
    let problem = LeastSquares {
        data,
        weights: &weights,
        ridge: 0.05,
        smoothness: 0.1,
        width,
        gain_squared: 1.0,
        most_steps: 400,
    };
    let half_gradient = |x: &[f64]| {
        let misfits = product(x, false).into_iter().zip(data).zip(&weights);
        let mut sums =
            product(&Vec::from_iter(misfits.map(|((z, &y), &weight)| f64::from(weight) * (z - f64::from(y)))), true);
        for at in 0..pixels {
            let near = [
                (at % width > 0).then(|| at - 1),
                (at % width + 1 < width).then_some(at + 1),
                at.checked_sub(width),
                Some(at + width),
            ];
            sums[at] += 0.05 * x[at]
                + 0.1 * near.into_iter().flatten().filter_map(|near| Some(x[at] - x.get(near)?)).sum::<f64>();
        }
        norm(&sums)
    };
    // The solver stops at a thousandth of the first residual.
    let left = half_gradient(&widen(&operator.solve(&problem).unwrap())) / half_gradient(&vec![0.0; pixels]);
    assert!(left < 1.1e-3, "{left}");
}

/// Blurs by FFT, on grids that take every butterfly, large primes, an odd row, and lines of several passes along each axis.
fn check_long_and_odd_transforms(device: &dyn Device) {
    let (flat, deep) = (cases::psf(&[14, 13]), cases::psf(&[3, 2, 3]));
    for (sides, psf) in [
        ([1, 105, 128], &flat),
        ([1, 143, 22], &flat),
        ([1, 1620, 3], &flat),
        ([1, 3, 2160], &flat),
        ([9, 7, 32], &deep),
        ([5, 6, 7], &cases::separable_volume_psf()),
    ] {
        let (grid, values) = (Space { sides, channels: 1 }, normals(sides.iter().product(), 1));
        let operator = device.operator(Operator::Blur(&Blur::new(psf.clone(), sides))).unwrap();
        for (found, sign) in [(operator.apply_to(&values), -1), (operator.adjoint_of(&values), 1)] {
            let sum = |place: [usize; 3]| {
                let from =
                    |by: [isize; 3]| [0, 1, 2].map(|axis| wrap(place[axis] as isize + sign * by[axis], sides[axis]));
                psf.voxels().map(|(by, weight)| weight * f64::from(values[grid.index(from(by))])).sum()
            };
            let expected: Vec<f64> = space::places(grid.whole().spans).map(sum).collect();
            assert_close(&found.unwrap(), &expected, 1e-5, &format!("{sides:?}"));
        }
    }
}

pub(super) fn check_operators(device: &dyn Device) {
    check_long_and_odd_transforms(device);
    for psf in [cases::psf(&[4, 3]), cases::separable_psf(5, 7), cases::psf(&[14, 13])] {
        let product = |values: &[f64], adjoint| operator::convolve(&psf, (18, 21), values, adjoint);
        check_operator(device, Operator::Blur(&Blur::new(psf.clone(), [1, 18, 21])), 21, &product);
    }
    for problem in [cases::fourier(&[5, 6]), cases::fourier(&[7]), cases::sensed(23, &[5, 6], 0.4)] {
        let Measurement::Linear(sensed) = &problem.measurement else { unreachable!() };
        let rows = operator::rows_of(sensed);
        let product = |values: &[f64], adjoint: bool| match adjoint {
            false => rows.iter().map(|row| row.iter().zip(values).map(|(a, b)| a * b).sum()).collect(),
            true => (0..sensed.pixels())
                .map(|at| rows.iter().zip(values).map(|(row, value)| row[at] * value).sum())
                .collect(),
        };
        check_operator(device, Operator::Sensed(sensed), sensed.sides()[1], &product);
    }
}

pub(super) fn check_mode(device: &dyn Device) {
    for mut case in cases::all() {
        case.posterior.curvature = Curvature::new(case.target(), case.posterior.choices.flattening);
        let key = PatchKey { shift: case.target().prior.shifts.len() - 1, tile: [0; 3] };
        let patch = case.posterior.build_together(device, &[key], Purpose::Mode).unwrap().remove(0);
        let limits = (fista::MOST_ITERATIONS, fista::TOLERANCE);
        let mode =
            fista::iterate(device, &case.posterior.lowered, std::slice::from_ref(&patch), limits, &|| false).unwrap();
        assert!(mode.violation < ACCEPTABLE, "{}: {}", case.name, mode.violation);
        let x = widen(&mode.coefficients);
        let largest = patch.data.values.iter().fold(0.0, |most: f32, value| most.max(value.abs()));
        let gradient = operator::gradient(&case, &patch, &x, &[]);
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
            // Counts near 0 are so stiff that the last digits of a pixel show in its gradient.
            let stiffness = patch.stiffness[group[0] as usize] / patch.scale[group[0] as usize];
            let of_counts = (mode.violation + 4.0 * f32::EPSILON * largest * stiffness).into();
            let allowed = 0.01 + if case.settings.loss == Loss::Poisson { of_counts } else { 0.0 };
            assert!(violation < allowed, "{}: {violation}", case.name);
        }
    }
}

/// Patches that are searched together end as each does alone, and their curvatures are the CPU's.
pub(super) fn check_batches(device: &dyn Device) {
    for problem in [cases::inpaint(&[40, 37]), cases::deconvolve(&[17, 19], &cases::psf(&[14, 13]))] {
        let case = Case::new(problem, json!({}));
        let (lowered, patches) = (&case.posterior.lowered, case.patches());
        let mode = |patches: &[_]| fista::minimise(device, lowered, patches, &|| false).unwrap().coefficients;
        assert!(mode(&patches) == [mode(&patches[..1]), mode(&patches[1..])].concat(), "{}", case.name);
        let ratios =
            |device| largest_ratios(device, lowered, &patches.each_ref().map(|patch| &patch.data), 24).unwrap();
        assert_close(&ratios(device), &widen(&ratios(&Cpu::new())), 1e-4, &case.name);
    }
}

#[test]
fn the_products_of_the_cpu_are_those_of_plain_sums_and_solve_least_squares() {
    check_operators(&Cpu::new());
}

#[test]
fn the_mode_of_the_cpu_meets_the_optimality_conditions_alone_or_in_a_batch() {
    check_mode(&Cpu::new());
    check_batches(&Cpu::new());
}
