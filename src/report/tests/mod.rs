//! Results made by hand, whose every value is known, for the tests of the pictures and the page.

mod browser;
mod figures;
mod pictures;

use std::sync::Arc;

use image::RgbImage;
use tempfile::TempDir;

use super::{Context, write_all};
use crate::{Array, Posterior, Summary, Task, Trace};

const MARKUP: &str = "</script></title></pre><img src=x onerror=injected()>\"'&amp;{{ 7 * 7 }}<!--漢.png";

fn array(shape: &[usize], value: impl Fn(usize) -> f32) -> Array {
    Array::new(shape, (0..shape.iter().product()).map(value).collect()).unwrap()
}

/// A result whose interval reaches `reach` below the mean and twice that above, and whose data equal the mean.
fn posterior(shape: &[usize], mean: impl Fn(usize) -> f32, reach: impl Fn(usize) -> f32) -> Posterior {
    let (low, high) = (array(shape, |at| mean(at) - reach(at)), array(shape, |at| mean(at) + 2.0 * reach(at)));
    let chains = vec![vec![mean(0) - reach(0), mean(0)], vec![mean(0), mean(0) + reach(0)]];
    Posterior {
        noise: None,
        residual: None,
        prior: None,
        mean: array(shape, &mean),
        std: array(shape, &reach),
        quantiles: vec![(0.05, low), (0.95, high)],
        mode: array(shape, |at| mean(at) - reach(at) / 2.0),
        ess: array(shape, |at| 300.0 + (at % 500) as f32),
        rhat: array(shape, |_| 1.01),
        observed: Arc::new(array(shape, &mean)),
        draws: None,
        regions: Vec::new(),
        contrasts: Vec::new(),
        sources: Vec::new(),
        psf: None,
        complex: None,
        coils: None,
        set_aside: Vec::new(),
        traces: vec![Trace { label: "slowest".into(), position: vec![0; shape.len()], chains }],
        summary: Summary { converged: true, beta: 100.0, shifts: 1, ..Summary::default() },
    }
}

fn regression(mean: &[f32]) -> Posterior {
    let mut result = posterior(&[mean.len()], |at| mean[at], |_| 0.25);
    result.observed = Arc::new(array(&[mean.len() + 7], |at| at as f32));
    result.summary.task = Task::Regress;
    result
}

fn punch_holes(result: &mut Posterior, is_hole: impl Fn(usize) -> bool) {
    let values = Arc::make_mut(&mut result.observed).values_mut().iter_mut();
    values.enumerate().filter(|(at, _)| is_hole(*at)).for_each(|(_, value)| *value = f32::NAN);
}

fn written(result: &Posterior, context: &Context) -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    write_all(result, context, None, dir.path()).unwrap();
    dir
}

/// The columns and rows of the pixels of one colour within a frame.
fn places_of(colour: [u8; 3], image: &RgbImage, [left, top, width, height]: [i32; 4]) -> Vec<(i32, i32)> {
    let places = (0..height).flat_map(|y| (0..width).map(move |x| (x, y)));
    places.filter(|(x, y)| image[((left + x) as u32, (top + y) as u32)].0 == colour).collect()
}
