//! The labelled regions of a problem, from their map.

use std::sync::Arc;

use hld_gpu_io::labels::LabelMap;

use crate::api::failure::{Result, ensure};
use crate::api::regions::Labels;
use crate::api::shape;

/// A flat map serves every slice of a volume.
pub(crate) fn labels_for_maps(map: &LabelMap, maps: &[usize]) -> Result<Arc<Labels>> {
    let (own, sides) = (map.shape.as_slice(), shape::of_pixels(maps));
    let is_line =
        |sides: &[usize]| sides.contains(&map.labels.len()) && sides.iter().sum::<usize>() <= map.labels.len() + 1;
    let labels = match shape::is_volume(maps) && own == &sides[1..] {
        true => Labels::new(&map.labels.repeat(sides[0])),
        false => {
            let fits = own == sides || (is_line(own) && is_line(sides));
            ensure!(fits, Data, "{REGIONS} has shape {own:?}, but the maps have {sides:?}");
            Labels::new(&map.labels)
        }
    };
    labels.map(Arc::new)
}
