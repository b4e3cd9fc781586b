//! The variance against the signal, for all channels together.

use rayon::prelude::*;

use super::bins::{self, Bin, PRECISE};
use super::blocks::Blocks;
use super::fit::Prediction;
use super::known::Known;
use super::law::{self, Law};
use super::picture::Values;
use crate::model::noise::curve::{Camera, Curve};
use crate::model::noise::level::median;

/// A constant channel gets this share of the typical variance of the others.
const EMPTY_SHARE: f64 = 1e-2;
const FAIR_SHARE: f64 = 0.25;
/// From this gain up, in steps of the lattice, a step is a photon and not an error of rounding.
const RESOLVED_GAIN: f64 = 0.7;

pub(super) struct Variances {
    /// For each channel.
    bins: Vec<Vec<Bin>>,
    /// One for all channels.
    shared: Law,
    /// One for each, if they differ.
    separate: Option<Vec<Law>>,
}

impl Variances {
    /// `shapes` holds, for each channel, the variance of each cosine over that of a pixel.
    pub fn measure(
        blocks: &Blocks,
        shapes: &[Vec<f64>],
        values: &Values,
        ceiling: Option<f32>,
        known: &Known,
    ) -> Option<Self> {
        let of_channel = |(channel, shape): (usize, &Vec<f64>)| bins::measure(blocks, channel, shape, ceiling);
        let bins: Vec<Vec<Bin>> = shapes.par_iter().enumerate().map(of_channel).collect();
        let all = bins.concat();
        if known.has_camera() {
            return Some(Self { shared: Law::Camera(law::known_camera(&all, values, known)), separate: None, bins });
        }
        let shared = Law::choose(&all, values)?;
        if bins.len() == 1 {
            return Some(Self { bins, shared, separate: None });
        }
        let own = |bins: &Vec<Bin>| Law::choose(bins, values).filter(|_| law::is_measured(bins));
        let laws: Vec<Law> = bins.iter().map(|bins| own(bins).unwrap_or_else(|| shared.clone())).collect();
        let mut together = Prediction { variances: Vec::new(), parameters: 0 };
        for prediction in laws.iter().zip(&bins).map(|(law, bins)| law.predict(bins)) {
            together.variances.extend(prediction.variances);
            together.parameters += prediction.parameters;
        }
        let separate = together.beats(&shared.predict(&all), &all).then_some(laws);
        Some(Self { bins, shared, separate })
    }

    pub fn camera(&self) -> Option<Camera> {
        match (&self.shared, &self.separate) {
            (Law::Camera(camera), None) => Some(*camera),
            (Law::Camera(_), Some(_)) | (Law::Constant(_) | Law::Knots(_), _) => None,
        }
    }

    /// The variance, if one serves all.
    pub fn constant(&self) -> Option<f64> {
        match (&self.shared, &self.separate) {
            (Law::Constant(variance), None) => Some(*variance),
            (Law::Constant(_), Some(_)) | (Law::Camera(_) | Law::Knots(_), _) => None,
        }
    }

    /// A deviation that a fair share of the bins without texture reach, or 0 if those are too few to go by.
    pub fn surest_deviation(&self) -> f64 {
        let mut all = self.bins.concat();
        all.sort_by(|a, b| b.variance.total_cmp(&a.variance));
        let mut wanted = PRECISE.max(FAIR_SHARE * all.iter().map(Bin::precision).sum::<f64>());
        for bin in all {
            wanted -= bin.precision();
            if wanted <= 0.0 {
                return bin.variance.sqrt();
            }
        }
        0.0
    }

    pub fn counts_photons(&self, values: &Values) -> bool {
        (0..self.bins.len()).any(|channel| resolves_photons(self.law(channel), values))
    }

    /// With no deviation below `floor`, unless single photons show.
    pub fn curves(&self, values: &Values, floor: f64) -> Vec<Curve> {
        let curve = |(channel, bins): (usize, &Vec<Bin>)| {
            let floor = if resolves_photons(self.law(channel), values) { values.precision() } else { floor };
            self.law(channel).curve(bins, (floor * floor).max(f64::MIN_POSITIVE))
        };
        self.bins.iter().enumerate().map(curve).collect()
    }

    fn law(&self, channel: usize) -> &Law {
        self.separate.as_ref().map_or(&self.shared, |laws| &laws[channel])
    }
}

fn resolves_photons(law: &Law, values: &Values) -> bool {
    matches!(law, Law::Camera(camera) if values.step > 0.0 && camera.gain > RESOLVED_GAIN * values.step)
}

/// The median over the blocks.
pub(super) fn typical(curves: &[Curve], blocks: &Blocks, values: &Values) -> f64 {
    let of_channel = |channel: usize| blocks.usable(channel).map(move |block| curves[channel].at(block.mean));
    let variances: Vec<f64> = (0..curves.len()).flat_map(of_channel).collect();
    if variances.is_empty() {
        curves[0].at(values.sorted.iter().map(|&value| f64::from(value)).sum::<f64>() / values.sorted.len() as f64)
    } else {
        median(variances)
    }
}

pub(super) fn of_empty_channel(typical: f64, values: &Values) -> Curve {
    Law::Constant(EMPTY_SHARE * typical).curve(&[], values.precision().powi(2))
}
