//! Several exposures of one scene: the noise and the offset of each, and its view.

use std::f64::consts::PI;
use std::sync::Arc;

use rayon::prelude::*;

use super::offsets::Detail;
use super::scatter;
use crate::api::failure::{self, ensure};
use crate::api::message::{Message, message};
use crate::api::problem::Measurement;
use crate::api::sensing::{Sensed, Sensing};
use crate::api::views::{Findings, Step, View, Views, digest};
use crate::api::{limits, shape};
use crate::backend::cpu::forward::views::Kernels;
use crate::fit::noise::detect::leaves_noise_open;
use crate::fit::{defaults, demosaic};
use crate::model::noise::level::{median, two_digits};
use crate::model::space::Space;
use crate::numerics::simd::Level;
use crate::{Array, Problem, Psf, Result, Settings};

/// The lobes to either side of the Lanczos kernel that shifts a frame.
const LOBES: f64 = 4.0;
/// A datum that takes a larger share of its light from beyond the maps is left out.
const MOST_BEYOND: f32 = 0.02;
/// A level that differs by so many deviations of the noise would show where the frames do not all overlap.
const MOST_LIFT: f64 = 1.0;
const LEAST_SIDE: usize = 4;

/// The usable data of a frame, and the deviation of each as the likelihood takes it.
struct Frame {
    values: Vec<f32>,
    deviations: Vec<f32>,
    typical: f64,
    /// Whether that noise was estimated, and is white.
    is_rough: bool,
}

impl Problem {
    /// One image from several `frames` of the same scene, each the problem that it would be alone.
    ///
    /// Each may have its own holes, PSF and variance. The maps have the grid, the regions and the guide of the first.
    /// `offsets` say how far down and across each shows the scene, in its pixels. Without them they are estimated.
    pub fn combine(frames: &[Problem], offsets: Option<&[[f64; 2]]>) -> Result<Self> {
        Ok(Self::try_combine(frames, offsets, &Settings::default())?)
    }

    /// The `settings` say how the noise of each frame is found.
    pub(crate) fn try_combine(
        problems: &[Problem],
        given: Option<&[[f64; 2]]>,
        settings: &Settings,
    ) -> failure::Result<Self> {
        require_alike(problems, given)?;
        let (first, count) = (&problems[0], problems.len());
        let (space, upscale) = (Space::of_image(first.observed.shape()), first.upscale());
        let settings = Settings { prior: defaults::prior(first, settings)?, ..settings.clone() };
        let frames =
            problems.par_iter().map(|problem| Frame::new(problem, &settings)).collect::<failure::Result<Vec<_>>>()?;
        let kernels = Kernels::new(&Views::default(), Level::new(), false);
        let (offsets, warnings) = align(&frames, &space, given, &kernels)?;

        let sides = first.sides_of_a_slice();
        let each: Vec<View> = problems
            .iter()
            .zip(&offsets)
            .map(|(own, &offset)| view(sides, own.psf_in_space(), offset, upscale))
            .collect();
        let (pixels, typical) =
            (space.values() / space.channels, median(frames.iter().map(|own| own.typical).collect()));
        let mut data = vec![0.0; count * space.values()];
        let mut precisions = data.clone();
        for (number, (frame, view)) in frames.iter().zip(&each).enumerate() {
            let passed = passed(view, &kernels);
            ensure!(
                passed.iter().any(|own| !own.is_nan()),
                Data,
                "frame {} sees too little of the maps; check its offset and its PSF",
                number + 1
            );
            for (index, (value, deviation)) in frame.values.iter().zip(&frame.deviations).enumerate() {
                let row = (index % space.channels * count + number) * pixels + index / space.channels;
                (data[row], precisions[row]) =
                    (value * passed[index / space.channels], (typical as f32 / deviation).powi(2));
            }
        }

        let kernels_of: Vec<Array> =
            problems.iter().filter_map(Problem::psf_in_space).map(|psf| psf.to_array()).collect();
        let arrays =
            problems.iter().flat_map(|own| [Some(&own.observed), own.variance.as_ref()]).flatten().map(|own| &**own);
        let digest = digest(arrays.chain(&kernels_of), &(given, upscale));
        let findings = Findings {
            sigma: Some(typical),
            offsets,
            is_blurred: upscale > 1 || !kernels_of.is_empty(),
            ..Findings::default()
        };
        let shape = [space.channels, count, space.sides[1], space.sides[2]];
        let data = Array::new(&shape[usize::from(space.channels == 1)..], data)?;
        let mut views = Views { each, findings, coils: None, notes: Vec::new(), warnings, digest };
        if frames.iter().all(|frame| frame.is_rough) {
            let sensing = Sensing::Views(Box::new(views.clone()));
            let even: Vec<f32> = (0..precisions.len())
                .map(|row| (typical / frames[row / pixels % count].typical).powi(2) as f32)
                .collect();
            let sensed =
                Sensed { sensing, shape: first.shape().into(), data: data.clone(), weights: Some(even.clone()) };
            if let Some(factors) = scatter::factors(&Arc::new(sensed), count, typical)? {
                precisions = even.iter().zip(factors).map(|(own, factor)| own / (factor * factor)).collect();
            }
        }

        let of_frame = |number: usize| {
            let rows = (number * pixels..(number + 1) * pixels).filter(|&row| !data.values()[row].is_nan());
            two_digits(typical / median(rows.map(|row| precisions[row].into()).chain([1.0]).collect()).sqrt())
        };
        let [least, most] = [f64::min, f64::max].map(|pick| (0..count).map(of_frame).fold(f64::NAN, pick));
        let noise = if least < most { format!("{least} to {most}") } else { least.to_string() };
        let farthest = views.findings.offsets.iter().map(|own| own[0].hypot(own[1])).fold(0.0, f64::max);
        views.notes.push(message!(
            "{count} frames lie up to {farthest:.2} pixels from the first, and their noise has a deviation of {noise}."
        ));
        let Problem { labels, guide, denoiser, full_scale, .. } = first.clone();
        Ok(Self {
            labels,
            guide,
            denoiser,
            full_scale,
            ..Self::of_views(views, (data, Some(precisions)), first.shape())?
        })
    }
}

fn require_alike(problems: &[Problem], given: Option<&[[f64; 2]]>) -> failure::Result<()> {
    let (count, most) = (problems.len(), limits::EXPOSURES);
    ensure!((2..=most).contains(&count), Data, "{COMBINE} takes from 2 to {most} frames, not {count}");
    if let Some(given) = given {
        ensure!(given.len() == count, Data, "{OFFSETS} has {} rows, but there are {count} frames", given.len());
        let is_near = |own: &f64| own.abs() < limits::MATRIX_SIDE as f64;
        ensure!(given.as_flattened().iter().all(is_near), Data, "{OFFSETS} must be finite numbers of pixels");
    }
    let (shape, fine) = (problems[0].observed.shape(), problems[0].shape());
    let is_image = matches!(shape, [(LEAST_SIDE..), (LEAST_SIDE..), ..]) && !shape::is_volume(shape);
    ensure!(is_image, Data, "{COMBINE} is for grey or colour images, and not for data of shape {shape:?}");
    let (pixels, most) = (fine[0] * fine[1], limits::MATRIX_SIDE);
    ensure!(pixels <= most, Data, "{COMBINE} makes {pixels} pixels, and its limit is {most}; {CROP} the frames");
    for (number, problem) in (1..).zip(problems) {
        let own = problem.observed.shape();
        ensure!(
            own == shape && problem.shape() == fine,
            Data,
            "frame {number} has shape {own:?}, but the first has {shape:?}"
        );
        let is_picture = matches!(problem.measurement, Measurement::Identity | Measurement::Blur(_));
        ensure!(is_picture, Setting, "{COMBINE} is for inpaint, deconvolve and denoise");
        ensure!(problem.sources.is_none(), Setting, "{SOURCES} measures one frame, so it has no {COMBINE}");
        if let Some(psf) = problem.psf_in_space() {
            ensure!(psf.doubt.is_none(), Setting, "{COMBINE} fits no PSF; fit one to each frame alone, and give those");
            let (side, most) = (psf.height.max(psf.width), limits::EXPOSURE_PSF_SIDE);
            ensure!(
                side <= most,
                Data,
                "the PSF of frame {number} is {side} pixels wide; the limit with {COMBINE} is {most}"
            );
        }
    }
    Ok(())
}

impl Frame {
    fn new(problem: &Problem, settings: &Settings) -> failure::Result<Self> {
        let upscale = problem.upscale() as f64;
        let psf = problem.psf_in_space().map(|psf| psf.resampled([1.0, upscale, upscale])).transpose()?;
        let found = demosaic::detect(problem, psf.as_ref(), settings)?;
        let (values, widening) =
            (found.profile.usable(&problem.observed, true).values().to_vec(), found.profile.inflation().sqrt());
        let deviation = |index: usize| {
            found.profile.deviations.as_ref().map_or(found.sigma, |own| own.values()[index].into()) * widening
        };
        let typical = median((0..values.len()).filter(|&index| !values[index].is_nan()).map(deviation).collect());
        ensure!(typical.is_normal(), Data, "a frame has no usable pixel");
        let is_given = problem.variance.is_some() || problem.hints.deviations.is_some() || !leaves_noise_open(settings);
        Ok(Self {
            is_rough: !is_given && widening == 1.0 && !found.profile.at_floor,
            deviations: (0..values.len()).map(|index| deviation(index).max(typical / 100.0) as f32).collect(),
            values,
            typical,
        })
    }
}

/// The offsets from the first frame, and the warnings about them.
fn align(
    frames: &[Frame],
    space: &Space,
    given: Option<&[[f64; 2]]>,
    kernels: &Kernels,
) -> failure::Result<(Vec<[f64; 2]>, Vec<Message>)> {
    let detail = |frame: &Frame| Detail::new(&frame.values, space, frame.typical.powi(2), kernels);
    let first = detail(&frames[0]);
    let compare = |number: usize| {
        let own = detail(&frames[number]);
        let offset = given
            .map_or_else(|| first.offset_of(&own), |given| [0, 1].map(|axis| given[number][axis] - given[0][axis]));
        (offset, first.overlap(&own, offset))
    };
    let (mut offsets, mut warnings) = (vec![[0.0; 2]], Vec::new());
    for (number, (offset, overlap)) in (2..).zip((1..frames.len()).into_par_iter().map(compare).collect::<Vec<_>>()) {
        ensure!(
            given.is_some() || (overlap.is_found && overlap.is_one_scene),
            Data,
            "frame {number} does not show the scene of the first at any offset; leave it out, or if it is only faint, give {OFFSETS}"
        );
        if !overlap.is_one_scene {
            warnings.push(message!("frame {number} does not show the scene of the first where {OFFSETS} says; check their order and their signs"));
        } else if overlap.brighter.abs() > MOST_LIFT {
            let (lift, way) = (overlap.brighter.abs(), if overlap.brighter > 0.0 { "brighter" } else { "darker" });
            warnings.push(message!("frame {number} is {way} than the first by {lift:.1} times the noise; bring them to one exposure and background"));
        }
        offsets.push(offset);
    }
    Ok((offsets, warnings))
}

/// The blur, the shift and the mean over blocks. A PSF that is one blur down times one across needs no step of its own.
fn view(sides: [usize; 2], psf: Option<Psf>, offset: [f64; 2], upscale: usize) -> View {
    let mut steps = Vec::new();
    let mut lines = [vec![1.0], vec![1.0]];
    if let Some(psf) = psf {
        let marginals = [true, false].map(|of_rows| psf.marginal(of_rows).weights);
        let gap =
            |(at, weight): (usize, &f64)| (weight - marginals[0][at / psf.width] * marginals[1][at % psf.width]).abs();
        if psf.weights.iter().enumerate().map(gap).sum::<f64>() < 1e-5 {
            lines = marginals;
        } else {
            let (taps, flipped) =
                ([psf.height, psf.width], psf.weights.iter().rev().map(|&weight| weight as f32).collect());
            steps.push(Step::filter(sides, (taps, flipped), [1; 2], taps.map(|len| -(((len - 1) / 2) as i32))));
        }
    }
    let lanczos = |distance: f64| match distance.abs() {
        ..1e-9 => 1.0,
        LOBES.. => 0.0,
        _ => LOBES * (PI * distance).sin() * (PI * distance / LOBES).sin() / (PI * distance).powi(2),
    };
    for (axis, line) in lines.iter().enumerate() {
        // The datum at 0 sees the maps about each of these places.
        let place = |within: usize, tap: usize| {
            within as f64 - upscale as f64 * offset[axis] - (tap as f64 - (line.len() / 2) as f64)
        };
        let weight = |at: i32| {
            (0..upscale * line.len())
                .map(|own| line[own / upscale] * lanczos(f64::from(at) - place(own % upscale, own / upscale)))
                .sum::<f64>()
        };
        let span = (place(0, line.len() - 1) - LOBES) as i32..=(place(upscale - 1, 0) + LOBES) as i32;
        let mut counted = span.filter(|&at| weight(at).abs() > 1e-9);
        let first = counted.next().unwrap_or(0);
        let weights: Vec<f64> = (first..=counted.next_back().unwrap_or(first)).map(weight).collect();
        let (mut taps, mut stride, mut origin, total) = ([1; 2], [1; 2], [0; 2], weights.iter().sum::<f64>());
        (taps[axis], stride[axis], origin[axis]) = (weights.len(), upscale, first);
        let from = [if axis == 0 { sides[0] } else { sides[0] / upscale }, sides[1]];
        steps.push(Step::filter(
            from,
            (taps, weights.iter().map(|own| (own / total) as f32).collect()),
            stride,
            origin,
        ));
    }
    steps
}

/// The share of an even image that each datum of a `view` gets, or NaN if it sees too much beyond the maps.
fn passed(view: &View, kernels: &Kernels) -> Vec<f32> {
    let in_size = |step: &Step| {
        let total: f32 = step.table.iter().map(|tap| tap.abs()).sum();
        Step { table: step.table.iter().map(|tap| tap.abs() / total).collect(), ..*step }
    };
    let ones = vec![1.0; view[0].lengths()[0]];
    let inside = kernels.through(&view.iter().map(in_size).collect(), false, &ones);
    let shares = kernels.through(view, false, &ones).into_iter().zip(inside);
    shares.map(|(share, inside)| if inside > 1.0 - MOST_BEYOND { share } else { f32::NAN }).collect()
}
