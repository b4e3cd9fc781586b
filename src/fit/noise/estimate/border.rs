//! Finds constant areas at the edge, such as registration leaves.

use super::picture::{Picture, Values};
use crate::model::noise::level::median;

/// A border holds at least so many pixels in a row along the edge.
const LEAST_RUN: isize = 8;
/// More than this share of the image is a background. A rotation by 45° leaves half.
const MOST_SHARE: f64 = 0.6;
/// A jump at the frontier is so many times the difference between neighbours beyond it. Clipping gives at most 1.5.
const LEAST_JUMP: f64 = 2.2;
/// Beside the zeros of photon counts lie values of a few steps.
const LEAST_JUMP_IN_STEPS: f64 = 3.5;
/// The image is read at these distances from the frontier. The first pixel may be a blend of both sides.
const DEPTHS: [isize; 4] = [2, 3, 4, 5];
/// So small a share of the frontier may be soft or dented.
const FEW: f64 = 0.05;
const DENT_WIDTH: isize = 16;
const DIRECTIONS: [(isize, isize); 8] = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)];

/// The sorted indices of the values. Whether the rest of the image is noisy is for the caller to judge.
pub(super) fn find(picture: &Picture, values: &Values) -> Vec<u32> {
    let pixels = picture.height * picture.width;
    let mut seen = vec![false; pixels];
    let mut border = Vec::new();
    for seed in seeds(picture) {
        if !seen[seed] {
            let area = flood(picture, seed, &mut seen);
            if is_border(picture, values, &area) {
                border.extend(area);
            }
        }
    }
    if 2 * border.len() < picture.height.min(picture.width) || border.len() as f64 > MOST_SHARE * pixels as f64 {
        return Vec::new();
    }
    border.sort_unstable();
    let channels = picture.channels as u32;
    border.into_iter().flat_map(|pixel| pixel * channels..(pixel + 1) * channels).collect()
}

/// The pixels at which a constant run along an edge starts.
fn seeds(picture: &Picture) -> Vec<usize> {
    let (height, width) = (picture.height as isize, picture.width as isize);
    let starts: Vec<_> = if height == 1 {
        vec![(0, 0, (0, 1)), (0, width - 1, (0, -1))]
    } else {
        let along_rows = (0..width).flat_map(|x| [(0, x, (0, 1)), (height - 1, x, (0, 1))]);
        along_rows.chain((0..height).flat_map(|y| [(y, 0, (1, 0)), (y, width - 1, (1, 0))])).collect()
    };
    let seed = |(y, x, (down, right)): (isize, isize, (isize, isize))| {
        let first = picture.locate(y, x)?;
        let is_alike = |pixel| picture.pixel(pixel) == picture.pixel(first);
        (1..LEAST_RUN).all(|k| picture.locate(y + k * down, x + k * right).is_some_and(is_alike)).then_some(first)
    };
    starts.into_iter().filter_map(seed).collect()
}

/// The connected pixels that equal the seed.
fn flood(picture: &Picture, seed: usize, seen: &mut [bool]) -> Vec<u32> {
    let mut area = vec![seed as u32];
    seen[seed] = true;
    let mut done = 0;
    while let Some(&pixel) = area.get(done) {
        let (y, x) = picture.place(pixel as usize);
        for next in DIRECTIONS.iter().filter_map(|(down, right)| picture.locate(y + down, x + right)) {
            if !seen[next] && picture.pixel(next) == picture.pixel(seed) {
                seen[next] = true;
                area.push(next as u32);
            }
        }
        done += 1;
    }
    area
}

fn is_border(picture: &Picture, values: &Values, area: &[u32]) -> bool {
    let fill = picture.pixel(area[0] as usize);
    let (mut jumps, mut differences) = (Vec::new(), Vec::new());
    for &pixel in area {
        let (y, x) = picture.place(pixel as usize);
        for &(down, right) in &DIRECTIONS[..4] {
            if picture.locate(y + down, x + right).is_none_or(|next| picture.pixel(next) == fill) {
                continue;
            }
            let beyond = |channel| DEPTHS.map(|depth| picture.at(y + depth * down, x + depth * right, channel));
            let jump = |channel: usize| (beyond(channel)[0] - f64::from(fill[channel])).abs();
            let channel = (0..picture.channels).max_by(|&a, &b| jump(a).total_cmp(&jump(b))).unwrap_or(0);
            jumps.push(jump(channel));
            differences.extend(beyond(channel).windows(2).map(|pair| (pair[1] - pair[0]).abs()));
        }
    }
    jumps.retain(|jump| !jump.is_nan());
    differences.retain(|difference| !difference.is_nan());
    let difference = median(differences);
    let soft = jumps.iter().filter(|&&jump| jump <= difference).count() as f64 / jumps.len() as f64;
    let jump = median(jumps);
    let holds = |extreme: f64| fill.iter().any(|&value| f64::from(value) == extreme);
    let is_jump = jump > (LEAST_JUMP * difference).max(LEAST_JUMP_IN_STEPS * values.step);
    if difference == 0.0 {
        false
    } else if holds(values.high) {
        // A burnt-out sky meets the skyline in a jump too.
        is_jump && dents(picture, area) < FEW
    } else if holds(values.low) {
        // So does a black coat, but somewhere it fades into shadow.
        is_jump && (soft < FEW || dents(picture, area) < FEW)
    } else {
        // Nothing clips in the middle of the range, so the jump of the noise from none to some is enough.
        is_jump || difference.min(jump) > 1.5 * values.step
    }
}

/// The share of the frontier that has the rest of the image on two opposite sides. A convex rest leaves none.
fn dents(picture: &Picture, area: &[u32]) -> f64 {
    let fill = picture.pixel(area[0] as usize);
    let is_rest = |y, x| picture.locate(y, x).is_some_and(|pixel| picture.pixel(pixel) != fill);
    let (mut frontier, mut dents) = (0, 0);
    for &pixel in area {
        let (y, x) = picture.place(pixel as usize);
        if DIRECTIONS[..4].iter().any(|(down, right)| is_rest(y + down, x + right)) {
            let meets_rest = |down: isize, right: isize| (1..=DENT_WIDTH).any(|k| is_rest(y + k * down, x + k * right));
            frontier += 1;
            dents += usize::from(
                DIRECTIONS.iter().any(|&(down, right)| meets_rest(down, right) && meets_rest(-down, -right)),
            );
        }
    }
    dents as f64 / f64::from(frontier)
}
