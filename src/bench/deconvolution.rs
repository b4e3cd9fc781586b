//! The paper's deconvolution of a piecewise constant signal: means, intervals and ESS at each point.

use hld_gpu_chart::{Axis, Colour, Figure, GREY, Panel, Plot, Series};
use rayon::prelude::*;
use serde_json::json;

use super::ess::{self, Draws};
use super::findings::{Findings, OVERVIEW};
use super::lab::Lab;
use super::numbers::{mean, median, quantiles};
use super::samplers::colour_of;
use super::scaled::{Path, Recipe, Scaled};
use super::table::Table;
use super::walk::Length;
use crate::{Array, Boundary, Degradation, Psf, Result, Sampler, Wavelet};

const POINTS: usize = 1024;
const RECIPE: Recipe =
    Recipe { wavelet: Wavelet::Haar, levels: 9, column_factor: 0.7, lambda: 0.2, gamma: 0.1, step: 0.01 };
const BETA: f64 = 5.0;
const BLUR: f64 = 8.0;
const NOISE_VARIANCE: f64 = 0.1;
/// Where each piece of the signal ends, and its level.
const PIECES: [(f64, f32); 4] = [(-1.5, -2.0), (0.0, 0.0), (1.0, 4.0), (f64::INFINITY, -2.0)];
/// Draws are stored for one point in this many.
const STORED: usize = 16;
const COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("step", "step"),
    ("least_ess", "least ESS"),
    ("median_ess", "median ESS"),
    ("share_above_myula", "share of points with ESS above myula's"),
    ("width_at_jumps", "width at the jumps"),
    ("median_width", "median width"),
];

fn position(point: usize) -> f64 {
    -2.5 + 5.0 * point as f64 / (POINTS - 1) as f64
}

pub(super) fn run(lab: &Lab) -> Result<Findings> {
    let level = |point| PIECES[PIECES.partition_point(|piece| piece.0 <= position(point))].1;
    let truth = Array::new(&[POINTS], (0..POINTS).map(level).collect())?;
    let psf = Psf::gaussian(BLUR)?.along_a_line()?;
    let boundary = Boundary::Periodic;
    let sigma = NOISE_VARIANCE.sqrt();
    let observed =
        Degradation { psf: Some(psf.clone()), boundary, sigma, missing: 0.0, seed: lab.seed }.apply(&truth)?;
    let problem = Scaled::new(RECIPE, observed.clone(), Some(&psf))?;
    let mode = problem.mode(lab)?;

    // An independent draw takes the Langevin samplers hundreds of steps, so this thinning costs them no ESS.
    let draws = lab.pick(2000, 10_000);
    let length = Length { burn_in: draws, thin: 10, draws };
    let samplers = [Sampler::Myula, Sampler::Hld, Sampler::Gibbs];
    let mut runs = Vec::<(Path, Vec<f64>)>::new();
    let mut stored = Vec::new();
    let mut table = Table::new("samplers", "ESS and widths of the 90% intervals", COLUMNS);
    for (index, sampler) in samplers.into_iter().enumerate() {
        let path = problem.sample(&lab.part(index, samplers.len()), sampler, BETA, &mode, length)?;
        let size =
            |point| lab.check().map(|()| ess::bulk(&ess::column(&path.draws, point, POINTS).collect::<Vec<_>>(), 1));
        let sizes: Vec<f64> = (0..POINTS).into_par_iter().map(size).collect::<Result<_>>()?;
        let [least, middle] = quantiles(&mut sizes.clone(), [0.0, 0.5]);
        let above = runs.first().map(|(_, myula)| mean(sizes.iter().zip(myula).map(|(a, b)| f64::from(a > b))));
        let jumps = (1..POINTS).filter(|&point| level(point) != level(point - 1));
        let at_jumps = mean(jumps.flat_map(|point| [path.width[point - 1], path.width[point]]));
        table.push(json!([sampler, path.step, least, middle, above, at_jumps, median(path.width.iter().copied())]));

        let values = path.draws.iter().step_by(STORED).copied().collect();
        let values = Array::new(&[1, draws as usize, POINTS / STORED], values)?;
        stored.push(Draws { label: sampler.to_string(), values, ess: sizes.iter().step_by(STORED).copied().collect() });
        runs.push((path, sizes));
    }
    let details = |(path, ess): &(Path, Vec<f64>)| json!({"sampler": path.sampler, "mean": path.mean, "width": path.width, "ess": ess});
    Ok(Findings {
        settings: json!({
            "points": POINTS, "blur": BLUR, "noise_variance": NOISE_VARIANCE, "beta": BETA, "model": RECIPE,
            "length": length,
        }),
        tables: vec![table],
        details: runs.iter().map(details).collect(),
        figures: vec![(OVERVIEW, figure([truth.values(), observed.values(), &mode], &runs, length))],
        draws: stored,
        ..Findings::default()
    })
}

fn line<T: Copy + Into<f64>>(label: &str, colour: Colour, values: &[T]) -> Series {
    Series::line(label, colour, (0..).map(position).zip(values.iter().map(|&value| value.into())).collect())
}

fn figure([truth, observed, mode]: [&[f32]; 3], runs: &[(Path, Vec<f64>)], length: Length) -> Figure {
    let plot = |title: &str, y: Axis| Plot::new(title, Axis::linear("position"), y);
    let data = plot("Data and mode", Axis::linear("value"))
        .with(line("observed", [205, 208, 212], observed))
        .with(line("truth", GREY, truth))
        .with(line("mode", [0; 3], mode));
    let mut means = plot("Means", Axis::linear("value")).with(line("truth", GREY, truth));
    let mut widths = plot("90% intervals", Axis::log("width"));
    let mut sizes = plot("ESS", Axis::log("ESS"));
    for (path, ess) in runs {
        let label = path.sampler.to_string();
        let colour = colour_of(path.sampler);
        means = means.with(line(&label, colour, &path.mean));
        widths = widths.with(line(&label, colour, &path.width));
        sizes = sizes.with(line(&label, colour, ess));
    }
    let panels = [data, means, widths, sizes].map(Panel::from).into();
    let mut figure = Figure::new("Deconvolution with Haar wavelets", 2, panels);
    let Length { burn_in, thin, draws } = length;
    figure
        .notes
        .push(format!("One chain each, of {burn_in} + {} steps, of which one in {thin} is kept.", thin * draws));
    figure
}
