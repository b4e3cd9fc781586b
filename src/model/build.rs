//! Turns a problem and its settings into a model: noise, units, padding and operator.

use nalgebra::{DMatrix, DVector};

use super::geometry::{self, Axis, Padding};
use super::groups::Groups;
use super::noise_level::{self, Estimate};
use super::operator::blur::{self, Blur};
use super::operator::dense::Dense;
use super::operator::grid::{Custom, Grid};
use super::operator::wavelet::{Transform, low_pass};
use super::operator::{Operator, tile};
use super::patch::NO_LIMIT;
use super::problem::Forward;
use super::{Model, Units, fill};
use crate::error::ensure;
use crate::{Array, Boundary, Error, Loss, Prior, Problem, Psf, Result, Sampler, Settings, Wavelet, limits};

/// Data this many noise deviations from the origin leave single precision too few digits for the noise.
const MOST_DEVIATIONS: f64 = 2e6;

impl Model {
    /// The model for `chains` chains. `admit` sees the slots of a patch before anything of that size is allocated.
    pub fn new(
        problem: &Problem,
        settings: &Settings,
        chains: usize,
        admit: &dyn Fn(usize) -> Result<()>,
    ) -> Result<Self> {
        let model = match &problem.forward {
            Forward::Dense { design, groups } => Self::regression(problem, design, groups.as_deref(), settings),
            _ => Self::imaging(problem, settings, chains, admit),
        }?;
        let sampler = settings.sampler;
        ensure!(
            model.groups.is_none() || matches!(sampler, Sampler::Hld | Sampler::HldKinetic | Sampler::Gibbs),
            Setting,
            "--sampler {sampler} does not take the group prior; use hld-kinetic, hld or gibbs"
        );
        Ok(model)
    }

    fn imaging(
        problem: &Problem,
        settings: &Settings,
        chains: usize,
        admit: &dyn Fn(usize) -> Result<()>,
    ) -> Result<Self> {
        let (shape, image) = (problem.shape(), problem.observed.values());
        let channels = if shape.len() == 3 { 3 } else { 1 };
        let (height, width, psf) = flatten(shape, &problem.forward);
        check_imaging(problem, settings, channels)?;
        let (mut notes, mut warnings) = (Vec::new(), Vec::new());
        if psf.as_ref().is_some_and(Psf::sits_in_corners) {
            warnings.push(
                "the mass of the PSF sits in its corners, but its origin is taken to be its centre; if it was laid out \
                 for an FFT, move the origin first (numpy.fft.fftshift)"
                    .into(),
            );
        }

        let sigma = choose_sigma(settings, &mut notes, || noise_level::of_image(image, height, width, channels));
        let offsets = if settings.lambda.is_some() { [0.0; 3] } else { observed_means(image, channels) };
        let lipschitz = if let Forward::Custom(likelihood) = &problem.forward { likelihood.lipschitz() } else { 1.0 };
        let units = Units { unit: (sigma / lipschitz.sqrt()).log2().round().exp2(), offsets };
        check_precision(image.iter().enumerate().map(|(i, &value)| units.inward(value, i % channels)), &units)?;

        let levels = choose_levels(settings, height, width, psf.is_some())?;
        let wanted = settings.shifts.unwrap_or(if settings.lambda.is_some() { 1 } else { 16 });
        let shifts = geometry::shifts(wanted.min(chains), levels, height == 1);
        let gibbs = settings.sampler == Sampler::Gibbs;
        let needs_fft = psf.as_ref().is_some_and(|psf| gibbs || blur::prefers_fft(psf, height));
        let (boundary, wavelet) = (settings.boundary, settings.wavelet);
        let padding = |blur_reach| Padding { boundary, wavelet, levels, blur_reach, needs_fft };
        let reach = psf.as_ref().map_or((0, 0), |psf| (psf.height / 2, psf.width / 2));
        let down =
            if height == 1 { Axis::FLAT } else { Axis::new(height, shifts.iter().map(|s| s.0), padding(reach.0)) };
        let across = Axis::new(width, shifts.iter().map(|s| s.1), padding(reach.1));
        if boundary == Boundary::Periodic && (down.grid, across.grid) != (height, width) {
            warnings.push(format!(
                "the size is no multiple of 2^{levels}, so unobserved padding lies between the periodic edges; lower \
                 --levels for a model that wraps exactly"
            ));
        }

        let factorises = wavelet == Wavelet::Haar && matches!(problem.forward, Forward::Identity) && height > 1;
        let (operator, bands) = if factorises && (1..=tile::MAX_LEVELS).contains(&levels) {
            let tile = tile::Tile::new(levels);
            let bands = tile.bands.clone();
            (Operator::Tile(tile), bands)
        } else {
            let slots = channels * down.grid * across.grid;
            ensure!(slots <= 4 * limits::PIXELS, Setting, "the padded grid is too large; lower --levels");
            admit(slots)?;
            let custom = if let Forward::Custom(likelihood) = &problem.forward {
                Some(Custom { likelihood: likelihood.clone(), values: image.len(), unit: units.unit as f32, offsets })
            } else {
                None
            };
            let blur = psf.map(|psf| Blur::new(&psf, down.grid, across.grid, gibbs));
            let grid =
                Grid { transform: Transform::new(wavelet, down.grid, across.grid, levels), channels, blur, custom };
            let mut bands = vec![0; grid.plane()];
            grid.transform.bands().enumerate().for_each(|(band, slots)| bands[slots].fill(band as u8));
            (Operator::Grid(grid), bands)
        };

        let mut first_guess = Vec::new();
        if image.iter().any(|value| value.is_nan()) {
            let (widest, reach) =
                (fill::widest_hole(image, width, channels), low_pass(wavelet).len().div_ceil(4) << levels);
            if levels > 0 && 2 * widest > 3 * reach {
                warnings.push(format!(
                    "a hole is {widest} pixels wide, but the widest wavelet reaches only about {reach}, so its middle is filled \
                     from the prior alone; raise --levels from {levels}"
                ));
            }
            first_guess = image.to_vec();
        }
        if settings.loss == Loss::Huber {
            // Started from the outliers, the fit would widen the prior until it explained them.
            first_guess = fill::without_outliers(image, width, channels, (5.0 * sigma) as f32);
        }
        fill::fill_holes(&mut first_guess, height, width, channels);
        let mut model = Self {
            observed: problem.observed.clone(),
            shape: shape.to_vec(),
            axes: [down, across],
            channels,
            levels,
            shifts,
            groups: (settings.prior == Prior::Group).then(|| Groups::of_channels(operator.plane())),
            operator,
            bands: Vec::new(),
            units,
            sigma,
            beta: (units.unit / sigma).powi(2),
            limit: residual_limit(settings, sigma / units.unit),
            first_guess,
            notes,
            warnings,
        };
        let per_channel = model.bands_per_channel();
        model.bands =
            (0..channels).flat_map(|c| bands.iter().map(move |band| band + (c * per_channel) as u8)).collect();
        Ok(model)
    }

    fn regression(problem: &Problem, design: &Array, labels: Option<&[usize]>, settings: &Settings) -> Result<Self> {
        let (rows, predictors, loss) = (design.shape()[0], design.shape()[1], settings.loss);
        ensure!(
            labels.is_some() || settings.prior == Prior::L1,
            Setting,
            "--prior group needs --groups for a regression"
        );
        let matrix = DMatrix::from_row_iterator(rows, predictors, design.values().iter().map(|&v| f64::from(v)));
        ensure!(matrix.amax() > 0.0, Data, "the design is all zeros");
        let response = DVector::from_iterator(rows, problem.observed.values().iter().map(|&v| f64::from(v)));
        let (mut notes, mut warnings) = (Vec::new(), Vec::new());

        let (sigma, response_unit) = if loss == Loss::Logistic {
            if let Some(row) = response.iter().position(|&y| y != 0.0 && y != 1.0) {
                let (row, value) = (row + 1, response[row]);
                return Err(Error::Data(format!(
                    "--loss logistic needs a response of 0 or 1, but row {row} has {value}"
                )));
            }
            (settings.sigma.or(settings.beta.map(|beta| beta.powf(-0.5))).unwrap_or(1.0), 1.0)
        } else {
            let estimate = || noise_level::of_regression(&matrix, &response, loss, settings.huber_delta);
            let sigma = choose_sigma(settings, &mut notes, estimate);
            let has_intercept =
                matrix.column_iter().any(|column| column[0] != 0.0 && column.iter().all(|v| *v == column[0]));
            if !has_intercept && response.mean().abs() > 2.0 * response.variance().sqrt() {
                warnings
                    .push("the response is far from centred and no intercept is fitted; add a column of ones".into());
            }
            (sigma, sigma.log2().round().exp2())
        };
        let units = Units { unit: response_unit, offsets: [0.0; 3] };
        check_precision(response.iter().map(|y| (y / response_unit) as f32), &units)?;
        let largest = matrix.amax();
        ensure!(
            (1e-12..1e12).contains(&largest),
            Data,
            "the design's largest value is {largest:e}; rescale its columns"
        );

        let limit = residual_limit(settings, sigma / response_unit);
        let dense = Dense::new(matrix, response / response_unit, loss, limit, settings.sampler == Sampler::Gibbs)?;
        Ok(Self {
            observed: problem.observed.clone(),
            shape: vec![predictors],
            axes: [Axis::FLAT, Axis { len: predictors, grid: predictors }],
            channels: 1,
            levels: 0,
            shifts: vec![(0, 0)],
            groups: labels.map(|labels| Groups::of_labels(labels, dense.plane())),
            bands: vec![0; dense.plane()],
            operator: Operator::Dense(dense),
            units,
            sigma,
            beta: (response_unit / sigma).powi(2),
            limit,
            first_guess: vec![0.0; predictors],
            notes,
            warnings,
        })
    }
}

/// The height, width and blur. An image of one row or one column is a signal, blurred by the PSF's marginal.
fn flatten(shape: &[usize], forward: &Forward) -> (usize, usize, Option<Psf>) {
    let psf = if let Forward::Blur(psf) = forward { Some(psf) } else { None };
    match *shape {
        [len] | [1, len, ..] => (1, len, psf.map(|psf| psf.marginal(false))),
        [len, 1, ..] => (1, len, psf.map(|psf| psf.marginal(true))),
        _ => (shape[0], shape[1], psf.cloned()),
    }
}

fn check_imaging(problem: &Problem, settings: &Settings, channels: usize) -> Result<()> {
    ensure!(settings.loss != Loss::Logistic, Setting, "--loss logistic is for regress");
    ensure!(
        settings.prior == Prior::L1 || channels == 3,
        Setting,
        "--prior group joins colour channels, but the image is grey"
    );
    if let Forward::Custom(_) = problem.forward {
        ensure!(settings.beta.or(settings.sigma).is_some(), Setting, "a custom likelihood needs beta or sigma");
        ensure!(settings.loss == Loss::Squared, Setting, "a custom likelihood brings its own loss");
        ensure!(
            settings.sampler != Sampler::Gibbs,
            Setting,
            "gibbs cannot sample a custom likelihood; use hld-kinetic"
        );
    }
    Ok(())
}

fn check_precision(values: impl Iterator<Item = f32>, units: &Units) -> Result<()> {
    ensure!((1e-36..1e36).contains(&units.unit), Setting, "--beta or --sigma is beyond the range of single precision");
    let largest = f64::from(values.fold(0.0, |most: f32, value| most.max(value.abs())));
    ensure!(
        largest <= MOST_DEVIATIONS,
        Setting,
        "the data reach {largest:.1e} times the noise, which single precision cannot resolve; lower --beta or raise --sigma"
    );
    Ok(())
}

fn choose_sigma(settings: &Settings, notes: &mut Vec<String>, estimate: impl FnOnce() -> Estimate) -> f64 {
    settings.sigma.or(settings.beta.map(|beta| beta.powf(-0.5))).unwrap_or_else(|| {
        let Estimate { sigma, at_floor } = estimate();
        let how = if at_floor { "the data look clean, so the noise is set to its floor" } else { "estimated noise" };
        notes.push(format!("{how}: sigma {sigma:.3e}, beta {:.3e}; --sigma or --beta overrides it", sigma.powi(-2)));
        sigma
    })
}

fn residual_limit(settings: &Settings, sigma: f64) -> f32 {
    if settings.loss == Loss::Huber { ((settings.huber_delta * sigma) as f32).clamp(1e-20, NO_LIMIT) } else { NO_LIMIT }
}

fn observed_means(image: &[f32], channels: usize) -> [f32; 3] {
    std::array::from_fn(|channel| {
        let observed = image.iter().skip(channel % channels).step_by(channels).filter(|value| !value.is_nan());
        let (sum, count) = observed.fold((0.0, 0u64), |(sum, count), &value| (sum + f64::from(value), count + 1));
        (sum / count.max(1) as f64) as f32
    })
}

fn choose_levels(settings: &Settings, height: usize, width: usize, blurred: bool) -> Result<u32> {
    let most = height.max(width).next_power_of_two().ilog2();
    if let Some(levels) = settings.levels {
        let most = most.max(tile::MAX_LEVELS);
        ensure!(
            levels <= most,
            Setting,
            "--levels {levels} is too many for {height}×{width} pixels; the most is {most}"
        );
        return Ok(levels);
    }
    // Padding grows with the levels wherever the image does not fall apart into tiles.
    let levels = match (height, settings.wavelet) {
        (1, _) => most.saturating_sub(3).clamp(3, 8),
        (_, Wavelet::Haar) if !blurred => 5,
        _ => 4,
    };
    let dividing = if height == 1 { width.trailing_zeros() } else { (height | width).trailing_zeros() };
    Ok(levels.min(most).min(if settings.boundary == Boundary::Periodic && dividing > 0 { dividing } else { u32::MAX }))
}
