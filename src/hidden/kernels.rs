//! The CPU kernels one by one, for `benches/kernels.rs`. This is no part of the public interface.

use crate::backend::cpu::stepper::{Chain, Stepper};
use crate::fit::model::FittedModel;
use crate::model::target::PatchKey;
use crate::numerics::simd::*;
use crate::scheme::schedule::Schedule;
use crate::scheme::{Scheme, stream};
use crate::{Array, Boundary, Degradation, Problem, Psf, Result, Sampler, Settings, Wavelet};

const LAMBDA: f64 = 0.1;

/// Takes a kernel's name, the updates that one call makes, and the call.
pub type Visit<'a> = dyn FnMut(&str, u64, &mut dyn FnMut()) + 'a;

#[derive(Clone, Copy)]
enum Part {
    Step,
    Gradient,
    NoiseAndUpdate,
}

/// Shows `visit` every kernel.
pub fn for_each(visit: &mut Visit) -> Result<()> {
    limits(visit);
    let noise = Degradation { sigma: 0.1, ..Default::default() };
    let blank = Array::zeros(&[256, 256]);
    let holes = Problem::inpaint(Degradation { missing: 0.3, ..noise.clone() }.apply(&blank)?)?;
    let base = settings();
    time("noise and update", &holes, &base, Part::NoiseAndUpdate, visit)?;
    time("gradient of a tile", &holes, &base, Part::Gradient, visit)?;
    for sampler in [Sampler::Hld, Sampler::HldKinetic, Sampler::Gibbs, Sampler::Myula] {
        time(
            &format!("step of {sampler} on a tile"),
            &holes,
            &Settings { sampler, ..base.clone() },
            Part::Step,
            visit,
        )?;
    }
    time("gradient with sym4", &holes, &Settings { wavelet: Wavelet::Sym4, ..base.clone() }, Part::Gradient, visit)?;
    for (name, psf) in [("separable", Psf::gaussian(1.0)?), ("direct", irregular(5)?), ("Fourier", irregular(31)?)] {
        time(
            &format!("gradient with a {name} blur"),
            &Problem::deconvolve(noise.apply(&blank)?, &psf)?,
            &base,
            Part::Gradient,
            visit,
        )?;
    }
    Ok(())
}

/// What bounds every kernel: the multiply-adds of single floats, and the bytes that memory beyond the caches moves.
fn limits(visit: &mut Visit) {
    const ROUNDS: usize = 1 << 12;
    // As many sums as AVX2 has registers for.
    let (level, mut sums) = (Level::new(), [Lanes([1.0; LANES]); 6]);
    visit("limit of multiply-adds", (ROUNDS * sums.len() * LANES) as u64, &mut || {
        dispatch!(level, simd => {
            let (mut held, factor) = (sums.map(|sum| sum.get(simd)), splat(simd, std::hint::black_box(0.5)));
            for _ in 0..ROUNDS {
                for sum in &mut held {
                    *sum = sum.mul_add(factor, factor);
                }
            }
            sums.iter_mut().zip(held).for_each(|(sum, held)| sum.set(held));
        });
    });
    let [mut to, from] = [(); 2].map(|()| Floats::from_slice(&vec![1.0; 1 << 25]));
    visit("limit of bytes", 3 * 4 * from.len() as u64, &mut || add_multiple(level, &mut to, 0.0, &from));
}

/// Shows `visit` a whole step of deconvolution at several sizes, which take seconds to set up.
pub fn for_each_size(visit: &mut Visit) -> Result<()> {
    for (name, psf) in [("separable", Psf::gaussian(1.0)?), ("Fourier", irregular(31)?)] {
        for side in [256, 512, 1024, 2048] {
            let data = Degradation { sigma: 0.1, ..Default::default() }.apply(&Array::zeros(&[side, side]))?;
            time(&format!("{name} {side}"), &Problem::deconvolve(data, &psf)?, &settings(), Part::Step, visit)?;
        }
    }
    Ok(())
}

fn settings() -> Settings {
    let (beta, lambda) = (Some(100.0), Some(LAMBDA));
    Settings { beta, lambda, boundary: Boundary::Periodic, sampler: Sampler::Hld, ..Default::default() }
}

/// A square kernel that is no outer product.
fn irregular(side: usize) -> Result<Psf> {
    Psf::new(&Array::new(&[side, side], (0..side * side).map(|i| 1.0 + (i * i % 7) as f32).collect())?)
}

fn time(name: &str, problem: &Problem, settings: &Settings, part: Part, visit: &mut Visit) -> Result<()> {
    let patches = FittedModel::with_lambdas(problem, settings, 1, |target| target.prior.bands.lambdas(LAMBDA, 1.0))?;
    let scheme = Scheme::new(patches.target(), settings, patches.stiffness_at(1))?;
    let patch = patches.build(PatchKey { shift: 0, tile: [0; 3] });
    let schedule = Schedule { friction: 0.01, ..Schedule::EMPTY };
    let chain = Chain { patch: &patch, schedule: &schedule, key: stream::key(0, 0), index: 0 };
    let mut stepper = Stepper::new(&patches.lowered, &scheme, Level::new());
    let mut state = stepper.start(&chain);
    let mut step = 0u32;
    stepper.step(&chain, &mut state, step);
    visit(name, patch.len() as u64, &mut || {
        step = step % (1 << 30) + 1;
        match part {
            Part::Step => _ = stepper.step(&chain, &mut state, step),
            Part::Gradient => drop(stepper.gradient(&chain, &state.x, step).len()),
            Part::NoiseAndUpdate => stepper.update_hld_alone(&chain, &mut state, step),
        }
    });
    Ok(())
}
