//! The paper's inpainting: where the uncertainty lies as `beta` grows.

use hld_gpu_chart::{ColourBar, Figure, HeatMap, PALETTE, Panel, Scale};
use rayon::prelude::*;
use serde_json::json;

use super::ess;
use super::findings::{Findings, MEANS, OVERVIEW};
use super::lab::Lab;
use super::numbers::{median, quantiles};
use super::samplers::has_step;
use super::scaled::{Path, Recipe, Scaled};
use super::scene::{self, ImageOptions};
use super::table::Table;
use super::walk::Length;
use crate::api::failure::ensure;
use crate::{Degradation, Result, Sampler, Wavelet};

const RECIPE: Recipe =
    Recipe { wavelet: Wavelet::Db4, levels: 6, column_factor: 0.6, lambda: 0.001, gamma: 1.0, step: 0.01 };
const BETAS: [f64; 3] = [5.0, 100.0, 500.0];
const SAMPLERS: [Sampler; 3] = [Sampler::Hld, Sampler::Myula, Sampler::Gibbs];
const NOISE: f64 = 0.1;
/// Uniform noise, blurred by 2 pixels, is under 0.48 at this share of the pixels.
const MISSING: f64 = 0.31;
/// The steepest pixels of the true image are its edges, and those below the median slope are flat.
const EDGE_SHARE: f64 = 0.1;
/// The ESS is estimated at one pixel in this many.
const ESS_STRIDE: usize = 61;
const PANEL_SIDE: u32 = 512;
const COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("beta", "beta"),
    ("step", "step"),
    ("width", "width, flat and observed"),
    ("holes_ratio", "flat holes / that"),
    ("edges_ratio", "observed edges / that"),
    ("least_ess", "least ESS"),
    ("median_ess", "median ESS"),
];

pub(super) fn run(lab: &Lab, options: &ImageOptions) -> Result<Findings> {
    let side = options.size.unwrap_or(lab.pick(128, 512));
    ensure!(
        side <= 512 && side.is_multiple_of(1 << RECIPE.levels),
        Setting,
        "--size must be a multiple of 64 up to 512 for inpaint, not {side}"
    );
    let recipe = Recipe { lambda: options.lambda.unwrap_or(RECIPE.lambda), ..RECIPE };
    let truth = scene::crop(&scene::camera()?, side)?;
    let observed =
        Degradation { sigma: NOISE, missing: MISSING, seed: lab.seed, ..Default::default() }.apply(&truth)?;
    let problem = Scaled::new(recipe, observed.clone(), None)?;
    let mode = problem.mode(lab)?;
    let langevin =
        lab.pick(Length { burn_in: 2500, thin: 10, draws: 150 }, Length { burn_in: 10_000, thin: 20, draws: 300 });
    let gibbs = Length { burn_in: 1000, thin: 10, ..langevin };

    let slopes = slopes(truth.values(), side);
    let [flat, steep] = quantiles(&mut slopes.clone(), [0.5, 1.0 - EDGE_SHARE]);
    let mut table = Table::new("samplers", "Median widths of the 90% intervals, by kind of pixel", COLUMNS);
    let grey = || ColourBar::grey("value", Scale::linear(0.0, 1.0), PALETTE[3]);
    let picture = |title: &str, values: &[f32], bar: ColourBar| {
        HeatMap::new(title, bar.paint(values, side), (PANEL_SIDE, PANEL_SIDE), bar)
    };
    let mut means: Vec<Panel> = vec![
        picture("Truth", truth.values(), grey()).into(),
        picture("Observed", observed.values(), grey()).with_missing("hole").into(),
        picture("Mode", &mode, grey()).into(),
    ];
    let mut widths = Vec::new();
    for (index, beta) in BETAS.into_iter().enumerate() {
        let lab = lab.part(index, BETAS.len());
        let sample = |(index, sampler): (usize, Sampler)| {
            let length = if has_step(sampler) { langevin } else { gibbs };
            let path = problem.sample(&lab.part(index, SAMPLERS.len()), sampler, beta, &mode, length)?;
            let size = |pixel| ess::bulk(&ess::column(&path.draws, pixel, mode.len()).collect::<Vec<_>>(), 1);
            let sizes = quantiles(&mut (0..mode.len()).step_by(ESS_STRIDE).map(size).collect::<Vec<_>>(), [0.0, 0.5]);
            Ok((Path { draws: Vec::new(), ..path }, sizes))
        };
        for (path, [least, middle]) in SAMPLERS.into_par_iter().enumerate().map(sample).collect::<Result<Vec<_>>>()? {
            let width = |in_hole: bool, slope: std::ops::Range<f64>| {
                let is_alike = |&i: &usize| observed.values()[i].is_nan() == in_hole && slope.contains(&slopes[i]);
                median((0..mode.len()).filter(is_alike).map(|i| path.width[i]))
            };
            let (plain, holes, edges) =
                (width(false, 0.0..flat), width(true, 0.0..flat), width(false, steep..f64::MAX));
            table.push(json!([path.sampler, beta, path.step, plain, holes / plain, edges / plain, least, middle]));

            let title = format!("{}, beta {beta}", path.sampler);
            let single = |values: &[f64]| values.iter().map(|&value| value as f32).collect::<Vec<_>>();
            let [least, most] = quantiles(&mut path.width.clone(), [0.005, 0.995]);
            let bar = ColourBar::new("width, on a log scale", Scale::log(least, most), colorous::VIRIDIS);
            means.push(picture(&title, &single(&path.mean), grey()).into());
            widths.push(picture(&title, &single(&path.width), bar).into());
        }
    }
    let mut widths = Figure::new(
        &format!("Inpainting at lambda {}: widths of the 90% intervals", recipe.lambda),
        SAMPLERS.len(),
        widths,
    );
    widths.notes.push("Each panel has its own colour scale. gibbs has no bias and mixes fastest.".into());
    Ok(Findings {
        settings: json!({
            "side": side, "noise": NOISE, "missing": MISSING, "betas": BETAS, "model": recipe, "langevin": langevin,
            "gibbs": gibbs,
        }),
        tables: vec![table],
        figures: vec![(OVERVIEW, widths), (MEANS, Figure::new("Inpainting: means", SAMPLERS.len(), means))],
        ..Findings::default()
    })
}

/// The length of the gradient of a square image, by central differences.
fn slopes(image: &[f32], side: usize) -> Vec<f64> {
    let at = |y: usize, x: usize| f64::from(image[y.min(side - 1) * side + x.min(side - 1)]);
    let slope = |y: usize, x: usize| {
        (at(y + 1, x) - at(y.saturating_sub(1), x)).hypot(at(y, x + 1) - at(y, x.saturating_sub(1)))
    };
    (0..image.len()).map(|pixel| slope(pixel / side, pixel % side)).collect()
}
