//! The exact values that the page shows under the pointer.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Serialize;

use crate::report::view::is_reconstruction;
use crate::report::view::{Raster, observation};
use crate::{Array, Posterior};

/// The most values kept of each map, which is a 512 × 512 colour image.
const MOST_VALUES: usize = 3 * 512 * 512;

/// The middle pixel of every `stride` × `stride` block. An average would be no pixel's interval.
#[derive(Serialize)]
pub(super) struct Readout {
    height: usize,
    width: usize,
    channels: usize,
    stride: usize,
    /// Each name with its little-endian `f32` values, in base64.
    maps: Vec<(&'static str, String)>,
}

impl Readout {
    pub fn new(posterior: &Posterior) -> Self {
        let raster @ Raster { height, width, channels } = Raster::of(&posterior.mean);
        let fits = |stride: &usize| height.div_ceil(*stride) * width.div_ceil(*stride) * channels <= MOST_VALUES;
        let stride = (1..height.max(width)).find(fits).unwrap_or(1);
        let kept = |side: usize| (0..side).step_by(stride).map(move |start| (start + stride / 2).min(side - 1));
        let encode = |map: &Array| {
            let mut bytes = Vec::new();
            for pixel in kept(height).flat_map(|y| kept(width).map(move |x| y * width + x)) {
                map.values()[raster.channels_of(pixel)].iter().for_each(|value| bytes.extend(value.to_le_bytes()));
            }
            BASE64_STANDARD.encode(bytes)
        };
        let (low, high) = posterior.interval();
        let maps = [("mean", &posterior.mean), ("low", low), ("high", high)].into_iter();
        let maps = maps.chain(
            observation(posterior).filter(|_| !is_reconstruction(posterior)).map(|observed| ("observed", observed)),
        );
        Self { height, width, channels, stride, maps: maps.map(|(name, map)| (name, encode(map))).collect() }
    }

    pub fn note(&self) -> Option<String> {
        let stride = self.stride;
        (stride > 1).then(|| {
            format!("The pointer reads one value in {stride} along each axis, exactly, and names its position.")
        })
    }
}
