//! The faults of a PSF with three axes, such as the stack of a bead.

use crate::Psf;
use crate::model::grid::wrap;
use crate::model::noise::level::median;
use crate::model::space::{self, PerAxis, Space};

/// The share of the sum from which a background counts. The wings of a small kernel can pass for a little less.
const LEAST_OFFSET: f64 = 0.05;
/// The least side of a slice whose corners show the background.
const LEAST_SIDE: usize = 11;
/// A peak this near to the origin is left, as that of an even side or of an aberration is.
const NEAR: isize = 1;

pub(super) struct Mended {
    pub psf: Psf,
    pub was_wrapped: bool,
    /// The background that was removed, as a share of the sum.
    pub offset: Option<f64>,
    /// Where the peak was.
    pub moved: PerAxis<isize>,
}

pub(super) fn mend(mut psf: Psf) -> Mended {
    let first = psf.sides().map(|side| -((side / 2) as isize));
    let was_wrapped = peak(&psf) == first && first.iter().any(|offset| offset.abs() > NEAR);
    if was_wrapped {
        psf = moved(&psf, first);
    }
    let level = background(&psf);
    let offset = Some(level * psf.weights.len() as f64).filter(|share| (LEAST_OFFSET..0.9999).contains(&share.abs()));
    if offset.is_some() {
        psf = psf.derived(psf.sides(), psf.weights.iter().map(|weight| weight - level).collect());
    }
    let away = peak(&psf).map(|offset| if offset.abs() > NEAR { offset } else { 0 });
    Mended { psf: if away == [0; 3] { psf } else { moved(&psf, away) }, was_wrapped, offset, moved: away }
}

/// Of equal weights, the one nearest to the origin.
fn peak(psf: &Psf) -> PerAxis<isize> {
    let distance = |place: &PerAxis<isize>| place.iter().map(|offset| offset.abs()).sum::<isize>();
    let peak = psf.voxels().max_by(|a, b| a.1.total_cmp(&b.1).then(distance(&b.0).cmp(&distance(&a.0))));
    peak.map_or([0; 3], |(place, _)| place)
}

/// From the corners of the slice in focus. Those of the others hold true light.
fn background(psf: &Psf) -> f64 {
    let focus = peak(psf)[0];
    let is_outer = |offset: isize, side: usize| side >= LEAST_SIDE && 8 * offset.unsigned_abs() > 3 * side;
    let is_corner = |[z, y, x]: PerAxis<isize>| z == focus && is_outer(y, psf.height) && is_outer(x, psf.width);
    median(psf.voxels().filter(|(place, _)| is_corner(*place)).map(|(_, weight)| weight).collect())
}

/// With the weight at `place` at the origin. What leaves at one side comes back at the other.
fn moved(psf: &Psf, place: PerAxis<isize>) -> Psf {
    let space = Space { sides: psf.sides(), channels: 1 };
    let source = |at: PerAxis| [0, 1, 2].map(|axis| wrap(at[axis] as isize + place[axis], space.sides[axis]));
    psf.derived(
        space.sides,
        space::places(space.whole().spans).map(|at| psf.weights[space.index(source(at))]).collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Array, Optics};

    #[test]
    fn a_bead_loses_its_offset_and_is_centred_and_a_sound_stack_stays() {
        let sound =
            Psf::new(&Optics::widefield(1.2, 500.0, 1.33).psf([0.4, 0.15, 0.15], 8).unwrap().to_array()).unwrap();
        assert_eq!(sound.mended(), (sound.clone(), Vec::new()));
        let bead = moved(&sound, [-2, 0, 3]).weights.iter().map(|weight| 1e6 * *weight as f32 + 100.0).collect();
        let mended = mend(Psf::new(&Array::new(&sound.sides(), bead).unwrap()).unwrap());
        assert!(mended.moved == [2, 0, -3] && mended.offset.is_some());
        let misfit: f64 = mended.psf.weights.iter().zip(&sound.weights).map(|(a, b)| (a - b).abs()).sum();
        assert!(misfit < 0.01, "{misfit}");
        let for_an_fft = moved(&sound, sound.sides().map(|side| (side / 2) as isize));
        assert!(mend(for_an_fft).was_wrapped);
    }
}
