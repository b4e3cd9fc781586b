//! What is commonly wrong with a PSF.

use crate::Psf;
use crate::api::message::{Message, message};

pub(crate) fn warnings(psf: &Psf) -> Vec<Message> {
    let mut warnings = Vec::new();
    if psf.sits_in_corners() {
        warnings.push(message!(
            "the mass of the PSF sits in its corners, but its origin is taken to be its centre; if it was laid out for \
             an FFT, move the origin first (numpy.fft.fftshift)"
        ));
    }
    warnings
}
