//! Regions that may overlap, as sums of *parts* that do not. The chains sum only the parts.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use super::failure::{Result, ensure, failure};
use super::regions::Background;
use super::{limits, outlines};

/// The region of a film for which none was drawn.
pub(crate) const WHOLE_FRAME: &str = "whole frame";
/// The names that an error lists.
const MOST_LISTED: usize = 8;

#[derive(Clone)]
pub(crate) struct Labels {
    /// The labels of the parts, in rising order, each with its number of pixels.
    pub parts: Vec<(u32, u64)>,
    /// For each pixel, its part's place among them from 1, or 0.
    numbers: Vec<u32>,
    pub plan: Plan,
}

/// What is reported of the parts. Shares store it as it is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Plan {
    pub regions: Vec<Named>,
    /// The places of two regions.
    pub contrasts: Vec<[usize; 2]>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Named {
    pub label: u32,
    pub name: String,
    /// The places of its parts, and of those of its background.
    pub parts: Vec<u32>,
    pub background: Vec<u32>,
    pub outline: String,
}

impl Labels {
    /// Each label is a region, and a part.
    pub fn new(labels: &[u32]) -> Result<Self> {
        let mut sizes = BTreeMap::new();
        for run in labels.chunk_by(|a, b| a == b).filter(|run| run[0] != 0) {
            *sizes.entry(run[0]).or_insert(0) += run.len() as u64;
            ensure!(sizes.len() <= limits::REGIONS, Data, "{REGIONS} has over {} labels or overlaps", limits::REGIONS);
        }
        ensure!(!sizes.is_empty(), Data, "{REGIONS} has no label but 0, which marks the pixels of no region");
        let parts: Vec<(u32, u64)> = sizes.into_iter().collect();
        let number = |label: &u32| parts.partition_point(|part| part.0 <= *label) as u32;
        let named = |(part, &(label, _)): (u32, &(u32, u64))| Named {
            label,
            name: label.to_string(),
            parts: vec![part],
            ..Named::default()
        };
        let plan = Plan { regions: (0..).zip(&parts).map(named).collect(), contrasts: Vec::new() };
        Ok(Self { numbers: labels.iter().map(number).collect(), parts, plan })
    }

    /// Each region has its label, its name and its indices among so many `pixels`.
    pub fn of_sets(pixels: usize, regions: Vec<(u32, String, Vec<u32>)>) -> Result<Self> {
        ensure!(!regions.is_empty(), Data, "{REGIONS} has no outline");
        for (_, name, own) in &regions {
            let is_inside = !own.is_empty() && own.iter().all(|&pixel| (pixel as usize) < pixels);
            ensure!(is_inside, Data, "{name:?} of {REGIONS} is empty, or lies outside the maps");
        }
        let mut labels = Self::refined(vec![0; pixels], regions.iter().map(|own| &own.2[..]))?;
        let named = |(label, name, own): (u32, String, Vec<u32>)| Named {
            label,
            name,
            parts: labels.parts_of(&own),
            ..Named::default()
        };
        labels.plan.regions = regions.into_iter().map(named).collect();
        Ok(labels)
    }

    /// Splits the parts with these `numbers` until each lies wholly inside or outside each of the `sets`.
    fn refined<'a>(mut numbers: Vec<u32>, sets: impl Iterator<Item = &'a [u32]>) -> Result<Self> {
        let mut last = numbers.iter().copied().max().unwrap_or(0);
        for set in sets {
            let (mut inside, before) = (HashMap::new(), last);
            for &pixel in set {
                let (own, next) = (&mut numbers[pixel as usize], before + 1 + inside.len() as u32);
                // A set may name a pixel twice.
                if *own <= before {
                    *own = *inside.entry(*own).or_insert(next);
                }
            }
            last += inside.len() as u32;
        }
        Self::new(&numbers)
    }

    fn parts_of(&self, pixels: &[u32]) -> Vec<u32> {
        let parts = pixels.iter().filter_map(|&pixel| self.numbers[pixel as usize].checked_sub(1));
        parts.collect::<BTreeSet<u32>>().into_iter().collect()
    }

    /// The pixels of each region.
    fn sets(&self) -> impl Iterator<Item = Vec<u32>> {
        let mut of_parts = vec![Vec::new(); self.parts.len()];
        (0..).zip(&self.numbers).filter(|pair| *pair.1 > 0).for_each(|(at, &own)| of_parts[own as usize - 1].push(at));
        self.plan
            .regions
            .iter()
            .map(move |own| own.parts.iter().flat_map(|&at| &of_parts[at as usize]).copied().collect())
    }

    /// Gives the regions their outlines, for maps whose slices have these `sides`.
    pub fn outlined(mut self, sides: [usize; 2]) -> Self {
        let paths = outlines::paths(self.sets(), sides);
        self.plan.regions.iter_mut().zip(paths).for_each(|(region, path)| region.outline = path);
        self
    }

    /// The place of a region. A name goes before a label.
    pub fn find(&self, name: &str) -> Result<usize> {
        let regions = &self.plan.regions;
        let by_label = || regions.iter().position(|own| name.parse() == Ok(own.label));
        regions.iter().position(|own| own.name == name).or_else(by_label).ok_or_else(|| {
            let listed: Vec<String> = regions.iter().take(MOST_LISTED).map(|own| format!("{:?}", own.name)).collect();
            let more = if regions.len() > MOST_LISTED { ", …" } else { "" };
            failure!(Setting, "none of the {REGIONS} is {name:?}; they are {}{more}", listed.join(", "))
        })
    }

    pub fn with_background(mut self, background: Background, sides: [usize; 2]) -> Result<Self> {
        match background {
            Background::Region(name) => {
                let parts = self.plan.regions[self.find(name)?].parts.clone();
                self.plan.regions.iter_mut().for_each(|region| region.background.clone_from(&parts));
                Ok(self)
            }
            Background::Ring => {
                let sets: Vec<Vec<u32>> = self.sets().collect();
                let rings = outlines::rings(&sets, self.pixels(), sides);
                let mut finer = Self::refined(self.numbers, rings.iter().map(Vec::as_slice))?;
                for ((region, set), ring) in self.plan.regions.iter_mut().zip(&sets).zip(&rings) {
                    let name = &region.name;
                    ensure!(!ring.is_empty(), Data, "no free pixel is near {name:?}; give {BACKGROUND} a region");
                    (region.parts, region.background) = (finer.parts_of(set), finer.parts_of(ring));
                }
                finer.plan = self.plan;
                Ok(finer)
            }
        }
    }

    pub fn compare(&mut self, a: &str, b: &str) -> Result<()> {
        let pair = [self.find(a)?, self.find(b)?];
        ensure!(pair[0] != pair[1], Setting, "{COMPARE} needs two regions, and not {a:?} twice");
        self.plan.contrasts.push(pair);
        Ok(())
    }

    /// What is 0 in every draw has no ratio.
    pub fn check_contrasts(&self) -> Result<()> {
        for Named { name, parts, background, .. } in
            self.plan.contrasts.iter().flatten().map(|&at| &self.plan.regions[at])
        {
            ensure!(parts != background, Setting, "{name:?} is the {BACKGROUND}, so {COMPARE} cannot take it");
        }
        Ok(())
    }

    /// The same parts with a `plan` from a file, unless that is not of them.
    pub fn with_plan(self, plan: Plan) -> Option<Self> {
        let are_parts = |own: &[u32]| own.iter().all(|&part| (part as usize) < self.parts.len());
        let is_sound =
            plan.regions.iter().all(|own| !own.parts.is_empty() && are_parts(&own.parts) && are_parts(&own.background))
                && plan.contrasts.iter().flatten().all(|&region| region < plan.regions.len());
        is_sound.then_some(Self { plan, ..self })
    }

    /// With the pixels in the order of these `sources`.
    pub fn gathered(&self, sources: &[u32]) -> Self {
        let numbers = sources.iter().map(|&source| self.numbers[source as usize]).collect();
        Self { parts: self.parts.clone(), numbers, plan: self.plan.clone() }
    }

    /// With as many pixels again after them, which are of no region.
    pub fn doubled(&self) -> Self {
        Self { numbers: [&self.numbers[..], &vec![0; self.pixels()]].concat(), ..self.clone() }
    }

    pub fn pixels(&self) -> usize {
        self.numbers.len()
    }

    /// The place among the parts of a pixel's, if it has one.
    pub fn part_of(&self, pixel: usize) -> Option<usize> {
        (*self.numbers.get(pixel)? as usize).checked_sub(1)
    }

    /// Of each part, over a map of `values`.
    pub fn sums(&self, values: &[f32]) -> Vec<f64> {
        let mut sums = vec![0.0; self.parts.len()];
        for (pixel, values) in values.chunks(values.len() / self.pixels()).enumerate() {
            if let Some(part) = self.part_of(pixel) {
                sums[part] += values.iter().map(|&value| f64::from(value)).sum::<f64>();
            }
        }
        sums
    }

    /// Of the parts alone, which are all that the chains know.
    pub fn hash_into(&self, hasher: &mut blake3::Hasher) {
        hasher.update(format!("{:?}", self.parts).as_bytes()).update(bytemuck::cast_slice(&self.numbers));
    }

    /// Whether the user has given them.
    pub fn is_drawn(&self) -> bool {
        self.plan.regions.iter().any(|own| own.name != WHOLE_FRAME)
    }

    /// Whether the plan asks for more than the sum of each label.
    pub fn is_planned(&self) -> bool {
        let is_plain =
            |own: &Named| own.background.is_empty() && own.name == own.label.to_string() && own.parts.len() == 1;
        !(self.plan.contrasts.is_empty() && self.plan.regions.iter().all(is_plain))
    }

    pub fn label_of(&self, pixel: usize) -> u32 {
        self.part_of(pixel).map_or(0, |part| self.parts[part].0)
    }
}
