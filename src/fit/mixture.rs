//! Which bases make up the mixture, with how many levels, and at which shifts.

use crate::api::failure::{Result, ensure};
use crate::model::basis::axial::Axial;
use crate::model::basis::{Basis, tile};
use crate::model::prior::regime::Regime;
use crate::model::space::{PerAxis, Space};
use crate::model::{fill, grid};
use crate::{Boundary, Settings, Wavelet};

/// The adaptive prior's own mixtures. The first basis gives the mode. Wide cosines carry edges and texture across a
/// hole, and narrow ones follow fine detail through noise.
const FOR_HOLES: [Wavelet; 4] = [Wavelet::Dct16, Wavelet::Haar, Wavelet::Dct8, Wavelet::Dct32];
const FOR_NOISE: [Wavelet; 4] = [Wavelet::Dct8, Wavelet::Haar, Wavelet::Dct16, Wavelet::Dct4];
/// Narrower cosines add nothing there, and their shallow functions mix slowly where the slices lie far apart.
const ABOUT_THE_GUIDE: [Wavelet; 2] = [Wavelet::Dct8, Wavelet::Haar];
/// Wider cosines would spread the doubt about a star over its surroundings.
const ROUND_STARS: [Wavelet; 2] = [Wavelet::Dct4, Wavelet::Haar];

pub(super) struct Mixture {
    pub bases: Vec<Wavelet>,
    pub levels: u32,
    pub shifts: Vec<PerAxis>,
}

/// What the choice depends on.
pub(super) struct Situation<'a> {
    pub image: &'a [f32],
    pub space: Space,
    pub is_blurred: bool,
    pub is_adaptive: bool,
    /// Among extended light.
    pub has_stars: bool,
    pub regime: Regime,
    pub chains: usize,
    /// The depth of a voxel over its width.
    pub aspect: f64,
}

pub(super) fn choose(settings: &Settings, situation: &Situation) -> Result<Mixture> {
    let named = settings.bases();
    let levels = choose_levels(settings, named.unwrap_or(&[Wavelet::Haar]), situation)?;
    let least = named.map_or(1, <[_]>::len);
    // The shifts are part of the posterior of the other priors, whatever the effort.
    let usual = situation.regime.shifts(settings.effort.filter(|_| situation.is_adaptive));
    let count = settings
        .shifts
        .unwrap_or(if settings.lambda.is_some() { least } else { usual.max(least) })
        .min(situation.chains);
    ensure!(count >= least, Setting, "{WAVELET} names {least} bases, which need as many {SHIFTS} and {CHAINS}");
    let bases: Vec<Wavelet> = match named {
        Some(named) => named.to_vec(),
        None if situation.is_adaptive => {
            let all: &[Wavelet] = match situation {
                Situation { regime: Regime::BlurredVolume, .. } => &ABOUT_THE_GUIDE,
                Situation { has_stars: true, .. } => &ROUND_STARS,
                Situation { is_blurred: false, .. } if fill::has_holes(situation.image, &situation.space) => &FOR_HOLES,
                Situation { .. } => &FOR_NOISE,
            };
            all.iter().copied().filter(|&name| Basis::named(name, levels).levels() == levels).take(count).collect()
        }
        None => vec![Wavelet::Haar],
    };
    let is_signal = situation.space.dimensions() == 1;
    let mut shifts: Vec<PerAxis> = match bases.len() {
        1 => grid::shifts(count, levels, is_signal),
        bases => (0..count).map(|index| shift_in_mixture(index % bases, index / bases, levels, situation)).collect(),
    };
    if situation.space.is_volume() {
        shift_in_depth(&mut shifts, &bases, levels, situation)?;
    }
    Ok(Mixture { bases, levels, shifts })
}

/// Each basis walks through the slices of its own axial block, in odd steps.
fn shift_in_depth(shifts: &mut [PerAxis], bases: &[Wavelet], levels: u32, situation: &Situation) -> Result<()> {
    let most = tile::MAX_LEVELS;
    ensure!(levels <= most, Setting, "a volume takes at most {most} {LEVELS}, not {levels}");
    for (index, shift) in shifts.iter_mut().enumerate() {
        let (number, turn) = (index % bases.len(), index / bases.len());
        let (name, basis) = (bases[number], Basis::named(bases[number], levels));
        ensure!(basis.overlap() == 0, Setting, "{WAVELET} {name} is not for volumes, which take haar and the cosines");
        shift[0] =
            (3 * turn + turn / 4 + number) % Axial::beside(basis, situation.space.sides[0], situation.aspect).block;
    }
    Ok(())
}

/// The shift that basis number `basis` takes at its `turn`. Odd steps of about a quarter block spread the few shifts of
/// each basis over blocks of every size, and each basis starts elsewhere, so that their edges do not coincide.
fn shift_in_mixture(basis: usize, turn: usize, levels: u32, situation: &Situation) -> PerAxis {
    // 39 bunches the shifts of blocks of 8, but it is part of the posterior of the other priors.
    let step = if situation.is_adaptive { 43 } else { 39 };
    let down = 37 * turn + turn / 32 + 3 * basis;
    let across = step * turn + turn / 8 * 4 + turn / 16 + 6 * basis + basis / 2;
    let block = 1 << levels;
    if situation.space.dimensions() == 1 { [0, 0, down % block] } else { [0, down % block, across % block] }
}

fn choose_levels(settings: &Settings, bases: &[Wavelet], situation: &Situation) -> Result<u32> {
    let [_, height, width] = situation.space.sides;
    let most = height.max(width).next_power_of_two().ilog2();
    let (least, widest) = bases
        .iter()
        .map(|&name| (Basis::named(name, 0).levels(), name))
        .max_by_key(|basis| basis.0)
        .unwrap_or_default();
    if let Some(levels) = settings.levels {
        let most = most.max(tile::MAX_LEVELS);
        ensure!(
            levels <= most,
            Setting,
            "{LEVELS} {levels} is too many for {height}×{width} pixels; the most is {most}"
        );
        ensure!(
            levels >= least,
            Setting,
            "the blocks of {WAVELET} {widest} take {least} levels, so {LEVELS} cannot be {levels}"
        );
        return Ok(levels);
    }
    // Padding grows with the levels wherever the image does not fall apart into tiles.
    let falls_apart =
        !situation.is_blurred && bases.iter().all(|&name| Basis::named(name, tile::MAX_LEVELS).fits_tiles());
    let levels = if height == 1 {
        most.saturating_sub(3).clamp(3, 8)
    } else if situation.space.is_volume() {
        3
    } else if falls_apart {
        tile::MAX_LEVELS
    } else {
        4
    };
    let dividing = if height == 1 { width.trailing_zeros() } else { (height | width).trailing_zeros() };
    let levels = match settings.boundary {
        Boundary::Periodic if dividing > 0 => levels.min(most).min(dividing),
        Boundary::Periodic | Boundary::Unknown => levels.min(most),
    };
    Ok(levels.max(least))
}
