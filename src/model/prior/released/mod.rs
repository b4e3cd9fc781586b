//! The scales of the adaptive prior in formats 2 to 7, whose files hold only a guide. No new run comes here.

mod guide_error;
mod unseen;

use super::boxes::Boxes;
use super::cells::Cells;
use super::tables::{Tables, place_of};
use crate::model::basis::axial::Axial;
use crate::model::basis::colour;
use crate::model::basis::functions::{Function, Functions};
use crate::model::forward::Forward;
use crate::model::forward::blur::Blur;
use crate::model::guess::Guess;
use crate::model::noise::profile::{NoiseProfile, Role};
use crate::model::space::{self, PerAxis};
use crate::model::target::{OUTSIDE, Target};

/// The share of the luminance's energy that a chroma borrows.
const BORROWED: f32 = 0.01;
/// The guide is a shrunk estimate, so the truth has this many times its energy.
const GAIN: f32 = 1.5;
/// Its last step under a blur puts some of the data back, so it is shrunk less.
const GAIN_UNDER_BLUR: f32 = 1.1;
/// Energy under this many noise variances is mostly noise that the fit has let through, and is damped.
const GATE: f32 = 0.8;
/// The variance that every coefficient has, as a share of the noise: detail that is too faint to be found.
const FLOOR: f32 = 0.005;
/// Noise that is not white comes from a real detector, which also has a faint fixed pattern. Chosen on microscope frames.
const FLOOR_OF_A_DETECTOR: f32 = 0.03;
/// But no more than this for each photon of a pixel: the floor adds half as many photons to the flux.
const FLOOR_OF_A_PHOTON: f32 = 0.008;
/// Under a blur, more detail is too faint.
const FLOOR_UNDER_BLUR: f32 = 0.01;
/// In a hole, the multiple of the image's typical slope that the prior expects.
const IN_A_HOLE: f32 = 0.1;
/// The guide says little of a wide hole, which may hide whole objects.
const IN_A_WIDE_HOLE: f32 = 3.0;
/// Where the blur erases a coefficient, the multiple of the slope round it that the prior expects. No datum can tell
/// whether texture was erased, so this is set to cover 90% of the worst case, a printed page, and over-covers the rest.
const FROM_SURROUNDINGS: f32 = 10.0;
/// That slope counts up to this multiple of the typical one, since one strong edge does not imply texture.
const STEEPEST: f32 = 2.0;
/// A coefficient counts as erased when about this share of its energy passes the blur.
const ERASED: f32 = 0.0005;
/// The likelihood takes correlated noise as white, at its strongest level. A coefficient that has only a share of that
/// noise gets a wider prior, so that it is shrunk less. The share counts down to this.
const LEAST_SHARE: f32 = 0.1;
/// A hole is wide where it fills a box of this level.
const WIDE_LEVEL: u32 = 4;

pub(super) struct Rule {
    channels: usize,
    plane: usize,
    /// The variance of the noise of a typical datum.
    noise: f32,
    gain: f32,
    /// [`FLOOR`], as the operator lets a single pixel see it.
    floor: f32,
    /// For each channel of the colour basis, the median over the cells of the mean squared slope.
    typical_slope: [f32; 3],
    /// The levels that are finer than the data.
    unresolved: u32,
    /// Under a linear instrument, the squared slope of the guide at each pixel.
    steepness: Vec<f32>,
    cells: Cells,
    /// For each basis, unless the noise is white: [`Spectrum::of_functions`](crate::model::noise::spectrum::Spectrum::of_functions).
    colours: Option<Vec<Vec<Vec<Vec<f32>>>>>,
}

/// What the rule needs of the data of one patch, as means over the image's pixels in boxes of each size.
struct Surroundings {
    /// The share that is missing.
    holes: Option<Boxes>,
    /// The variance of the noise, where that varies.
    noise: Option<Boxes>,
    /// Under a linear instrument: its coverage, and the logarithm of the steepness of the guide.
    sensed: Option<[Boxes; 2]>,
}

/// What every rule knows of one coefficient.
struct Site {
    place: usize,
    cell: usize,
    pixel: [usize; 2],
    /// That of its function, and the coarsest.
    box_levels: [u32; 2],
    roughness: f32,
    /// The share of its energy that passes the operator.
    seen: f32,
    /// The variance of the noise nearby, and its own share of that if the noise is coloured.
    noise: f32,
    own_share: f32,
    /// The variance that it gains for lying in a hole.
    in_a_hole: f32,
}

impl Site {
    /// In its own box, or in one of this `level` if that is larger.
    fn around(&self, boxes: &Boxes, level: u32) -> f32 {
        boxes.at(self.box_levels[0].max(level).min(self.box_levels[1]), self.pixel[0], self.pixel[1])
    }
}

impl Rule {
    pub fn new(target: &Target, guide: &Guess, bases: &[Tables]) -> Self {
        let blur = match &target.forward {
            Forward::Blur(blur) => Some(blur),
            Forward::Identity | Forward::Matrix(_) | Forward::Linear(_) | Forward::Custom(_) => None,
        };
        let linear = target.forward.linear();
        let spectrum = target.noise.weights.profile.spectrum.as_ref();
        let sides = target.layout.patch_sides();
        let gain_squared = linear.map_or(1.0, |linear| linear.probes.gain_squared);
        let noise = (target.noise.weights.typical_variance / gain_squared) as f32;
        let of_one_pixel = |blur: &Blur| blur.psf.weights.iter().map(|weight| weight * weight).sum::<f64>() as f32;
        Self {
            channels: target.space.channels,
            plane: target.layout.plane(),
            noise,
            gain: if blur.is_some() { GAIN_UNDER_BLUR } else { GAIN },
            floor: blur.map_or_else(
                || floor(&target.noise.weights.profile, guide),
                |blur| FLOOR_UNDER_BLUR / of_one_pixel(blur),
            ),
            typical_slope: typical_slope(target, guide),
            unresolved: target.lattice.as_ref().map_or(0, |lattice| lattice.factor().ilog2()),
            steepness: linear.map(|_| steepness(target, guide)).unwrap_or_default(),
            cells: Cells::new(&target.space, sides, deepest(target).block),
            colours: spectrum.map(|spectrum| {
                bases.iter().map(|tables| spectrum.of_functions(&tables.functions.profiles())).collect()
            }),
        }
    }

    /// The scale of each slot of a patch, from the guide's `coefficients` in that `basis`.
    ///
    /// The `sources` tell the padding, which is no hole: a wide prior there would only slow the border down. Nor is a
    /// constant border one.
    pub fn scales(
        &self,
        target: &Target,
        (basis, tables): (usize, &Tables),
        coefficients: &[f32],
        sources: &[u32],
    ) -> Vec<f32> {
        let Functions { height, width, .. } = tables.functions;
        let boxes = |value: &dyn Fn(usize) -> f32| tables.boxes(&mut (0..self.plane).map(value).collect::<Vec<_>>());
        let noise = &target.noise.weights;
        let is_inside =
            |slot: usize| sources[slot] != OUTSIDE && noise.profile.role(sources[slot] as usize) != Role::Border;
        // Over the channels of each pixel, and then over the pixels of each box. A box of padding gets `otherwise`.
        let mean = |value: &dyn Fn(usize) -> f32, otherwise: f32| {
            let own =
                |slot: usize| (slot..sources.len()).step_by(self.plane).map(value).sum::<f32>() / self.channels as f32;
            let sums = boxes(&|slot| if is_inside(slot) { own(slot) } else { 0.0 });
            sums.over(&boxes(&|slot| f32::from(is_inside(slot))), otherwise)
        };
        let is_hole = |slot: usize| target.is_hole(sources[slot] as usize);
        let has_holes = (0..sources.len()).any(|slot| is_inside(slot) && is_hole(slot));
        let surroundings = Surroundings {
            holes: has_holes.then(|| mean(&|slot| f32::from(is_hole(slot)), 0.0)),
            noise: (!noise.are_even()).then(|| mean(&|slot| noise.variance(sources[slot] as usize) as f32, self.noise)),
            sensed: target.forward.linear().map(|linear| {
                let (coverage, flat) = (linear.probes.coverage.values(), unseen::FLAT * self.noise);
                let steepness = |slot: usize| self.steepness[sources[slot] as usize] + flat;
                [mean(&|slot| coverage[sources[slot] as usize], 0.0), mean(&|slot| steepness(slot).ln(), flat.ln())]
            }),
        };
        let planes: Vec<Vec<f32>> = coefficients.chunks(self.plane).map(|plane| tables.by_place(plane)).collect();

        let mut scales = vec![(self.noise * self.floor / 2.0).sqrt(); coefficients.len()];
        for (channel, scales) in scales.chunks_mut(self.plane).enumerate() {
            let variances = self.variances(target, (basis, tables), &planes, channel, &surroundings);
            for (slot, scale) in scales[..height * width].iter_mut().enumerate() {
                *scale = (variances[place_of(&tables.coefficient_places, slot)] / 2.0).sqrt();
            }
        }
        scales
    }

    /// The variance `2 s²` at each place of one channel.
    fn variances(
        &self,
        target: &Target,
        (basis, tables): (usize, &Tables),
        planes: &[Vec<f32>],
        channel: usize,
        surroundings: &Surroundings,
    ) -> Vec<f32> {
        let (own, typical) = (&planes[channel], self.typical_slope[channel]);
        let borrowed = if channel == 0 { 0.0 } else { BORROWED };
        let of_energy = |site: &Site| {
            let energy = self.gain * (own[site.place].powi(2) + borrowed * planes[0][site.place].powi(2));
            let gated = energy * (energy / (energy + GATE * site.noise * site.own_share));
            gated / site.own_share.sqrt() + site.noise * self.floor + site.in_a_hole
        };
        let context = (basis, tables, channel, surroundings);
        if let Some([coverage, log_steepness]) = &surroundings.sensed {
            return self.at_each_site(context, |site| {
                let texture = site.around(log_steepness, unseen::TEXTURE_LEVEL).exp() / site.roughness;
                let seen = site.seen * site.around(coverage, unseen::COVERAGE_LEVEL);
                unseen::Coefficient { energy: own[site.place].powi(2), texture, seen, noise: site.noise }.variance()
            });
        }
        if tables.visibility.is_none() {
            return self.at_each_site(context, of_energy);
        }
        let slopes = tables.slopes(own, &self.cells);
        if target.prior.is_centred {
            return self.at_each_site(
                context,
                |&Site { place, cell, roughness, seen, noise, own_share, in_a_hole, .. }| {
                    let error = guide_error::Coefficient {
                        energy: own[place].powi(2),
                        slope: slopes[cell],
                        roughness,
                        seen,
                        noise,
                    };
                    error.variance() / own_share.sqrt() + in_a_hole
                },
            );
        }
        self.at_each_site(context, |site| {
            let slope = slopes[site.cell].min(STEEPEST * typical);
            of_energy(site) + FROM_SURROUNDINGS * slope / site.roughness / (1.0 + (site.seen / ERASED).powi(4))
        })
    }

    /// The `variance` at each place of one channel.
    fn at_each_site(
        &self,
        (basis, tables, channel, surroundings): (usize, &Tables, usize, &Surroundings),
        variance: impl Fn(&Site) -> f32,
    ) -> Vec<f32> {
        let Tables { functions, visibility, sides, .. } = tables;
        let colour = self.colours.as_ref().map(|colours| &colours[basis]);
        let mut variances = vec![0.0; functions.height * functions.width];
        for (y, variances) in variances.chunks_mut(functions.width).enumerate() {
            let (z, row) = (y / sides[1], y % sides[1]);
            let k = z & (tables.axial.block - 1);
            for (x, out) in variances.iter_mut().enumerate() {
                let function @ Function { profiles: [down, across], .. } = functions.at(y, x);
                let is_resolved = function.level.is_none_or(|level| level > self.unresolved);
                let mut site = Site {
                    place: y * functions.width + x,
                    cell: self.cells.of([z, row, x]),
                    pixel: [y, x],
                    box_levels: [function.box_level, functions.cosines.levels],
                    roughness: tables.roughness_of(k, function.profiles),
                    seen: visibility
                        .as_ref()
                        .filter(|_| is_resolved)
                        .map_or(0.0, |visibility| visibility[k][down][across]),
                    own_share: colour.map_or(1.0, |colour| colour[channel][down][across].clamp(LEAST_SHARE, 1.0)),
                    noise: self.noise,
                    in_a_hole: 0.0,
                };
                if let Some(noise) = &surroundings.noise {
                    site.noise = site.around(noise, 0);
                }
                if let Some(holes) = &surroundings.holes {
                    let factor = IN_A_HOLE + IN_A_WIDE_HOLE * site.around(holes, WIDE_LEVEL).powi(4);
                    site.in_a_hole =
                        factor * site.around(holes, 0).powi(4) * self.typical_slope[channel] / site.roughness;
                }
                *out = variance(&site);
            }
        }
        variances
    }
}

fn floor(profile: &NoiseProfile, guide: &Guess) -> f32 {
    if profile.spectrum.is_none() && profile.curves.is_none() {
        return FLOOR;
    }
    let values = guide.image.values();
    let mean = values.iter().map(|&value| f64::from(value)).sum::<f64>() / values.len() as f64;
    let photons = profile.camera.map_or(f32::MAX, |camera| ((mean - camera.zero()) / camera.gain) as f32);
    (FLOOR_OF_A_PHOTON * photons).clamp(FLOOR, FLOOR_OF_A_DETECTOR)
}

fn deepest(target: &Target) -> Axial {
    target.prior.axial.iter().copied().fold(target.prior.axial[0], |a, b| if b.block > a.block { b } else { a })
}

impl Tables {
    /// The mean squared slope in each cell, from its details. The approximation would add the mere brightness.
    fn slopes(&self, coefficients: &[f32], cells: &Cells) -> Vec<f32> {
        let mut sums = vec![(0.0, 0.0); cells.count()];
        for (line, row) in coefficients.chunks(self.sides[2]).take(self.functions.height).enumerate() {
            let (z, y) = (line / self.sides[1], line % self.sides[1]);
            let k = z & (self.axial.block - 1);
            for (x, coefficient) in row.iter().enumerate() {
                let (function, (sum, count)) = (self.functions.at(line, x), &mut sums[cells.of([z, y, x])]);
                if function.level.is_some() || k > 0 {
                    *sum += self.roughness_of(k, function.profiles) * coefficient * coefficient;
                }
                *count += 1.0;
            }
        }
        sums.into_iter().map(|(sum, count)| sum / count).collect()
    }
}

/// Of a grey image, the mean of the squared differences on both sides of each pixel, down and across.
fn steepness(target: &Target, guide: &Guess) -> Vec<f32> {
    let image: Vec<f32> = guide.image.values().iter().map(|&value| target.units.inward(value, 0)).collect();
    let (width, mut sums) = (target.space.sides[2], vec![0.0; image.len()]);
    let across = (1..image.len()).filter(|at| at % width > 0).map(|at| [at - 1, at]);
    for pair in across.chain((width..image.len()).map(|at| [at - width, at])) {
        pair.into_iter().for_each(|at| sums[at] += (image[pair[1]] - image[pair[0]]).powi(2) / 2.0);
    }
    sums
}

/// A median, so that one bright star does not widen every hole.
fn typical_slope(target: &Target, guide: &Guess) -> [f32; 3] {
    let (space, channels, axial) = (&target.space, target.space.channels, deepest(target));
    let pixel = |place: PerAxis| {
        let value = |channel: usize| target.units.inward(guide.at(space, space.index(place) + channel), channel);
        let rotated = |row: [f32; 3]| (0..3).map(|channel| row[channel] * value(channel)).sum();
        if channels == 1 { [value(0), 0.0, 0.0] } else { colour::FROM_RGB.map(rotated) }
    };
    let cells = Cells::new(space, space.sides, axial.block);
    let mut totals = vec![([0.0; 3], 0.0); cells.count()];
    for place @ [z, y, x] in space::places(space.whole().spans) {
        if (0..channels).any(|channel| !target.is_hole(space.index(place) + channel)) {
            let [here, above, left] = [place, [z, y.saturating_sub(1), x], [z, y, x.saturating_sub(1)]].map(pixel);
            let (sums, count) = &mut totals[cells.of(place)];
            (0..3).for_each(|c| sums[c] += (here[c] - above[c]).powi(2) + (here[c] - left[c]).powi(2));
            if z > 0 {
                sums[0] += axial.slope_weight() * (here[0] - pixel([z - 1, y, x])[0]).powi(2);
            }
            *count += 1.0;
        }
    }
    [0, 1, 2].map(|channel| {
        let mut means: Vec<f32> =
            totals.iter().filter(|cell| cell.1 > 0.0).map(|(sums, count)| sums[channel] / count).collect();
        let middle = means.len() / 2;
        *means.select_nth_unstable_by(middle, f32::total_cmp).1
    })
}
