//! The regions of a problem, from their drawing and the flags about them.

use hld_gpu_io::labels::{Drawing, LabelMap, Shape};
use serde::Deserialize;

use crate::api::failure::{Result, ensure, failure};
use crate::api::labels::{Labels, WHOLE_FRAME};
use crate::api::shape;
use crate::{Background, Problem};

/// The flags of the same names.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Measuring {
    pub(crate) background: Option<String>,
    /// Each is `A:B`.
    pub(crate) compare: Vec<String>,
    /// From 1, in a film. A region may then be absent, and with it its contrasts.
    pub(crate) frame: Option<usize>,
    /// From Python, which crops arrays itself: where they start in the image that outlines and catalogues are of.
    pub(crate) corner: Option<[usize; 3]>,
}

impl Measuring {
    /// For data that start at this `corner` of their file.
    pub(crate) fn give_to(
        &self,
        drawing: Option<&Drawing>,
        corner: [usize; 3],
        mut problem: Problem,
    ) -> Result<Problem> {
        let Some(drawing) = drawing else {
            ensure!(self.background.is_none(), Setting, "{BACKGROUND} needs {REGIONS}");
            ensure!(self.compare.is_empty(), Setting, "{COMPARE} needs {REGIONS}");
            if self.frame.is_none() || problem.sources.is_some() {
                return Ok(problem);
            }
            // A film gets a time course even so.
            let pixels = shape::of_pixels(problem.shape()).iter().product();
            let mut labels = Labels::new(&vec![1; pixels])?;
            labels.plan.regions[0].name = WHOLE_FRAME.into();
            return problem.try_with_regions(labels);
        };
        let labels = match drawing {
            Drawing::Labels(map) if self.frame.is_some() && map.labels.iter().all(|label| *label == 0) => None,
            Drawing::Labels(map) => Some(of_map(map, problem.shape())?),
            Drawing::Shapes(shapes) => self.of_shapes(shapes, corner, &problem)?,
        };
        let Some(mut labels) = labels else { return Ok(problem) };
        for pair in &self.compare {
            // A name may hold a colon too.
            let splits: Vec<_> =
                pair.match_indices(':').map(|(at, _)| (pair[..at].trim(), pair[at + 1..].trim())).collect();
            ensure!(!splits.is_empty(), Setting, "{COMPARE} takes two regions as A:B, not {pair:?}");
            let known = splits.iter().find(|(a, b)| labels.find(a).and(labels.find(b)).is_ok());
            if let Some((a, b)) = known.or(splits.first().filter(|_| self.frame.is_none())) {
                labels.compare(a, b)?;
            }
        }
        let background = self.background.as_deref().map(|name| match name {
            "ring" if labels.find(name).is_err() => Background::Ring,
            name => Background::Region(name),
        });
        problem = problem.try_with_regions(labels)?;
        background.into_iter().try_fold(problem, Problem::try_with_background)
    }

    /// Shapes of one name are one region. One that is flat and tied to no slice serves them all.
    fn of_shapes(&self, shapes: &[Shape], [front, top, left]: [usize; 3], problem: &Problem) -> Result<Option<Labels>> {
        let (sides, flat) = (shape::of_pixels(problem.shape()), problem.sides_of_a_slice());
        let (plane, is_volume) = (flat[0] * flat[1], shape::is_volume(problem.shape()));
        let depth = if is_volume { sides[0] } else { 1 };
        let spread = |pixels: &[u32], slice: Option<usize>| -> Vec<u32> {
            let slices = slice
                .map_or(0..depth, |slice| (slice - 1).saturating_sub(front)..slice.saturating_sub(front).min(depth));
            slices.flat_map(|slice| pixels.iter().map(move |pixel| (slice * plane) as u32 + pixel)).collect()
        };
        // `None` until a shape of that name is in this frame, so that a label is the same in all of them.
        let mut regions: Vec<(&str, Option<Vec<u32>>)> = Vec::new();
        let mut total = 0;
        for shape in shapes {
            let (name, pixels) = match shape {
                Shape::Mask { name, shape, pixels } if shape == sides => (name, Some(pixels.clone())),
                Shape::Mask { name, shape, pixels } => {
                    ensure!(
                        *shape == flat,
                        Data,
                        "{name:?} of {REGIONS} has shape {shape:?}, but the maps have {sides:?}"
                    );
                    (name, Some(spread(pixels, None)))
                }
                Shape::Outline(roi) => {
                    let frame = roi.frame.or(roi.page.filter(|_| !is_volume));
                    let is_here = frame.zip(self.frame).is_none_or(|(own, present)| own == present);
                    let pixels = is_here.then(|| roi.pixels(flat, [top, left], problem.upscale())).transpose();
                    let pixels = pixels.map_err(|fault| failure!(Data, "{REGIONS}: {}", fault.0))?;
                    (&roi.name, pixels.map(|pixels| spread(&pixels, roi.slice.or(roi.page).filter(|_| is_volume))))
                }
            };
            total += pixels.as_ref().map_or(0, Vec::len);
            ensure!(total <= MOST_LAYERS * depth * plane, Data, "the {REGIONS} lie over {MOST_LAYERS} deep on average");
            match regions.iter_mut().find(|region| region.0 == name) {
                Some((_, own)) => pixels.into_iter().for_each(|pixels| own.get_or_insert_default().extend(pixels)),
                None => regions.push((name, pixels)),
            }
        }
        let numbered = (1..).zip(regions).filter_map(|(label, (name, pixels))| Some((label, name.into(), pixels?)));
        let present: Vec<_> = numbered.collect();
        (!present.is_empty() || self.frame.is_none()).then(|| Labels::of_sets(depth * plane, present)).transpose()
    }
}

/// Bounds the memory of outlines that overlap.
const MOST_LAYERS: usize = 32;

/// A flat map serves every slice of a volume.
fn of_map(map: &LabelMap, maps: &[usize]) -> Result<Labels> {
    let (own, sides) = (map.shape.as_slice(), shape::of_pixels(maps));
    let is_line =
        |sides: &[usize]| sides.contains(&map.labels.len()) && sides.iter().sum::<usize>() <= map.labels.len() + 1;
    if shape::is_volume(maps) && own == &sides[1..] {
        return Labels::new(&map.labels.repeat(sides[0]));
    }
    let fits = own == sides || (is_line(own) && is_line(sides));
    ensure!(fits, Data, "{REGIONS} has shape {own:?}, but the maps have {sides:?}");
    Labels::new(&map.labels)
}
