//! The warning about a misfit: what was found, and what to try, given what the user has set.

use super::assumptions::{Assumptions, Source};
use super::misfit::{Covariate, Misfit};
use crate::NoiseModel;
use crate::api::message::{Flag, Message, flag, message};
use crate::model::noise::level::ROUNDING_NOISE;

/// A sigma looks like counts if it is within this factor of the noise in counts.
const NEAR: f64 = 10.0;

pub(super) fn warning(misfit: Misfit, assumptions: &Assumptions) -> Message {
    let may_be_early = match misfit {
        Misfit::Structure { .. } | Misfit::Outliers { .. } => !assumptions.has_converged,
        _ => false,
    };
    let caveat = if may_be_early { " (chains that have not converged can leave this too)" } else { "" };
    message!("the model does not fit: {}{caveat}; {}", finding(misfit, assumptions), cure(misfit, assumptions))
}

fn finding(misfit: Misfit, assumptions: &Assumptions) -> String {
    let percent = |share: f64| format!("{}%", figure(100.0 * share));
    let name = |along: Covariate| match along {
        Covariate::Prediction => "the prediction".to_owned(),
        Covariate::Column(column) => format!("predictor {}", column + 1),
    };
    match misfit {
        Misfit::Level { ratio: 0.0 } => "the data show no noise".into(),
        Misfit::Level { ratio } if assumptions.is_regression || assumptions.is_reconstruction => {
            format!("the residuals are {} times the modelled noise", figure(ratio))
        }
        Misfit::Level { ratio } => format!("the data show {} times the modelled noise", figure(ratio)),
        Misfit::Brightness { dark, bright } => format!(
            "the noise depends on the signal: it is {} times the modelled one in the dark parts, and {} times in the bright",
            figure(dark),
            figure(bright)
        ),
        Misfit::Correlated => {
            "the noise is correlated between neighbours, as after demosaicing, JPEG or resampling".into()
        }
        Misfit::Colours => {
            "the noise is correlated between the colours, as after demosaicing or in grey stored as RGB".into()
        }
        Misfit::Stripes { in_rows, ratio } => {
            format!(
                "the {} have stripes of {} times the noise",
                if in_rows { "rows" } else { "columns" },
                figure(ratio)
            )
        }
        Misfit::Saturated { share } => {
            format!("the data look saturated: {} sit at their greatest value", percent(share))
        }
        Misfit::Clipped { share } => format!("the data look clipped: {} sit at their least value", percent(share)),
        Misfit::HotPixels { count } => format!("lone pixels stand far out, as hot pixels do ({count} of them)"),
        Misfit::Outliers { count, largest } => {
            format!("there are outliers among the residuals ({count} of them, up to {} deviations)", figure(largest))
        }
        Misfit::Structure { ratio } => {
            format!("the residuals hold structure, of up to {} times the noise", figure(ratio))
        }
        Misfit::Seam => "the residuals are large along the edges, so the image does not wrap round".into(),
        Misfit::WidePsf { width } => {
            format!("the PSF looks too wide, since the data prefer one of {width} times its width")
        }
        Misfit::MirroredPsf { how } => format!("the PSF looks flipped, since the data prefer it {how}"),
        Misfit::Serial { correlation } if assumptions.is_reconstruction => {
            format!("the residuals of neighbouring data are correlated, by {correlation:.2}")
        }
        Misfit::Uneven { along, ratio } => {
            format!("the noise is uneven: its size changes {}-fold with {}", figure(ratio), name(along))
        }
        Misfit::Curved { along } => format!("the residuals follow a curve in {}", name(along)),
        Misfit::Offset { size } => format!("the residuals are off centre, by {} of their size", percent(size.abs())),
        Misfit::Serial { correlation } => {
            format!("the residuals of neighbouring rows are correlated, by {correlation:.2}")
        }
        Misfit::Impossible { count, row } => {
            format!("some responses are all but impossible ({count} of them, the first in row {})", row + 1)
        }
    }
}

fn cure(misfit: Misfit, assumptions: &Assumptions) -> Message {
    let Assumptions { settings, is_regression, is_blurred, .. } = *assumptions;
    let or_else = |cure: Message| match lift_limits(assumptions) {
        Some(lift) => message!("{lift}, or {cure}"),
        None => cure,
    };
    match misfit {
        Misfit::Level { ratio } => level(ratio, assumptions),
        Misfit::Outliers { .. } | Misfit::Structure { .. } | Misfit::Serial { .. } if assumptions.is_of_frames => {
            message!(
                "the frames differ by more than a shift, as where something moves or turns, or their noise is not white; {MASK} \
             what moves, or try {LOSS} huber"
            )
        }
        Misfit::Outliers { .. } | Misfit::Structure { .. } | Misfit::Serial { .. } if assumptions.is_of_coils => {
            message!(
                "the sensitivities do not explain all the data, as where the object moves or is wider than the image; check \
             {COILS}, make spikes NaN, or try {LOSS} huber"
            )
        }
        Misfit::Outliers { .. } if assumptions.is_reconstruction => {
            message!("check that the operator made these data of a real image; make bad data NaN, or try {LOSS} huber")
        }
        Misfit::Structure { .. } if assumptions.is_reconstruction => {
            message!("check that the operator made these data of a real image, or give a larger {SIGMA}")
        }
        Misfit::Serial { .. } if assumptions.is_reconstruction => message!(
            "the operator did not make these data: check its geometry and centre of rotation, the order of the data's axes, a \
             missing logarithm, an offset, the detector's gains, and that the object lies within the grid"
        ),
        Misfit::Stripes { .. } if assumptions.is_reconstruction => {
            message!("if the detector's gains are uneven, correct them with a flat field, or the image has rings")
        }
        Misfit::WidePsf { .. } => message!("check its width and its pixel scale; expect rings round edges until then"),
        Misfit::MirroredPsf { .. } => {
            message!("it is convolved and not correlated, and its rows lie as those of the image")
        }
        Misfit::Brightness { .. } if assumptions.source == Source::Camera => {
            message!("check {GAIN}, {OFFSET} and {READ_NOISE}, which are in the file's own counts, or leave them out")
        }
        Misfit::Brightness { .. } if assumptions.source == Source::Map => {
            message!("check the file's error extension, or {VARIANCE}")
        }
        Misfit::Brightness { .. } => or_else(message!("give {GAIN} or {VARIANCE}; low counts need {LOSS} poisson")),
        Misfit::Correlated | Misfit::Colours => or_else(message!("use the data from before that step")),
        Misfit::Stripes { .. } => message!("subtract a dark frame or each line's offset, or {MASK} the worst lines"),
        Misfit::Saturated { .. } if settings.saturation.is_some() => {
            message!("lower {SATURATION}, which is in the file's own counts")
        }
        Misfit::Saturated { .. } => message!("give that value as {SATURATION}, or {MASK} those pixels"),
        Misfit::Clipped { .. } => or_else(message!("{MASK} a constant border; low counts need {LOSS} poisson")),
        Misfit::HotPixels { .. } if settings.noise == NoiseModel::White && settings.lambda.is_none() => {
            message!("use {NOISE} auto, which sets them aside, or {MASK} them, or try {LOSS} huber")
        }
        Misfit::HotPixels { .. } => message!("{MASK} them, or try {LOSS} huber"),
        Misfit::Outliers { .. } if is_regression => message!("check those rows, or try {LOSS} huber"),
        Misfit::Outliers { .. } if settings.lambda.is_some() => {
            message!("{MASK} any damage that the residual map shows, try {LOSS} huber, or lower {LAMBDA}")
        }
        Misfit::Outliers { .. } if is_blurred => message!(
            "{MASK} any damage that the residual map shows, or try {LOSS} huber; if they lie on edges or stars, check the PSF"
        ),
        Misfit::Outliers { .. } => message!("{MASK} any damage that the residual map shows, or try {LOSS} huber"),
        Misfit::Structure { .. } => structure(assumptions),
        Misfit::Seam => message!("use {BOUNDARY} unknown"),
        Misfit::Uneven { .. } => {
            message!(
                "transform the response, as by a logarithm, or divide each row by its deviation; {LOSS} huber helps"
            )
        }
        Misfit::Curved { .. } => message!("add a square or a product of predictors to the design, or transform them"),
        Misfit::Offset { .. } if assumptions.has_free_constant => message!("check for outliers on one side"),
        Misfit::Offset { .. } if settings.lambda.is_some() => message!("add {INTERCEPT}, or lower {LAMBDA}"),
        Misfit::Offset { .. } => message!("add {INTERCEPT}"),
        Misfit::Serial { .. } => message!("add a predictor for the trend or the group, or difference the rows"),
        Misfit::Impossible { .. } => message!("check their labels, or add the predictor that sets them apart"),
    }
}

/// How to let the program model the noise, if the settings keep it from that.
fn lift_limits(assumptions: &Assumptions) -> Option<Message> {
    let settings = assumptions.settings;
    let given = [(flag::SIGMA, settings.sigma), (flag::BETA, settings.beta), (flag::LAMBDA, settings.lambda)];
    let map = (assumptions.source == Source::Map).then_some(flag::VARIANCE);
    let given: Vec<Flag> = given.into_iter().filter_map(|(flag, value)| value.map(|_| flag)).chain(map).collect();
    let leave_out = match given[..] {
        [] => None,
        [one] => Some(message!("leave {one} out")),
        [first, .., last] => Some(message!("leave {first} and {last} out")),
    };
    match (settings.noise, leave_out) {
        (NoiseModel::Auto, None) => None,
        (NoiseModel::Auto, Some(leave_out)) => Some(message!("{leave_out}, so that the noise is modelled")),
        (NoiseModel::White, None) => Some(message!("use {NOISE} auto")),
        (NoiseModel::White, Some(leave_out)) => Some(message!("{leave_out} and use {NOISE} auto")),
    }
}

fn level(ratio: f64, assumptions: &Assumptions) -> Message {
    let Assumptions { settings, full_scale, .. } = *assumptions;
    let try_instead = |flag: Flag, value: f64| match value.is_normal() {
        true => message!("try {flag} {}, or leave it out", figure(value)),
        false => message!("leave {flag} out"),
    };
    let cure = match (assumptions.source, assumptions.sigma) {
        (Source::Sigma(sigma), _)
            if full_scale > NEAR
                && sigma >= ROUNDING_NOISE
                && (ratio * full_scale < NEAR || sigma >= 1.0)
                && ratio > 0.0 =>
        {
            return message!(
                "{SIGMA} looks like counts, but this file is scaled to the range 0 to 1: add {UNITS} raw, or give \
                 {SIGMA} {}",
                figure(sigma / full_scale)
            );
        }
        (Source::Sigma(sigma), _) => try_instead(flag::SIGMA, sigma * ratio),
        (Source::Beta(beta), _) => try_instead(flag::BETA, beta / (ratio * ratio)),
        (Source::Camera, _) => message!("check {GAIN}, {OFFSET} and {READ_NOISE}, which are in the file's own counts"),
        (Source::Map, _) => message!(
            "check that {VARIANCE} holds variances, or an error extension what its name says, in the file's own units"
        ),
        (Source::Estimate | Source::Floor, Some(sigma)) if ratio > 0.0 => {
            message!("the estimate is off, so try {SIGMA} {}", figure(sigma * ratio))
        }
        (Source::Estimate | Source::Floor, _) => message!("give the noise by {SIGMA}, {GAIN} or {VARIANCE}"),
    };
    match settings.lambda {
        Some(_) if ratio > 1.0 => message!("{cure}; too large a {LAMBDA} does this too"),
        Some(_) | None => cure,
    }
}

fn structure(assumptions: &Assumptions) -> Message {
    let Assumptions { settings, is_blurred, is_regression, is_periodic, .. } = *assumptions;
    let prior = match (settings.lambda, is_regression) {
        (Some(_), _) => message!("the prior may be too strong: lower {LAMBDA} or leave it out"),
        (None, true) if settings.unscaled => {
            message!("the prior may be too strong for some columns: leave {UNSCALED} out")
        }
        (None, true) => message!("the prior may be too strong: give a small {LAMBDA}"),
        (None, false) if settings.positive => {
            message!("the data may lie below 0: check {OFFSET}, or leave {POSITIVE} out")
        }
        (None, false) if is_blurred => message!("{MASK} any damage that the residual map shows"),
        (None, false) => message!("the noise may be larger than modelled: raise {SIGMA}, or give {VARIANCE}"),
    };
    let edges = if is_periodic { message!(", or {BOUNDARY} unknown") } else { Message::default() };
    match is_blurred {
        true => message!(
            "the PSF may be wrong, above all too wide: try a narrower one, as by a smaller {BLUR}{edges}; else {prior}"
        ),
        false => prior,
    }
}

/// Two significant digits.
fn figure(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e-4..1e6 => format!("{value:.*}", (1.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.1e}"),
    }
}
