//! The mode of some patches, by FISTA with gradient restarts, on any back end.

use crate::api::failure::Result;
use crate::backend::device::Device;
use crate::backend::lowered::Lowered;
use crate::backend::operator::{Search, Standing, Term};
use crate::backend::patch::Patch;
use crate::model::target::Target;

/// The optimality conditions must hold to this share of `lambda`.
pub(crate) const TOLERANCE: f32 = 2e-3;
/// About the guide, the mode is a small correction of it.
const TOLERANCE_ABOUT_THE_GUIDE: f32 = 0.08;
/// A block's mode is only close to that of the whole in any case.
const TOLERANCE_OF_A_BLOCK: f32 = 0.03;
pub(crate) const MOST_ITERATIONS: usize = 4000;
/// What single precision can resolve of a coefficient, relative to the largest pixel or to itself.
const RESOLUTION: f32 = 4e-7;

/// Its arrays hold one patch after another.
pub(crate) struct Mode {
    #[cfg(test)]
    pub coefficients: Vec<f32>,
    pub pixels: Vec<f32>,
    /// The largest violation of the optimality conditions, as a share of `lambda`.
    pub violation: f32,
}

/// Iterates until the conditions hold, the iterations run out or `should_stop` says so.
///
/// The `patches` have one basis, and curvatures that bound their Hessians. Each one's result is that of a search alone.
pub(crate) fn minimise(
    device: &dyn Device,
    lowered: &Lowered,
    patches: &[Patch],
    should_stop: &dyn Fn() -> bool,
) -> Result<Mode> {
    iterate(device, lowered, patches, (MOST_ITERATIONS, tolerance(&lowered.target)), should_stop)
}

pub(crate) fn tolerance(target: &Target) -> f32 {
    match target.layout.blocks {
        _ if target.prior.is_centred && !target.layout.is_tiled() => TOLERANCE_ABOUT_THE_GUIDE,
        Some(_) => TOLERANCE_OF_A_BLOCK,
        None => TOLERANCE,
    }
}

pub(crate) fn iterate(
    device: &dyn Device,
    lowered: &Lowered,
    patches: &[Patch],
    (most_iterations, tolerance): (usize, f32),
    should_stop: &dyn Fn() -> bool,
) -> Result<Mode> {
    let target = &lowered.target;
    let term = device.data_term(lowered, &patches.iter().map(|patch| &patch.data).collect::<Vec<_>>(), Term::Loss)?;
    let arrays = term.arrays();
    let upload = |part: fn(&Patch) -> &[f32]| arrays.upload(&patches.iter().map(part).collect::<Vec<_>>());
    let standings: Vec<Standing> = patches.iter().map(|patch| first_standing(target, patch)).collect();
    let starts: Vec<Vec<f32>> = patches.iter().map(start).collect();
    let upload_starts = || arrays.upload(&starts.iter().map(Vec::as_slice).collect::<Vec<_>>());
    let mut search = Search {
        scale: upload(|patch| &patch.scale)?,
        stiffness: upload(|patch| &patch.stiffness)?,
        x: upload_starts()?,
        ahead: upload_starts()?,
        standings: arrays.upload(&standings.chunks(1).map(bytemuck::cast_slice).collect::<Vec<_>>())?,
        tolerance,
        resolution: RESOLUTION,
    };
    drop(starts);
    let mut scratch = arrays.zeros_like(&search.x)?;
    let have_converged = |standings: Vec<f32>| {
        bytemuck::cast_slice(&standings).iter().all(|own: &Standing| own.steps_since_convergence > 0.0)
    };
    for _ in 0..most_iterations {
        term.gradient(&search.ahead, &mut scratch)?;
        term.proximal_step(&mut search, &mut scratch)?;
        if arrays.peek(&search.standings)?.is_some_and(have_converged) || should_stop() {
            break;
        }
    }
    term.pixels(&search.x, &mut scratch)?;
    let standings = arrays.download(&search.standings)?;
    Ok(Mode {
        #[cfg(test)]
        coefficients: arrays.download(&search.x)?,
        pixels: arrays.download(&scratch)?,
        violation: bytemuck::cast_slice(&standings).iter().fold(0.0, |most, own: &Standing| own.violation.max(most)),
    })
}

/// The first guess, with 0 for the coefficients that no datum depends on.
fn start(Patch { data, .. }: &Patch) -> Vec<f32> {
    data.guess.iter().zip(data.curvature.iter()).map(|(x, &curvature)| x * f32::from(curvature > 0.0)).collect()
}

fn first_standing(target: &Target, patch: &Patch) -> Standing {
    // Listed data are on another scale than the unknown, so only the centre tells of its rounding.
    let centre = patch.data.centre.as_ref().map_or(&[][..], |centre| &centre[..]);
    let pixel_data = if target.image().is_some() { &patch.data.values[..] } else { centre };
    let largest_datum = pixel_data.iter().fold(0.0, |most: f32, value| most.max(value.abs()));
    Standing { violation: f32::MAX, steps_since_restart: 0.0, largest_datum, steps_since_convergence: 0.0 }
}
