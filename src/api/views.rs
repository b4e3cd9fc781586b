//! Several measurements of one image, each a chain of linear steps.

use serde::{Deserialize, Serialize};

use super::hash::hash_values;
use super::message::Message;
use crate::Array;

#[derive(Clone, Default)]
pub(crate) struct Views {
    /// Their data follow each other. Each channel of a colour image goes through all of them.
    pub each: Vec<View>,
    pub findings: Findings,
    /// If the image is complex. Its imaginary part then lies below its real part.
    pub coils: Option<Coils>,
    pub notes: Vec<Message>,
    pub warnings: Vec<Message>,
    /// Of what the user gave. The steps hold estimates, whose rounding may depend on the processor.
    pub digest: [u8; 32],
}

/// Its steps, from the image to the data.
pub(crate) type View = Vec<Step>;

/// What was given or found of the instrument. Shares store it as it is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Findings {
    /// The noise deviation of a datum of weight 1.
    pub sigma: Option<f64>,
    /// Of each frame: down and across, in the data's pixels.
    pub offsets: Vec<[f64; 2]>,
    /// Whether the frames lack detail that the maps have.
    pub is_blurred: bool,
    /// Of a scan: the bin on the axis of rotation, and the angles in degrees.
    pub centre: Option<f64>,
    pub angles: Vec<f64>,
}

/// Both have real and imaginary parts along their last axis.
#[derive(Clone)]
pub(crate) struct Coils {
    pub sensitivities: Array,
    /// The smooth phase that was taken off the image, so that it is nearly real.
    pub phase: Array,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Step {
    pub kind: Kind,
    /// The numbers that its kind names.
    pub table: Vec<f32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub(crate) enum Kind {
    /// Multiplies each pixel by its complex number in the table. It takes two planes, and gives pairs of parts.
    Modulate,
    /// The unitary transform of pairs of parts. The table has 1 for each row that is wanted, and the others are 0.
    Fourier {
        sides: [usize; 2],
    },
    Filter(Filter),
    Rays(Rays),
    /// Takes from each row the sum of all rows, weighted by the table.
    Level {
        bins: usize,
    },
}

/// `out[p] = Σ table[t] in[stride p + origin + t]` over the `taps`, with zeros round the input. All are down and across.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Filter {
    pub from: [usize; 2],
    pub taps: [usize; 2],
    pub stride: [usize; 2],
    pub origin: [i32; 2],
}

/// Parallel beams through a square image, by Joseph's method. The table has the cosine and the sine of each angle.
///
/// A pixel lies at `t = centre + (x - side / 2) cos - (y - side / 2) sin` on a detector of `side` bins. It adds
/// `max(0, 1 - |t - bin| / m) / m` to a bin, where `m = max(|cos|, |sin|)`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rays {
    pub side: usize,
    pub centre: f32,
}

impl Filter {
    /// The sides of its output.
    pub fn to(&self) -> [usize; 2] {
        [0, 1].map(|axis| self.from[axis] / self.stride[axis])
    }
}

impl Step {
    /// For an image with these sides, which is sampled at every `stride` pixel.
    pub fn filter(
        from: [usize; 2],
        (taps, table): ([usize; 2], Vec<f32>),
        stride: [usize; 2],
        origin: [i32; 2],
    ) -> Self {
        Self { kind: Kind::Filter(Filter { from, taps, stride, origin }), table }
    }

    pub fn rays(side: usize, centre: f64, degrees: &[f64]) -> Self {
        let table =
            degrees.iter().map(|angle| angle.to_radians()).flat_map(|angle| [angle.cos() as f32, angle.sin() as f32]);
        Self { kind: Kind::Rays(Rays { side, centre: centre as f32 }), table: table.collect() }
    }

    /// Of its input and its output.
    pub fn lengths(&self) -> [usize; 2] {
        match self.kind {
            Kind::Modulate | Kind::Level { .. } => [self.table.len(); 2],
            Kind::Fourier { sides: [height, width] } => [2 * height * width; 2],
            Kind::Filter(filter) => [filter.from, filter.to()].map(|[height, width]| height * width),
            Kind::Rays(Rays { side, .. }) => [side * side, side * (self.table.len() / 2)],
        }
    }

    /// About the products in one pass.
    pub fn work(&self) -> usize {
        let [input, output] = self.lengths();
        match self.kind {
            Kind::Modulate | Kind::Level { .. } => 2 * input,
            Kind::Fourier { .. } => input * input.ilog2() as usize,
            Kind::Filter(_) => output * self.table.len(),
            Kind::Rays(_) => input * self.table.len(),
        }
    }

    /// Whether one from a file can be applied.
    pub fn is_sound(&self) -> bool {
        let (len, is_side) = (self.table.len(), |side: &usize| (1..=super::limits::MATRIX_SIDE).contains(side));
        match self.kind {
            Kind::Modulate => len.is_multiple_of(2),
            Kind::Fourier { sides } => sides.iter().all(is_side) && len == sides[0],
            Kind::Filter(filter @ Filter { from, taps, stride, .. }) => {
                [from, taps, stride].as_flattened().iter().all(is_side)
                    && len == taps[0] * taps[1]
                    && !filter.to().contains(&0)
            }
            Kind::Rays(Rays { side, centre }) => {
                let is_unit = |pair: &[f32]| (pair[0].hypot(pair[1]) - 1.0).abs() < 1e-3;
                is_side(&side)
                    && (0.0..side as f32).contains(&centre)
                    && len > 0
                    && len.is_multiple_of(2)
                    && self.table.chunks(2).all(is_unit)
            }
            Kind::Level { bins } => len > 0 && len.is_multiple_of(bins),
        }
    }
}

impl Views {
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.each.iter().flatten()
    }

    /// The length of the data of each view.
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.each.iter().map(|view| view.last().map_or(0, |step| step.lengths()[1]))
    }

    /// Whether they lead from so many `pixels` to so many `rows`.
    pub fn join(&self, pixels: usize, rows: usize) -> bool {
        let output = |view: &View| {
            view.iter()
                .try_fold(pixels, |len, step| (step.is_sound() && step.lengths()[0] == len).then(|| step.lengths()[1]))
        };
        self.each.iter().all(|view| !view.is_empty() && output(view).is_some()) && self.rows().sum::<usize>() == rows
    }
}

/// [`Views::digest`] of some arrays and numbers.
pub(crate) fn digest<'a>(arrays: impl IntoIterator<Item = &'a Array>, numbers: &impl std::fmt::Debug) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new();
    for array in arrays {
        hash_values(&mut hasher, array.shape(), array.values());
    }
    hasher.update(format!("{numbers:?}").as_bytes()).finalize().into()
}
