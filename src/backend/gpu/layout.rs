//! The Rust side of `shaders/shared/bindings.wgsl`. A test holds the two layouts equal.

use bytemuck::{Pod, Zeroable};

use crate::backend::operator::Term;
use crate::backend::patch::PatchData;
use crate::numerics::simd::{CHUNK, LANES};
use crate::scheme::schedule;

/// The planes of `work`. The last two are spare ones, and the very last has room for the data of any space.
pub(super) const X: u32 = 0;
pub(super) const GRADIENT: u32 = 1;
pub(super) const PIXELS: u32 = 2;
pub(super) const SPARE: [u32; 2] = [3, 4];

pub(super) const PRIOR_PLANES: usize = 5;
pub(super) const TUNING_PLANES: usize = 3;
pub(super) const GROUP_PARTS: usize = 3;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Schedule {
    pub burn_in: u32,
    pub thin: u32,
    pub draws: u32,
    pub batch: u32,
    pub first_tempering: f32,
    pub friction: f32,
    pub leaps: u32,
    /// In a uniform buffer, a structure takes a multiple of 16 bytes.
    pub end: u32,
}

impl From<schedule::Schedule> for Schedule {
    fn from(
        schedule::Schedule { burn_in, thin, draws, batch, first_tempering, friction, transition }: schedule::Schedule,
    ) -> Self {
        Self { burn_in, thin, draws, batch, first_tempering, friction, leaps: transition.leaps(), end: 0 }
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Wave {
    pub key: [u32; 4],
    pub schedule: Schedule,
    pub loss: [f32; 4],
    pub bounds: [f32; 4],
    pub chains: u32,
    pub teams: u32,
    pub quads: u32,
    pub log_capacity: u32,
    pub beta: f32,
    pub step: f32,
    pub gamma: f32,
    pub relaxation: f32,
    pub stretch: u32,
    pub log_len: u32,
    pub log_first: u32,
    pub data_quads: u32,
    pub first_step: u32,
    pub end: [u32; 3],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Op {
    pub extra: [u32; 4],
    pub source: u32,
    pub destination: u32,
    pub table: u32,
    pub height: u32,
    pub width: u32,
    pub parity: u32,
    pub end: [u32; 2],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Chain {
    pub run: u32,
    pub name: u32,
    pub site: u32,
    pub steps: [u32; 2],
    pub guarded: u32,
    pub faults: u32,
    pub start: u32,
    pub factors: u32,
    pub origin: [u32; 2],
    pub adjustment: [f32; 2],
    pub side: u32,
    pub has_passed: u32,
}

/// The bits of [`Chain::faults`].
pub(super) const DIVERGED: u32 = 1;
pub(super) const BROKEN_SUBGROUP: u32 = 2;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Team {
    pub run: u32,
    pub first: u32,
    pub len: u32,
    pub weight: u32,
    pub place: u32,
    pub ended_chains: u32,
    pub patch_chains: u32,
    pub families: u32,
}

/// The bits of [`Team::place`].
pub(super) const LEADS: u32 = 1;
pub(super) const OPENS_PATCH: u32 = 2;
pub(super) const CLOSES_PATCH: u32 = 4;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Holder {
    pub slots: [u32; 4],
    pub row: u32,
    pub rows: u32,
    pub factor: u32,
    pub channel_stride: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Lattice {
    pub sides: [u32; 4],
    pub extent: [u32; 4],
    pub stride: [u32; 4],
    pub offset: [u32; 4],
    pub reach: [u32; 4],
    pub counts: [u32; 4],
}

/// Appends what a patch has in `views`: room for its frame, its data and their weights, and the centre of its prior.
pub(super) fn push_view(views: &mut Vec<[f32; 4]>, data: &PatchData, term: Term, is_tiled: bool) {
    let zeros = |views: &mut Vec<[f32; 4]>, floats: usize| views.resize(views.len() + floats / 4, [0.0; 4]);
    zeros(views, 2 * data.sources.len());
    match term {
        Term::Loss => push_data(views, &data.values, is_tiled),
        Term::Quadratic => zeros(views, data.values.len()),
    }
    push_data(views, &data.weights, is_tiled);
    match data.centre.as_ref().filter(|_| term == Term::Loss) {
        Some(centre) => push_quads(views, centre),
        None => zeros(views, data.sources.len()),
    }
}

/// The floats of that.
pub(super) fn view_words(slots: usize, data_slots: usize) -> usize {
    3 * slots + 2 * data_slots
}

/// Appends a plane of data: in quads for the kernels of a tile, and as it is for those of a grid.
fn push_data(views: &mut Vec<[f32; 4]>, plane: &[f32], is_tiled: bool) {
    if is_tiled { push_quads(views, plane) } else { views.extend_from_slice(plane.as_chunks().0) }
}

/// Appends a plane, with the four slots of each quad together.
pub(super) fn push_quads<T: Copy>(quads: &mut Vec<[T; 4]>, plane: &[T]) {
    for chunk in plane.as_chunks::<CHUNK>().0 {
        quads.extend((0..LANES).map(|lane| std::array::from_fn(|k| chunk[k * LANES + lane])));
    }
}
