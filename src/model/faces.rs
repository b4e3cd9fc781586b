//! The labelled regions that reach a face of a blurred volume.
//!
//! The data hardly tell light just inside a face from light just outside. The guide decides, and a prior about the guide
//! is too narrow to undo that. A wider one there mends only a part of this, and costs the mean up to half a dB.

use std::collections::BTreeSet;

use super::space::{self, Space};
use crate::api::labels::Labels;
use crate::api::message::{Message, message};

pub(super) fn warning(labels: &Labels, volume: &Space) -> Option<Message> {
    let face = |axis: usize, at: usize| {
        let mut spans = volume.whole().spans;
        spans[axis] = at..at + 1;
        space::places(spans)
    };
    let voxels = (0..3).flat_map(|axis| face(axis, 0).chain(face(axis, volume.sides[axis] - 1)));
    let parts: BTreeSet<usize> = voxels.filter_map(|place| labels.part_of(volume.index(place))).collect();
    let regions =
        || labels.plan.regions.iter().filter(|own| own.parts.iter().any(|&part| parts.contains(&(part as usize))));
    let (count, first) = (regions().count(), regions().next()?.label);
    Some(message!(
        "{count} of the {REGIONS} reach a face of the volume, the first with label {first}; the data hardly tell their \
         light from that beyond it, so the intervals of bright ones may be several times too narrow"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_face_counts_and_the_inside_does_not() {
        let volume = Space { sides: [3, 4, 5], channels: 1 };
        let with = |places: &[[usize; 3]]| {
            let mut labels = vec![0; volume.values()];
            places.iter().zip(7..).for_each(|(&place, label)| labels[volume.index(place)] = label);
            warning(&Labels::new(&labels).unwrap(), &volume).map(|warning| warning.to_string())
        };
        assert!(with(&[[1, 1, 1], [1, 2, 3]]).is_none());
        let text = with(&[[1, 1, 1], [0, 1, 1], [2, 1, 1], [1, 0, 1], [1, 3, 1], [1, 1, 0], [1, 1, 4]]).unwrap();
        assert!(text.starts_with("6 of") && text.contains("label 8;"), "{text}");
    }
}
