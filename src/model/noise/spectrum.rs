//! How the noise is correlated between neighbours and between colours.

/// The side of the blocks whose cosines are the frequencies.
pub(crate) const SIDE: usize = 8;

/// For each channel of the colour basis and each frequency, down and then across: the variance that the noise gives that
/// orthonormal cosine, over the mean variance of a value. It is 1 throughout for white noise, and above 0 always.
///
/// The rows of a signal's are all alike.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spectrum {
    pub channels: Vec<[[f32; SIDE]; SIDE]>,
}
