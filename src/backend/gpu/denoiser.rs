//! The two steps of [the denoiser](crate::model::matching), as dispatches of `shaders/denoiser/`.

use super::context::Named;
use super::dispatch::WORKGROUP;
use super::kernels::{Source, shaders};
use super::layout::{Lattice, Op};
use crate::backend::array::{DeviceArray, Pilot};
use crate::model::matching::{LEAST_NOISE_SHARE, LEAST_RIDGE, MEMBERS, MOST_CANDIDATES, Matching, NEARNESS, RAMP};

/// Few enough that a dispatch ends well within a driver's time limit.
const GROUPS_AT_ONCE: usize = 1 << 12;

pub(super) fn source() -> Source {
    Source::new(false)
        .with(shaders!("denoiser/lattice", "denoiser/matching", "denoiser/shrinking"))
        .number("MEMBERS", MEMBERS)
        .number("MOST_CANDIDATES", MOST_CANDIDATES)
        .real("NEARNESS", NEARNESS)
        .real("RAMP", RAMP)
        .real("LEAST_RIDGE", LEAST_RIDGE)
        .real("LEAST_NOISE_SHARE", LEAST_NOISE_SHARE)
}

impl From<&Matching> for Lattice {
    fn from(matching @ &Matching { sides, patch, stride, offset, reach }: &Matching) -> Self {
        let [sides, extent, stride, offset, reach, counts] = [sides, patch, stride, offset, reach, matching.counts()]
            .map(|[deep, down, across]| [deep as u32, down as u32, across as u32, 0]);
        Self { sides, extent, stride, offset, reach, counts }
    }
}

/// What both steps bind. `lattice` is the uniform of their matching.
pub(super) fn buffers(lattice: wgpu::Buffer, pilot: Pilot, groups: &DeviceArray) -> Vec<Named> {
    let named = [("pilot", pilot.image), ("variances", pilot.variances), ("members", groups)];
    named.map(|(name, array)| (name, array.buffer().clone())).into_iter().chain([("lattice", lattice)]).collect()
}

pub(super) fn op_for(Pilot { image, noise, .. }: Pilot, channel: usize) -> Op {
    Op {
        height: image.count as u32,
        width: image.stride() as u32,
        extra: [noise.to_bits(), channel as u32, 0, 0],
        ..Op::default()
    }
}

/// The dispatches of this step and of the next, each with its invocations and the pixels that one of them visits.
pub(super) fn matching(matching: &Matching, pilot: Pilot) -> Vec<(Op, [usize; 2])> {
    in_parts(matching, op_for(pilot, 0), [WORKGROUP, matching.pixels() * pilot.image.count]).collect()
}

pub(super) fn shrinking(matching: &Matching, pilot: Pilot) -> Vec<(Op, [usize; 2])> {
    let of_channel = |channel| in_parts(matching, op_for(pilot, channel), [MEMBERS, matching.pixels()]);
    (0..pilot.image.count).flat_map(of_channel).collect()
}

fn in_parts(matching: &Matching, op: Op, [of_a_group, pixels]: [usize; 2]) -> impl Iterator<Item = (Op, [usize; 2])> {
    (0..matching.groups()).step_by(GROUPS_AT_ONCE).map(move |first| {
        let count = GROUPS_AT_ONCE.min(matching.groups() - first);
        (Op { source: first as u32, destination: (first + count) as u32, ..op }, [count * of_a_group, pixels])
    })
}
