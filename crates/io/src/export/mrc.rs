//! Writing MRC-2014.

use std::io::Write;
use std::path::Path;

use mrc::Header;

use super::{Layout, Samples};
use crate::original::{FileKind, MrcSpace};
use crate::sample::{Kind, SampleType};
use crate::write::create;
use hld_gpu_base::Result;

const ANGSTROMS_A_MICROMETRE: f64 = 1e4;

pub(super) fn write(path: &Path, samples: Samples, sides: [usize; 5], layout: Layout) -> Result<()> {
    let [frames, depth, height, width, channels] = sides;
    let (mode, stored_as) = match (samples.stored_as.kind, samples.size()) {
        (Kind::Signed, 1) => (0, samples.stored_as),
        (Kind::Signed, 2) => (1, samples.stored_as),
        (Kind::Unsigned, 1 | 2) => (6, SampleType { kind: Kind::Unsigned, bits: 16 }),
        _ => (2, SampleType::SINGLE),
    };
    let samples = Samples { stored_as, ..samples };
    let has_length = layout.sampling.micrometres().is_some();
    let in_unit = |lengths: [f64; 3]| lengths.map(|own| if has_length { ANGSTROMS_A_MICROMETRE * own } else { own });
    let (voxel, place) = (in_unit(layout.voxel()), in_unit(layout.place()));
    let upright = MrcSpace { start: [0; 3], origin: [0.0; 3], angles: [90.0; 3], axes: [0, 1, 2] };
    let MrcSpace { mut start, mut origin, angles, axes } =
        if let Some(FileKind::Mrc(space)) = layout.kind() { space.clone() } else { upright };
    // Crystallographers place a map by the index of its first voxel, and microscopists by its origin.
    let is_by_index = origin == [0.0; 3] && layout.upscale == 1 && !matches!(layout.kind(), Some(FileKind::Zarr(_)));
    let (mut grid, mut cell) = ([1; 3], [0.0; 3]);
    for (own, (axis, side)) in axes.into_iter().zip([width, height, depth]).enumerate() {
        (grid[axis % 3], cell[axis % 3]) = (side as i32, (side as f64 * voxel[own]) as f32);
        if is_by_index {
            start[own] = start[own].saturating_add(layout.start()[own] as i32);
        } else {
            let of_index = f64::from(std::mem::take(&mut start[own])) / layout.steps()[own] * voxel[own];
            origin[axis % 3] =
                (place[own] + if origin[axis % 3] == 0.0 { of_index } else { origin[axis % 3].into() }) as f32;
        }
    }

    let mut header = Header::new();
    [header.nx, header.ny, header.nz] = [width, height, depth * frames * channels].map(|side| side as i32);
    [header.nxstart, header.nystart, header.nzstart] = start;
    ([header.mx, header.my, header.mz], [header.xlen, header.ylen, header.zlen]) = (grid, cell);
    [header.mapc, header.mapr, header.maps] = axes.map(|axis| axis as i32 + 1);
    ([header.alpha, header.beta, header.gamma], header.origin, header.mode) = (angles, origin, mode);
    header.ispg = if depth == 1 {
        0
    } else if frames == 1 {
        1
    } else {
        401
    };
    header.set_nversion(20141);
    let stored =
        || samples.values.iter().map(|&value| stored_as.number(stored_as.word(f64::from(value) * samples.factor)));
    let finite = || stored().filter(|value| value.is_finite());
    let count = finite().count().max(1) as f64;
    let mean = finite().sum::<f64>() / count;
    (header.dmin, header.dmax) = (finite().fold(f64::MAX, f64::min) as f32, finite().fold(f64::MIN, f64::max) as f32);
    (header.dmean, header.rms) =
        (mean as f32, (finite().map(|own| (own - mean).powi(2)).sum::<f64>() / count).sqrt() as f32);
    let mut head = [0; 1024];
    header.encode_to_bytes(&mut head);
    create(path, |file| {
        file.write_all(&head).and_then(|()| file.write_all(&samples.bytes(samples.planar(channels), false)))
    })
}
