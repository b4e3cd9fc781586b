//! Measures noise whose level changes from place to place, whatever the signal.
//!
//! White noise is as rough over two pixels as over one, and texture is rougher. So only cells that are white count.

use super::picture::{Picture, Values};
use crate::model::fill;
use crate::model::noise::curve::Curve;
use crate::model::noise::level::{NORMAL_MEDIAN, median};
use crate::model::space::Space;

/// The least side of a cell, whose level is then good to an eighth, and the most cells along a side.
const CELL: usize = 16;
const MOST_CELLS: usize = 32;
const LEAST_CELLS: usize = 12;
/// A cell is white if its roughness over two pixels is within this factor of that over one. So many must be.
const WHITE: f64 = 1.35;
const LEAST_WHITE: f64 = 0.75;
/// The same for the median of the loudest quarter, which texture would be among.
const WHITE_TOGETHER: f64 = 1.12;
/// From the first decile of the levels to the last. Even noise gives 1.15.
const LEAST_SPREAD: f64 = 1.6;

struct Cell {
    /// The deviation, and that over the one that the noise's curve gives.
    level: f64,
    over_curve: f64,
    coarse_over_fine: f64,
}

/// The deviation of each value, if neither one level nor the `curves` will do.
pub(crate) fn deviations(image: &[f32], space: &Space, curves: Option<&[Curve]>, full_scale: f64) -> Option<Vec<f32>> {
    let (picture, values) = (Picture::new(image, space), Values::of(image, full_scale)?);
    let [rows, columns] = [picture.height, picture.width].map(|side| (side / CELL).min(MOST_CELLS));
    if space.is_volume() || rows * columns < LEAST_CELLS {
        return None;
    }
    let span =
        |cell: usize, cells: usize, side: usize| (cell * side / cells) as isize..((cell + 1) * side / cells) as isize;
    let measure = |at: usize| {
        cell(
            &picture,
            &values,
            [span(at / columns, rows, picture.height), span(at % columns, columns, picture.width)],
            curves,
        )
    };
    let is_white = |cell: &Cell| cell.coarse_over_fine.ln().abs() < WHITE.ln();
    let cells: Vec<Option<Cell>> = (0..rows * columns).map(measure).collect();
    let mut measured: Vec<&Cell> = cells.iter().flatten().collect();
    measured.sort_by(|a, b| b.level.total_cmp(&a.level));
    let loudest = median(measured[..measured.len() / 4].iter().map(|cell| cell.coarse_over_fine).collect());
    let white = measured.iter().filter(|cell| is_white(cell)).count();
    if white < LEAST_CELLS || (white as f64) < LEAST_WHITE * cells.len() as f64 || loudest > WHITE_TOGETHER {
        return None;
    }

    let grid = Space::of_image(&[rows, columns]);
    let map = |of: fn(&Cell) -> f64| {
        let of_cell =
            |cell: &Option<Cell>| cell.as_ref().filter(|cell| is_white(cell)).map_or(f32::NAN, |cell| of(cell) as f32);
        let mut map: Vec<f32> = cells.iter().map(of_cell).collect();
        fill::fill_holes(&mut map, &grid);
        let around = |at: usize, side: usize| [at.saturating_sub(1), at, (at + 1).min(side - 1)];
        let near = |at: usize| {
            around(at / columns, rows).map(|y| around(at % columns, columns).map(|x| f64::from(map[y * columns + x])))
        };
        (0..map.len()).map(|at| median(near(at).as_flattened().to_vec())).collect::<Vec<f64>>()
    };
    let spreads = |mut map: Vec<f64>| {
        map.sort_by(f64::total_cmp);
        map[map.len() - 1 - map.len() / 10] > LEAST_SPREAD * map[map.len() / 10]
    };
    let levels = map(|cell| cell.level);
    (spreads(levels.clone()) && spreads(map(|cell| cell.over_curve)))
        .then(|| enlarged(&levels, [rows, columns], &picture))
}

/// `None` if most of it is missing or clipped, or if it shows only rounding.
fn cell(
    picture: &Picture,
    values: &Values,
    [rows, columns]: [std::ops::Range<isize>; 2],
    curves: Option<&[Curve]>,
) -> Option<Cell> {
    // Green, in a colour image.
    let channel = picture.channels / 2;
    let at = |y: isize, x: isize| {
        Some(picture.at(y, x, channel)).filter(|own| values.low < *own && *own < values.high).unwrap_or(f64::NAN)
    };
    let step = rows.len().div_ceil(2 * CELL);
    let places: Vec<_> = rows.step_by(step).flat_map(|y| columns.clone().step_by(step).map(move |x| (y, x))).collect();
    let middle = |of: &dyn Fn(isize, isize) -> f64| {
        let known: Vec<f64> = places.iter().map(|&(y, x)| of(y, x)).filter(|own| !own.is_nan()).collect();
        (2 * known.len() > places.len()).then(|| median(known))
    };
    let roughness = |far: isize| {
        let across = |y, x| at(y, x - far) - 2.0 * at(y, x) + at(y, x + far);
        middle(&|y, x| (across(y - far, x) - 2.0 * across(y, x) + across(y + far, x)).abs() / 6.0 / NORMAL_MEDIAN)
    };
    let (level, signal) = (roughness(1).filter(|level| *level > values.rounding())?, middle(&at)?);
    let of_curve = curves.map_or(1.0, |curves| curves[channel].at(signal).sqrt());
    Some(Cell { level, over_curve: level / of_curve, coarse_over_fine: roughness(2)? / level })
}

/// Bilinear in the logarithm, between the middles of the cells and on to the edges.
fn enlarged(levels: &[f64], [rows, columns]: [usize; 2], picture: &Picture) -> Vec<f32> {
    let taps = |at: isize, side: usize, cells: usize| {
        let place = (at as f64 + 0.5) * cells as f64 / side as f64 - 0.5;
        let first = (place as usize).min(cells.saturating_sub(2));
        [(first, 1.0 + first as f64 - place), ((first + 1).min(cells - 1), place - first as f64)]
    };
    let logarithms: Vec<f64> = levels.iter().map(|level| level.ln()).collect();
    let level = |index: usize| {
        let (y, x) = picture.place(index / picture.channels);
        let along = |row: usize| {
            taps(x, picture.width, columns)
                .iter()
                .map(|(column, share)| share * logarithms[row * columns + column])
                .sum::<f64>()
        };
        taps(y, picture.height, rows).iter().map(|&(row, share)| share * along(row)).sum::<f64>().exp() as f32
    };
    (0..picture.values.len()).map(level).collect()
}
