//! The kinds of views by the kernels that they take, and a small problem of each with random numbers.

use std::fmt;

use crate::api::failure::Result;
use crate::api::views::{Kind, Step, Views};
use crate::numerics::linalg::normals;
use crate::{Array, Problem};

const ANGLES: [f64; 7] = [0.0, 21.0, 45.0, 90.0, 118.0, 163.0, 250.0];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Chain {
    /// Of a complex image with these sides, for which its FFT is compiled.
    Coils([usize; 2]),
    Frames,
    Rays,
}

impl Chain {
    pub fn of(views: &Views) -> Self {
        let of_step = |step: &Step| match step.kind {
            Kind::Fourier { sides } => Some(Self::Coils(sides)),
            Kind::Rays(_) => Some(Self::Rays),
            Kind::Modulate | Kind::Filter(_) | Kind::Level { .. } => None,
        };
        views.steps().find_map(of_step).unwrap_or(Self::Frames)
    }

    /// It has two views, uneven weights, and data that were not measured. Coils have their own `shape`.
    pub fn problem(self, shape: &[usize]) -> Result<Problem> {
        let shape = match self {
            Self::Coils([height, width]) => vec![2 * height, width],
            Self::Frames => shape.to_vec(),
            Self::Rays => vec![shape[0].min(shape[1]); 2],
        };
        let random =
            |len: usize, size: f32, seed: u64| Vec::from_iter(normals(len, seed).into_iter().map(|own| size * own));
        let (from @ [height, width], channels) = ([shape[0], shape[1]], shape.get(2).copied().unwrap_or(1));
        let view = |seed: u64| match self {
            Self::Coils(sides) => vec![
                Step { kind: Kind::Modulate, table: random(height * width, 0.5, seed) },
                Step {
                    kind: Kind::Fourier { sides },
                    table: (0..sides[0]).map(|row| f32::from(row % 3 != 1)).collect(),
                },
            ],
            Self::Frames => vec![
                Step::filter(from, ([2, 3], random(6, 0.4, seed)), [1, 1], [-1, 0]),
                Step::filter(from, ([3, 4], random(12, 0.3, seed + 2)), [seed as usize, 2], [1, -3]),
            ],
            Self::Rays => vec![
                Step::rays(width, 0.4 * width as f64 + seed as f64, &ANGLES),
                Step { kind: Kind::Level { bins: width }, table: random(ANGLES.len() * width, 0.1, seed) },
            ],
        };
        let views = Views { each: vec![view(1), view(2)], ..Views::default() };
        let rows = channels * views.rows().sum::<usize>();
        let mut data = normals(rows, 5);
        data.iter_mut().step_by(7).for_each(|datum| *datum = f32::NAN);
        let precisions = (0..rows).map(|row| 1.0 + (row % 5) as f32).collect();
        Problem::of_views(views, (Array::new(&[rows], data)?, Some(precisions)), &shape)
    }
}

impl fmt::Display for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Coils([height, width]) => write!(f, "{height}×{width} coils"),
            Self::Frames => f.write_str("frames"),
            Self::Rays => f.write_str("rays"),
        }
    }
}
