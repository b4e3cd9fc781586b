//! What a rule for the scales needs to know of one basis.

use super::boxes::Boxes;
use crate::model::basis::axial::Axial;
use crate::model::basis::colour::TO_RGB;
use crate::model::basis::functions::{Function, Functions};
use crate::model::basis::{Basis, tile};
use crate::model::forward::{Forward, blur};
use crate::model::space::PerAxis;
use crate::model::target::Target;

/// The levels whose variance [`Tables::detail_variance`] sums.
const DETAIL_LEVELS: u32 = 3;

pub(super) struct Tables {
    /// With the slices of a volume one below the other.
    pub functions: Functions,
    pub axial: Axial,
    /// Of a patch.
    pub sides: PerAxis,
    /// The place of the coefficient in each slot, and of the pixel. `None` if that is the slot itself.
    pub coefficient_places: Option<Vec<u32>>,
    pixel_places: Option<Vec<u32>>,
    roughness: Vec<f32>,
    axial_roughness: Vec<f32>,
    /// [`Blur::visibility`](blur::Blur::visibility), if there is a blur or a linear instrument.
    pub visibility: Option<Vec<Vec<Vec<f32>>>>,
}

/// One coefficient of a channel.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub place: usize,
    /// Its row among those of all slices, and its column.
    pub pixel: [usize; 2],
    pub function: Function,
    /// The number of its axial function.
    pub deep: usize,
}

pub(super) fn place_of(places: &Option<Vec<u32>>, slot: usize) -> usize {
    places.as_ref().map_or(slot, |places| places[slot] as usize)
}

impl Tables {
    pub fn new(target: &Target, basis: Basis, axial: Axial) -> Self {
        let functions = basis.functions(target.layout.sheet());
        let place = |&(y, x): &(u8, u8)| u32::from(y) * tile::SIDE as u32 + u32::from(x);
        let pixel_places: Option<Vec<u32>> = target.layout.order(basis).map(|order| order.iter().map(place).collect());
        let coefficient_places = pixel_places.clone().or_else(|| match basis {
            Basis::Wavelet(pyramid) => Some(pyramid.places_on(functions.height, functions.width)),
            Basis::Identity | Basis::Cosine(_) => None,
        });
        let (deep, flat) = (axial.profiles(), functions.profiles());
        let visibility = match &target.forward {
            Forward::Blur(blur) => Some(blur.visibility(&deep, &flat)),
            Forward::Linear(linear) => {
                Some(blur::visibility(linear.probes.spectrum.values(), target.space.sides, &deep, &flat))
            }
            Forward::Identity | Forward::Matrix(_) | Forward::Custom(_) => None,
        };
        Self {
            roughness: functions.roughness(),
            axial_roughness: axial.roughness(),
            axial,
            sides: target.layout.patch_sides(),
            functions,
            coefficient_places,
            pixel_places,
            visibility,
        }
    }

    /// The coefficients of one channel, which may leave some slots over.
    pub fn places(&self) -> usize {
        self.functions.height * self.functions.width
    }

    /// Of the product of axial function `k` and these two.
    pub fn roughness_of(&self, k: usize, [down, across]: [usize; 2]) -> f32 {
        self.roughness[down] + self.roughness[across] + self.axial_roughness[k]
    }

    /// A `value` of the roughness of each function, by its profiles deep, down and across.
    pub fn by_roughness(&self, value: impl Fn(f32) -> f32) -> Vec<Vec<Vec<f32>>> {
        let profiles = || 0..self.roughness.len();
        let of_row = |k, down| profiles().map(|across| value(self.roughness_of(k, [down, across]))).collect();
        (0..self.axial.block).map(|k| profiles().map(|down| of_row(k, down)).collect()).collect()
    }

    fn in_place(&self, places: &Option<Vec<u32>>, slots: &[f32]) -> Vec<f32> {
        let mut values = slots[..self.places()].to_vec();
        places.iter().flatten().zip(slots).for_each(|(&place, &value)| values[place as usize] = value);
        values
    }

    /// The `coefficients` of one channel, by their places.
    pub fn by_place(&self, coefficients: &[f32]) -> Vec<f32> {
        self.in_place(&self.coefficient_places, coefficients)
    }

    /// Of one channel of `pixels`, which this changes.
    pub fn boxes(&self, pixels: &mut [f32]) -> Boxes {
        self.axial.blend(&mut pixels[..self.places()], self.sides[1] * self.functions.width, false);
        Boxes::new(&self.functions, self.in_place(&self.pixel_places, pixels))
    }

    /// Writes the `value` of each coefficient to its slot.
    pub fn fill(&self, slots: &mut [f32], value: impl Fn(Site) -> f32) {
        let Functions { height, width, .. } = self.functions;
        let mut values = Vec::with_capacity(self.places());
        for y in 0..height {
            let deep = (y / self.sides[1]) & (self.axial.block - 1);
            let site = |x| Site { place: y * width + x, pixel: [y, x], function: self.functions.at(y, x), deep };
            values.extend((0..width).map(|x| value(site(x))));
        }
        for (slot, out) in slots[..self.places()].iter_mut().enumerate() {
            *out = values[place_of(&self.coefficient_places, slot)];
        }
    }

    /// For each slot of a patch with these `scales`, the variance that the finest levels give its pixel.
    pub fn detail_variance(&self, scales: &[f32], channels: usize) -> Vec<f32> {
        let Self { functions, axial, sides, coefficient_places, pixel_places, .. } = self;
        let (Functions { height, width, cosines, .. }, plane) = (*functions, scales.len() / channels);
        let mut variances = vec![0.0; scales.len()];
        for (channel, scales) in scales.chunks(plane).enumerate() {
            let mut boxes = Boxes::new(functions, vec![0.0; height * width]);
            for (slot, scale) in scales[..height * width].iter().enumerate() {
                let place = place_of(coefficient_places, slot);
                let function = functions.at(place / width, place % width);
                if function.level.map_or(cosines.levels == 0, |level| level <= DETAIL_LEVELS) {
                    let at = boxes.index(function.box_level, place / width, place % width);
                    boxes.levels[function.box_level as usize][at] += 2.0 * scale * scale;
                }
            }
            for slot in 0..height * width {
                let place = place_of(pixel_places, slot);
                let variance: f32 =
                    (0..=cosines.levels).map(|level| boxes.mean(level, place / width, place % width)).sum();
                for colour in 0..channels {
                    let weight = if channels == 1 { 1.0 } else { TO_RGB[colour][channel].powi(2) };
                    variances[colour * plane + slot] += weight * variance;
                }
            }
        }
        axial.blend(&mut variances[..height * width], sides[1] * width, true);
        variances
    }
}

impl Site {
    /// The mean over its box.
    pub fn mean(&self, boxes: &Boxes) -> f32 {
        boxes.mean(self.function.box_level, self.pixel[0], self.pixel[1])
    }

    /// Its entry of a table by profiles.
    pub fn of(&self, table: &[Vec<Vec<f32>>]) -> f32 {
        table[self.deep][self.function.profiles[0]][self.function.profiles[1]]
    }
}
