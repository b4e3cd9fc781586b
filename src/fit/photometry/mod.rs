//! The fluxes of points, apart from each other and from the light beneath.
//!
//! A star between pixels is no sum of pixels of the maps. So each has its place as an unknown, in a model of its own that
//! shares the data, the PSF and the noise with the chains, and whose posterior needs no draws.

mod field;
mod peaks;
mod sky;
mod stacked;
mod stamp;
mod window;

use field::Field;
use sky::Sky;
pub(super) use stacked::of_stars;
use window::Fit;

use crate::api::failure::Result;
use crate::api::message::{Message, message};
use crate::{Control, Problem, Settings, Source, SourceFlag};

/// In deviations of its flux.
const DETECTED: f64 = 5.0;
/// A source is extended if it is wider than the stars by this share, and by so many standard errors.
const EXTENDED: [f64; 2] = [0.15, 4.0];
/// A PSF that is off by a larger share of its width gets a warning.
const MOST_STRETCH: f64 = 0.05;

/// Those that the `problem` asks for, and the warnings about them.
pub(crate) fn measure(
    problem: &Problem,
    settings: &Settings,
    control: &Control,
) -> Result<(Vec<Source>, Vec<Message>)> {
    let Some((sources, psf)) = problem.sources.as_ref().zip(problem.psf_in_space()) else {
        return Ok(Default::default());
    };
    let upscale = problem.upscale() as f64;
    let sky = Sky::new(problem, &psf.resampled([1.0, upscale, upscale])?, settings)?;
    let finest = sources.finer.as_ref().map_or((&psf, [upscale; 2]), |(psf, samples)| (psf, *samples));
    let listed: Option<Vec<_>> = sources.places.as_ref().map(|places| places.iter().map(|&[x, y]| [y, x]).collect());
    let field = Field::fit(sky, finest, listed.as_deref(), control)?;

    let source = |fit: &Fit, [y, x]: [f64; 2]| {
        let [stretch, error] = fit.stretch;
        let extended = (stretch > EXTENDED[0].max(EXTENDED[1] * error)).then_some(SourceFlag::Extended);
        Source {
            x,
            y,
            sky: None,
            mean: fit.flux,
            std: fit.deviation,
            flags: fit.flags.iter().copied().chain(extended).collect(),
        }
    };
    let mut warnings = Vec::new();
    let mut found: Vec<Source>;
    if let Some(listed) = listed {
        let outside = |[y, x]: [f64; 2]| Source {
            x,
            y,
            sky: None,
            mean: f64::NAN,
            std: f64::NAN,
            flags: vec![SourceFlag::Outside],
        };
        found = listed.into_iter().map(outside).collect();
        for (fit, (row, place)) in field.fits.iter().filter_map(|fit| Some((fit, fit.star.listed?))) {
            found[row] = source(fit, place);
        }
        warnings.extend((!found.iter().any(|own| own.mean > DETECTED * own.std)).then(|| {
            message!(
                "none of the {SOURCES} stands out of the noise at its place; x runs across and y down, both from 0"
            )
        }));
    } else {
        found = field
            .fits
            .iter()
            .map(|fit| source(fit, fit.star.place))
            .filter(|own| own.mean > DETECTED * own.std)
            .collect();
        found.sort_by(|a, b| b.mean.total_cmp(&a.mean));
        warnings.extend(found.is_empty().then(|| message!("{SOURCES} auto found no point")));
    }
    warnings.extend(((field.stretch - 1.0).abs() > MOST_STRETCH).then(|| {
        let stretch = field.stretch;
        message!("the stars are {stretch:.2} times as wide as the PSF; their fluxes allow for that, but the maps do not; try {PSF} stars")
    }));
    Ok((found, warnings))
}
