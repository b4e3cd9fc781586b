//! Groups the fitted pixels into sources, and tells stars from the chains of points that trace an extended shape.

use std::collections::BTreeSet;

use super::cluster::{Members, near};
use super::plane::Plane;
use super::shape::{Place, around};

/// Cores belong to one source if they touch and lie within so many pixels of its brightest.
const SOURCE_PIXELS: isize = 1;
/// Sparse fits of a smooth shape leave points up to so many widths apart.
const LINK_WIDTHS: f64 = 0.9;
/// Sources are linked only if their fluxes are within this factor.
const LINK_CONTRAST: f64 = 6.0;
/// So many linked sources are an extended shape.
const LEAST_CHAIN: usize = 5;
/// Of the sources, the share in such chains above which the scene is no field of points.
const MOST_EXTENDED: f64 = 0.5;

pub(super) struct Source {
    /// Of its brightest pixel.
    pub place: Place,
    pub flux: f64,
    pub is_extended: bool,
}

pub(super) struct Sources(pub Vec<Source>);

impl Sources {
    pub fn new(plane: &Plane, members: &Members) -> Self {
        let torus = plane.torus;
        let mut cores: Vec<usize> = members.iter().filter(|(_, member)| member.is_core).map(|(&at, _)| at).collect();
        cores.sort_by(|&a, &b| plane.points[b].total_cmp(&plane.points[a]));
        let mut unclaimed: BTreeSet<usize> = cores.iter().copied().collect();
        let mut fluxes = vec![0.0; torus.len()];
        let mut heads = Vec::new();
        for at in cores {
            if unclaimed.contains(&at) {
                let pixels = around(torus.place(at), [SOURCE_PIXELS; 2]).map(|place| torus.index(place));
                fluxes[at] = pixels.filter(|at| unclaimed.remove(at)).map(|at| plane.points[at]).sum();
                heads.push(at);
            }
        }

        let mut seen = BTreeSet::new();
        let mut sources = Vec::new();
        for head in heads {
            if !seen.insert(head) {
                continue;
            }
            let mut chain = vec![head];
            let mut next = 0;
            while let Some(&at) = chain.get(next) {
                let linked = near(plane, &fluxes, torus.place(at), LINK_WIDTHS).into_iter().map(|p| torus.index(p));
                let is_alike = |other: &usize| (fluxes[*other] / fluxes[at]).ln().abs() < LINK_CONTRAST.ln();
                chain.extend(linked.filter(is_alike).filter(|&other| seen.insert(other)));
                next += 1;
            }
            let is_extended = chain.len() >= LEAST_CHAIN;
            sources.extend(chain.iter().map(|&at| Source { place: torus.place(at), flux: fluxes[at], is_extended }));
        }
        Self(sources)
    }

    pub fn stars(&self) -> usize {
        self.0.iter().filter(|source| !source.is_extended).count()
    }

    pub fn are_mostly_extended(&self) -> bool {
        (self.0.len() - self.stars()) as f64 > MOST_EXTENDED * self.0.len() as f64
    }
}
