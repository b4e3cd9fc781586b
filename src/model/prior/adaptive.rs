//! The adaptive prior: a scale and a centre for each coefficient, from the guide and its [`Widths`].
//!
//! A checkpoint holds those two and not the scales, so a change to this file needs a new format that keeps the old rule.

use std::sync::Arc;

use super::released;
use super::tables::Tables;
use super::widths::Widths;
use crate::Array;
use crate::model::guess::Guess;
use crate::model::target::{OUTSIDE, PatchKey, Target};

/// In the shift of the centre, a prior counts as at most this many times wider in variance than the data alone.
const WIDEST: f32 = 10.0;

pub(crate) struct ScaleRule {
    bases: Vec<Tables>,
    source: Source,
}

enum Source {
    /// With `roughness^-power` for each basis.
    Widths(Widths, Vec<Vec<Vec<Vec<f32>>>>),
    /// The prior of points has its own scales.
    Points,
    Released(released::Rule),
}

impl ScaleRule {
    /// Without `widths` or points, it is the rule of the releases that stored only their guide.
    pub fn new(target: &Target, guide: &Guess, widths: Option<Widths>) -> Self {
        let of_basis = |(&basis, &axial)| Tables::new(target, basis, axial);
        let bases: Vec<Tables> = target.prior.bases.iter().zip(&target.prior.axial).map(of_basis).collect();
        let source = match widths {
            Some(widths) => {
                let colours = bases.iter().map(|tables| tables.by_roughness(|own| own.powf(-widths.power))).collect();
                Source::Widths(widths, colours)
            }
            None if target.prior.points.is_some() => Source::Points,
            None => Source::Released(released::Rule::new(target, guide, &bases)),
        };
        Self { bases, source }
    }

    pub fn widths(&self) -> Option<&Widths> {
        match &self.source {
            Source::Widths(widths, _) => Some(widths),
            Source::Points | Source::Released(_) => None,
        }
    }

    pub fn extended_light(&self) -> Option<&Arc<Array>> {
        self.widths()?.extended.as_ref()
    }

    /// The scale of each slot of a patch, from the guide's `coefficients` there.
    pub fn scales(&self, target: &Target, key: PatchKey, coefficients: &[f32], sources: &[u32]) -> Vec<f32> {
        let basis = target.prior.basis_of(key.shift);
        let (tables, plane) = (&self.bases[basis], target.layout.plane());
        let (Widths { factor, own, own_in_holes, coloured, white, .. }, colours) = match &self.source {
            Source::Widths(widths, colours) => (widths, &colours[basis]),
            Source::Points => return target.points(key).map(|points| points.scales).unwrap_or_default(),
            Source::Released(rule) => return rule.scales(target, (basis, tables), coefficients, sources),
        };
        let [mut coloured, mut white] =
            [coloured, white].map(|map| Guess::without_margin(map.clone()).on_patch(target, key, |value, _| value));
        let is_hole = |&source: &u32| f32::from(source != OUTSIDE && target.is_blank(source as usize));
        let holes = tables.boxes(&mut sources[..plane].iter().map(is_hole).collect::<Vec<_>>());
        let mut scales = vec![1.0; coefficients.len()];
        for (channel, scales) in scales.chunks_mut(plane).enumerate() {
            let [coloured, white] =
                [&mut coloured, &mut white].map(|map| tables.boxes(&mut map[channel * plane..][..plane]));
            let guide = tables.by_place(&coefficients[channel * plane..]);
            tables.fill(scales, |site| {
                let own = own + own_in_holes * site.mean(&holes).sqrt();
                let variance =
                    own * guide[site.place].powi(2) + site.mean(&coloured) * site.of(colours) + site.mean(&white);
                (factor * variance / 2.0).sqrt()
            });
        }
        scales
    }

    /// Turns the `gradient` of `G` at the guide into the way from the guide to the centre of the prior.
    ///
    /// The guide has used the data already, so a posterior about it would use them twice. A Gaussian prior of variance `V`
    /// about `guide + beta V gradient` has a posterior whose mean is the guide, and this one nearly does.
    pub fn shift(
        &self,
        target: &Target,
        basis: usize,
        scales: &[f32],
        (sources, weights): (&[u32], &[f32]),
        gradient: &mut [f32],
    ) {
        let is_hole = |&source: &u32| source != OUTSIDE && target.is_hole(source as usize);
        let is_all_seen = target.forward.is_identity() && !sources.iter().any(is_hole);
        let (tables, plane) = (&self.bases[basis], target.layout.plane());
        let mut of_pixels =
            vec![target.forward.linear().map_or(0.0, |linear| linear.probes.gain_squared as f32); plane];
        for weights in weights.chunks(plane).filter(|_| target.image().is_some()) {
            of_pixels.iter_mut().zip(weights).for_each(|(most, weight)| *most = most.max(*weight));
        }
        let (boxes, mut curvatures) = (tables.boxes(&mut of_pixels), vec![0.0; plane]);
        tables.fill(&mut curvatures, |site| {
            site.mean(&boxes) * tables.visibility.as_ref().map_or(1.0, |seen| site.of(seen))
        });
        let beta = target.noise.beta as f32;
        for ((gradient, scale), curvature) in gradient.iter_mut().zip(scales).zip(curvatures.iter().cycle()) {
            let shift = *gradient * (2.0 * beta * scale * scale).min(WIDEST / curvature);
            // A Laplace prior pulls no harder from further away, but its shifts no longer cancel in what no datum sees.
            *gradient = if is_all_seen { shift } else { shift.clamp(-scale, *scale) };
        }
    }

    /// For each slot of a patch with these `scales`, the variance that the finest levels give its pixel.
    pub fn detail_variance(&self, target: &Target, basis: usize, scales: &[f32]) -> Vec<f32> {
        self.bases[basis].detail_variance(scales, target.space.channels)
    }
}
