//! The streams of random numbers of a run. Each back end turns a key and a counter into the same numbers.

/// The stream of the fit of the prior. The passes count theirs from 0.
pub(crate) const FIT: u32 = u32::MAX;

pub(crate) type Key = [u32; 4];

pub(crate) fn key(seed: u64, stream: u32) -> Key {
    key_of_repeat(seed, stream, 0)
}

/// For a survey that goes on from earlier ones, and so must not draw their numbers again.
pub(crate) fn key_of_repeat(seed: u64, stream: u32, repeat: u32) -> Key {
    [seed as u32, (seed >> 32) as u32, stream, repeat]
}
