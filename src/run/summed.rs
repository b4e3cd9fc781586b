//! Which patch sums which pixels of the labelled regions.
//!
//! Every pixel must count once, although a tile is sampled for each region of statistics that it touches, and blocks
//! overlap.

use std::sync::Arc;

use crate::api::labels::Labels;
use crate::model::blocks::Blocks;
use crate::model::space::{PerAxis, Region};
use crate::model::target::{OUTSIDE, PatchKey, Target};

pub(super) struct Summed {
    labels: Arc<Labels>,
    /// Under blocks, for each labelled region: the one that sums all of it. Without one, each sums the part in its core,
    /// and the parts count as independent.
    homes: Vec<Option<PerAxis>>,
}

/// What one patch sums.
#[derive(Default)]
pub(super) struct Terms {
    /// In rising order.
    pub regions: Vec<u32>,
    /// Each slot with its place among those.
    slots: Vec<(u32, u32)>,
}

impl Summed {
    pub fn new(labels: Arc<Labels>, target: &Target) -> Self {
        let homes = target.layout.blocks.map(|blocks| homes(&labels, target, &blocks));
        Self { labels, homes: homes.unwrap_or_default() }
    }

    /// For a patch with these `sources`, while the statistics of `region` are gathered.
    pub fn terms(&self, target: &Target, key: PatchKey, sources: &[u32], region: &Region) -> Terms {
        let first = sources.iter().copied().min().unwrap_or(OUTSIDE);
        if target.layout.is_tiled() && region.locate(first).is_none() {
            return Terms::default();
        }
        let term = |(slot, &source): (u32, &u32)| {
            let own = self.labels.part_of(source as usize / target.space.channels)?;
            let counts = self.homes.get(own).is_none_or(|home| match home {
                Some(home) => *home == key.tile,
                None => region.locate(source).is_some(),
            });
            (counts && source != OUTSIDE).then_some((slot, own as u32))
        };
        let mut slots: Vec<(u32, u32)> = (0..).zip(sources).filter_map(term).collect();
        let mut regions: Vec<u32> = slots.chunk_by(|a, b| a.1 == b.1).map(|run| run[0].1).collect();
        regions.sort_unstable();
        regions.dedup();
        slots.iter_mut().for_each(|(_, own)| *own = regions.partition_point(|region| region < own) as u32);
        Terms { regions, slots }
    }
}

impl Terms {
    /// In the user's units.
    pub fn sums(&self, target: &Target, pixels: &[f32]) -> Vec<f64> {
        let (mut sums, plane) = (vec![0.0; self.regions.len()], target.layout.plane() as u32);
        for &(slot, region) in &self.slots {
            let offset = target.units.offsets[(slot / plane) as usize];
            sums[region as usize] += f64::from(pixels[slot as usize]) * target.units.unit + f64::from(offset);
        }
        sums
    }
}

/// The block at the middle of each region, if the region lies within half its overlap of that core.
fn homes(labels: &Labels, target: &Target, blocks: &Blocks) -> Vec<Option<PerAxis>> {
    let mut corners = vec![([usize::MAX; 3], [0; 3]); labels.parts.len()];
    for (pixel, region) in (0..labels.pixels()).filter_map(|pixel| Some((pixel, labels.part_of(pixel)?))) {
        let (place, (least, most)) = (target.space.place(pixel * target.space.channels), &mut corners[region]);
        (0..3).for_each(|axis| (least[axis], most[axis]) = (least[axis].min(place[axis]), most[axis].max(place[axis])));
    }
    let home = |(least, most): (PerAxis, PerAxis)| {
        let block = [0, 1, 2].map(|axis| least[axis].midpoint(most[axis]) / blocks.core[axis]);
        let near = blocks.around(block, blocks.overlap.map(|overlap| overlap / 2));
        (0..3).all(|axis| near[axis].contains(&least[axis]) && near[axis].contains(&most[axis])).then_some(block)
    };
    corners.into_iter().map(home).collect()
}
