//! One slice of a parallel-beam scan: from its counts to line integrals, and their view.

use std::f64::consts::TAU;

use super::rotation::{self, Projections};
use super::stripes::Sinogram;
use crate::api::failure::{self, ensure, failure};
use crate::api::limits;
use crate::api::message::{Message, message};
use crate::api::scan::Angles;
use crate::api::views::{Findings, Step, Views, digest};
use crate::model::noise::level::two_digits;
use crate::{Array, Problem, Result, Scan};

const FEWEST_BINS: usize = 8;
/// Data without a flat are counts if both of their ends reach this share of their mean.
const AS_BRIGHT: f64 = 0.98;
/// Flats are of other data if the counts' median is so many times theirs, or if so large a share is at the dark level.
const MOST_TRANSMISSION: f64 = 2.0;
const MOST_OPAQUE: f64 = 0.5;
const MOST_LISTED: usize = 8;

impl Problem {
    /// The slice whose `sinogram` `[angles, bins]` a parallel beam has made. It is `bins` pixels wide and high.
    ///
    /// The sinogram holds line integrals, or raw counts if the `scan` has flats. NaN values are not measured. The image
    /// lies as that of scikit-image's `iradon`, and is in attenuation for each pixel.
    pub fn tomography(sinogram: Array, scan: &Scan) -> Result<Self> {
        Ok(Self::try_tomography(sinogram, scan)?)
    }

    pub(crate) fn try_tomography(mut data: Array, scan: &Scan) -> failure::Result<Self> {
        let &[count, bins] = data.shape() else {
            return Err(failure!(Data, "a sinogram has shape (angles, bins), not {:?}", data.shape()));
        };
        let most = limits::SCAN_SIDE;
        let is_within = (1..=most).contains(&count) && (FEWEST_BINS..=most).contains(&bins);
        ensure!(
            is_within,
            Data,
            "the scan has {count} angles and {bins} bins; the limits are {most} angles, and {FEWEST_BINS} to {most} bins"
        );
        ensure!(!data.values().iter().any(|v| v.is_infinite()), Data, "the data have infinite values; make them NaN");
        ensure!(data.values().iter().any(|v| !v.is_nan()), Data, "nothing was measured: every datum is NaN");
        let digest = digest(
            [Some(&data), scan.flats.as_ref(), scan.darks.as_ref()].into_iter().flatten(),
            &(&scan.angles, scan.centre),
        );
        let (mut notes, mut warnings) = (Vec::new(), Vec::new());
        let precisions = take_logarithms(&mut data, scan, &mut warnings)?;

        let projections = Projections::new(data.values(), bins);
        let angles = angles(&scan.angles, (count, bins), &projections, &mut notes)?;
        let is_on_the_detector = scan.centre.is_none_or(|centre| (0.0..=(bins - 1) as f64).contains(&centre));
        ensure!(is_on_the_detector, Setting, "{CENTRE} is a bin from 0 to {}", bins - 1);
        let centre_of = |projections: &Projections| {
            scan.centre.unwrap_or_else(|| (100.0 * projections.centre(&angles)).round() / 100.0)
        };

        let even = vec![1.0; count * bins];
        let mut sinogram =
            Sinogram { values: data.values_mut(), precisions: precisions.as_deref().unwrap_or(&even), bins };
        let faulty = sinogram.set_aside(centre_of(&projections));
        let projections = Projections::new(sinogram.values, bins);
        warnings.extend(projections.range_warning(&angles).or_else(|| projections.truncation_warning()));
        let (centre, how) = (centre_of(&projections), if scan.centre.is_some() { "" } else { ", by its estimate" });
        let (first, last) = (angles[0], angles[count - 1]);
        notes.push(message!(
            "The scan has {count} angles from {first:.1}° to {last:.1}°, and turns about bin {centre}{how}."
        ));
        if !faulty.is_empty() {
            let listed = Vec::from_iter(faulty.iter().take(MOST_LISTED).map(usize::to_string)).join(", ");
            let more = if faulty.len() > MOST_LISTED { ", …" } else { "" };
            notes.push(message!("Bins that disagree with their neighbours are set aside: {listed}{more}."));
        }
        let mut view = vec![Step::rays(bins, centre, &angles)];
        if let Some((offsets, step)) = sinogram.level() {
            notes.push(message!(
                "The gains of the bins differ by {}%, which the model allows for.",
                two_digits(100.0 * offsets)
            ));
            view.push(step);
        }
        let findings = Findings { centre: Some(centre), angles, ..Findings::default() };
        Self::of_views(
            Views { each: vec![view], findings, coils: None, notes, warnings, digest },
            (data, precisions),
            &[bins; 2],
        )
    }
}

/// The mean of each bin over some rows.
fn mean_row(rows: &Array, bins: usize, name: &Message) -> failure::Result<Vec<f64>> {
    let shape = rows.shape();
    ensure!(
        matches!(shape, [own] | [(1..), own] if *own == bins),
        Data,
        "{name} has shape {shape:?}, but the detector has {bins} bins"
    );
    let of_bin = |bin: usize| {
        let own = rows.values()[bin..].iter().step_by(bins).filter(|value| value.is_finite());
        own.clone().map(|&value| f64::from(value)).sum::<f64>() / own.count() as f64
    };
    Ok((0..bins).map(of_bin).collect())
}

/// Turns counts into line integrals, and returns their precisions, which are the counts. Line integrals stay as they are.
fn take_logarithms(data: &mut Array, scan: &Scan, warnings: &mut Vec<Message>) -> failure::Result<Option<Vec<f32>>> {
    let bins = data.shape()[1];
    let measured = || data.values().iter().filter(|value| !value.is_nan()).map(|&value| f64::from(value));
    let flat = match &scan.flats {
        Some(flats) => mean_row(flats, bins, &message!("{FLATS}"))?,
        None => {
            ensure!(scan.darks.is_none(), Setting, "{DARKS} needs {FLATS}");
            let ([left, right], mean) =
                (rotation::ends(data.values(), bins), measured().sum::<f64>() / measured().count() as f64);
            if measured().any(|value| value < 0.0) || mean == 0.0 || left.min(right) < AS_BRIGHT * mean {
                return Ok(None);
            }
            warnings.push(message!(
                "the data are brightest at their ends, so they were taken for raw counts, and those ends for the open beam; give {FLATS} if you have them"
            ));
            vec![left.midpoint(right); bins]
        }
    };
    let dark = scan.darks.as_ref().map_or(Ok(vec![0.0; bins]), |darks| mean_row(darks, bins, &message!("{DARKS}")))?;
    let (all, mut counts) = (measured().count() as f64, Vec::new());
    for (at, value) in data.values_mut().iter_mut().enumerate() {
        let (count, open) = (f64::from(*value) - dark[at % bins], flat[at % bins] - dark[at % bins]);
        *value = if count > 0.0 && open > 0.0 { (open / count).ln() as f32 } else { f32::NAN };
        counts.push(count as f32);
    }
    let usable = data.values().iter().filter(|value| -f64::from(**value) < MOST_TRANSMISSION.ln()).count() as f64;
    ensure!(
        usable > (1.0 - MOST_OPAQUE) * all,
        Data,
        "most of the counts do not lie between {DARKS} and {FLATS}; check that those are not swapped, and that the data are raw counts"
    );
    let most = counts.iter().copied().fold(0.0, f32::max);
    Ok(Some(counts.into_iter().map(|count| count / most).collect()))
}

/// In degrees.
fn angles(
    given: &Angles,
    (count, bins): (usize, usize),
    projections: &Projections,
    notes: &mut Vec<Message>,
) -> failure::Result<Vec<f64>> {
    match given {
        Angles::Over(degrees) => {
            ensure!(
                [180.0, 360.0].contains(degrees),
                Setting,
                "{ANGLES} is 180, 360 or a list of angles, not {degrees}"
            );
            Ok(projections.angles_over(*degrees))
        }
        Angles::At(angles) => {
            let hint = if angles.len() == bins { "; the sinogram may be transposed" } else { "" };
            ensure!(
                angles.len() == count,
                Data,
                "{ANGLES} has {} angles, but the data have {count} projections{hint}",
                angles.len()
            );
            ensure!(angles.iter().all(|angle| angle.is_finite()), Data, "{ANGLES} has NaN or infinite values");
            let largest = angles.iter().fold(0.0, |most: f64, angle| most.max(angle.abs()));
            if largest == 0.0 || largest > 1.01 * TAU {
                return Ok(angles.clone());
            }
            notes.push(message!("The angles all lie within 2π, so they are taken for radians."));
            Ok(angles.iter().map(|angle| angle.to_degrees()).collect())
        }
    }
}
