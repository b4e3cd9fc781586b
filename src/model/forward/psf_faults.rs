//! What is commonly wrong with a PSF, and how it is mended.

mod background;
mod centre;
mod skirt;
mod stack;
#[cfg(test)]
mod tests;

use background::Background;

use crate::Psf;
use crate::api::message::{Message, message};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    /// The origin is at the first pixel.
    Wrapped,
    /// A constant under the kernel, as a share of the sum of both.
    Offset(f64),
    /// The noise in the gain at each frequency.
    NoisySkirt(f64),
    /// Pixels from the origin, down and right.
    OffCentre([f64; 2]),
    /// Slices from the middle one.
    OutOfFocus(isize),
}

pub(crate) fn warnings(psf: &Psf) -> Vec<Message> {
    mend(psf).1.into_iter().map(Fault::warning).collect()
}

impl Psf {
    /// This kernel without the faults that a run warns of, and a phrase for each thing that was done.
    ///
    /// A constant background is subtracted, a noisy skirt is smoothed, and a peak that is off centre, or in the corners
    /// as for an FFT, is moved to the origin. A sound kernel comes back as it is.
    pub fn mended(&self) -> (Self, Vec<String>) {
        let (psf, faults) = mend(self);
        (psf, faults.into_iter().map(Fault::repair).collect())
    }
}

/// Each fault is looked for once those before it are mended, since they would hide it.
fn mend(psf: &Psf) -> (Psf, Vec<Fault>) {
    let (mut psf, mut faults) = (psf.clone(), Vec::new());
    if psf.is_computed() {
        return (psf, faults);
    }
    if psf.depth > 1 {
        let stack::Mended { psf, was_wrapped, offset, moved: [deep, down, right] } = stack::mend(psf);
        faults.extend(was_wrapped.then_some(Fault::Wrapped).into_iter().chain(offset.map(Fault::Offset)));
        faults.extend(([down, right] != [0, 0]).then_some(Fault::OffCentre([down as f64, right as f64])));
        faults.extend((deep != 0).then_some(Fault::OutOfFocus(deep)));
        return (psf, faults);
    }
    if let Some(unwrapped) = centre::unwrapped(&psf) {
        psf = unwrapped;
        faults.push(Fault::Wrapped);
    }
    if let Some(background) = Background::of(&psf)
        && let Some(cleared) = background.removed_from(&psf)
    {
        psf = cleared;
        faults.extend(background.offset.map(Fault::Offset));
        faults.extend(background.harmful_noise.map(Fault::NoisySkirt));
    }
    // Noise would pass for a lack of symmetry.
    let softened = faults.iter().any(|fault| matches!(fault, Fault::NoisySkirt(_))).then(|| skirt::softened(&psf));
    if let Some(place) = centre::displacement(softened.as_ref().unwrap_or(&psf))
        && let Some(centred) = centre::moved_back(&psf, place)
    {
        psf = centred;
        faults.push(Fault::OffCentre(place));
    }
    (psf, faults)
}

impl Fault {
    fn warning(self) -> Message {
        match self {
            Self::Wrapped => message!(
                "the mass of the PSF sits in its corners, but its origin is taken to be its centre; if it was laid out \
                 for an FFT, move the origin with numpy.fft.fftshift or {MEND_PSF}"
            ),
            Self::Offset(share) if share > 0.0 => message!(
                "the PSF stands on a flat background, such as a camera's offset, which is {} of its sum and is taken for \
                 blur; {MEND_PSF} subtracts it",
                percent(share)
            ),
            Self::Offset(share) => message!(
                "the PSF has a negative background of {} of its sum, as if too much offset was subtracted; {MEND_PSF} \
                 levels it",
                percent(share)
            ),
            Self::NoisySkirt(noise) => message!(
                "the PSF has a noisy background around its peak, which puts an error of {} into its gain at every \
                 frequency; {MEND_PSF} smooths that skirt",
                percent(noise)
            ),
            Self::OffCentre(place) => message!(
                "the peak of the PSF is off centre, {} from pixel (height / 2, width / 2), so the result is shifted the \
                 other way; {MEND_PSF} centres it",
                direction(place)
            ),
            Self::OutOfFocus(slices) => message!(
                "the peak of the PSF is off centre, {} slices from slice depth / 2, so the result is shifted in depth; \
                 {MEND_PSF} centres it",
                slices.abs()
            ),
        }
    }

    fn repair(self) -> String {
        match self {
            Self::Wrapped => "its origin was moved from the corner to the centre".into(),
            Self::Offset(share) => format!("a flat background of {} of its sum was removed", percent(share)),
            Self::NoisySkirt(_) => "its noisy skirt was smoothed".into(),
            Self::OffCentre(place) => format!("it was moved {}", direction(place.map(|offset| -offset))),
            Self::OutOfFocus(slices) => format!("it was moved by {} slices", slices.abs()),
        }
    }
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share.abs())
}

/// Such as "2.0 pixels down and 0.5 left".
fn direction([down, right]: [f64; 2]) -> String {
    let vertical = if down > 0.0 { "down" } else { "up" };
    let horizontal = if right > 0.0 { "right" } else { "left" };
    let is_shown = |offset: f64| offset.abs() >= 0.05;
    match (is_shown(down), is_shown(right)) {
        (true, true) => format!("{:.1} pixels {vertical} and {:.1} {horizontal}", down.abs(), right.abs()),
        (true, false) => format!("{:.1} pixels {vertical}", down.abs()),
        (false, _) => format!("{:.1} pixels {horizontal}", right.abs()),
    }
}
