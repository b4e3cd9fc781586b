//! The numbers and notes that the pictures and the page both show.

use crate::api::goal::Goal;
use crate::{Posterior, Summary, Wavelet};

/// What the verdict of a run asks for, with the ESS as the user has set it.
pub(super) fn goal(posterior: &Posterior) -> Goal {
    Goal::of(&posterior.summary.settings, 0)
}

pub(super) fn mixture_note(posterior: &Posterior) -> Option<String> {
    let Summary { shifts, bases, .. } = &posterior.summary;
    match &bases[..] {
        _ if *shifts <= 1 => None,
        [first, _, ..] => Some(format!(
            "The maps are an equal mixture of {shifts} posteriors, for shifts of the bases {}. The mode is for {first}.",
            bases.iter().map(Wavelet::to_string).collect::<Vec<_>>().join(", ")
        )),
        _ => Some(format!(
            "The maps are an equal mixture of the posteriors for {shifts} shifts of the wavelet grid. \
             The mode is for the unshifted grid."
        )),
    }
}

/// `value` to at least `digits` significant digits, with an exponent only if it is very large or small.
pub(super) fn number(value: f64, digits: usize) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if size.is_nan() => "undefined".into(),
        f64::INFINITY => "infinite".into(),
        size @ 1e-3..1e6 => format!("{value:.*}", (digits as f64 - 1.0 - size.log10().floor()) as usize),
        _ => format!("{value:.*e}", digits - 1),
    }
}
