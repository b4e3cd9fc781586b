//! The steps of a view, each entry by its formula.

use std::f64::consts::TAU;

use crate::api::views::{Filter, Kind, Rays, Step, View};

fn entry(step: &Step, row: usize, column: usize) -> f64 {
    let number = |at: usize| f64::from(step.table[at]);
    let of_product = |[re, im]: [f64; 2], part: usize| [[re, -im], [im, re]][row % 2][part];
    match step.kind {
        Kind::Modulate => {
            let pixels = step.table.len() / 2;
            f64::from(u8::from(column % pixels == row / 2))
                * of_product([number(row / 2 * 2), number(row / 2 * 2 + 1)], column / pixels)
        }
        Kind::Fourier { sides: [height, width] } => {
            let ([down, across], [y, x]) =
                ([row / 2 / width, row / 2 % width], [column / 2 / width, column / 2 % width]);
            let angle = -TAU * ((down * y) as f64 / height as f64 + (across * x) as f64 / width as f64);
            number(down) * of_product([angle.cos(), angle.sin()], column % 2) / ((height * width) as f64).sqrt()
        }
        Kind::Filter(Filter { from, taps, stride, origin }) => {
            let (out, read) =
                ([row / (from[1] / stride[1]), row % (from[1] / stride[1])], [column / from[1], column % from[1]]);
            let [down, across] =
                [0, 1].map(|axis| (read[axis] as i32 - (stride[axis] * out[axis]) as i32 - origin[axis]) as usize);
            if down < taps[0] && across < taps[1] { number(down * taps[1] + across) } else { 0.0 }
        }
        Kind::Rays(Rays { side, centre }) => {
            let ([cos, sin], [y, x]) = (
                [0, 1].map(|part| number(row / side * 2 + part)),
                [column / side, column % side].map(|at| at as f64 - (side / 2) as f64),
            );
            let most = cos.abs().max(sin.abs());
            (1.0 - (f64::from(centre) + x * cos - y * sin - (row % side) as f64).abs() / most).max(0.0) / most
        }
        Kind::Level { bins } => {
            f64::from(u8::from(row == column)) - if row % bins == column % bins { number(column) } else { 0.0 }
        }
    }
}

/// The matrix of a view.
pub fn rows_of(view: &View) -> Vec<Vec<f64>> {
    let pixels = view[0].lengths()[0];
    let identity =
        (0..pixels).map(|row| (0..pixels).map(|column| f64::from(u8::from(row == column))).collect()).collect();
    view.iter().fold(identity, |before: Vec<Vec<f64>>, step| {
        let of_row = |row: usize| {
            let mut sum = vec![0.0; pixels];
            (0..).zip(&before).for_each(|(column, own)| {
                crate::numerics::linalg::add_multiple(&mut sum, entry(step, row, column), own)
            });
            sum
        };
        (0..step.lengths()[1]).map(of_row).collect()
    })
}
