//! `mean.png`: the posterior mean, pixel for pixel, at the depth of the input.

use hld_gpu_io::srgb;
use png::BitDepth;

use super::encode::Png;
use super::stretch::asinh;
use super::view::{Raster, extremes, sample};
use crate::io::Depth;
use crate::{Posterior, Result};

/// Float images that are nowhere brighter than this would look black on a scale from 0 to 1.
const DARKEST_UNSCALED: f64 = 0.01;

pub(super) fn png(posterior: &Posterior, depth: Depth, profile: Option<&[u8]>) -> Result<Vec<u8>> {
    let (Raster { height, width, channels }, values) = (Raster::of(&posterior.mean), posterior.mean.values());
    let (stretch, white, one_byte) = match depth {
        Depth::U8 => (None, 1.0, true),
        Depth::U16 | Depth::Srgb => (None, 1.0, false),
        Depth::Float => (stretch(posterior), 1.0, false),
        Depth::Counts(white) => (None, white.into(), white <= u8::MAX.into()),
    };
    let (black, white) = stretch.unwrap_or((0.0, white));
    let gain = if one_byte { 255.0 } else { 65535.0 } / (white - black);
    let curve = stretch.and_then(|_| asinh(sample(values.len()).map(|at| values[at]), white));
    let comment = match curve.and_then(|curve| Some((curve.least, curve.knee()?))) {
        Some((black, knee)) => {
            format!("0 is {black:e} and 65535 is {white:e}, by asinh((value - {black:e}) / {knee:e})")
        }
        None => format!("0 is {black:e} and 65535 is {white:e}"),
    };
    let level = |value: f64| match curve {
        Some(curve) => 65535.0 * curve.fraction(value),
        None if depth == Depth::Srgb => gain * srgb::from_linear(value),
        None => (value - black) * gain,
    };
    // A profile names the colours that it is for at this place.
    let suits = |profile: &&[u8]| profile.get(16..20) == Some(if channels == 3 { b"RGB " } else { b"GRAY" });
    let layout = Png {
        width,
        height,
        channels,
        depth: if one_byte { BitDepth::Eight } else { BitDepth::Sixteen },
        comment: stretch.map(|_| comment),
        profile: profile.filter(suits).map(Vec::from),
    };
    layout.encode(&mut |y, row| {
        // The casts saturate, which clips.
        let levels = values[y * width * channels..][..width * channels].iter();
        let levels = levels.map(|&value| level(value.into()) + 0.5);
        if one_byte {
            row.extend(levels.map(|level| level as u8));
        } else {
            row.extend(levels.flat_map(|level| (level as u16).to_be_bytes()));
        }
    })
}

/// The values of black and white for float data that are not on a scale from 0 to 1.
///
/// Noise may carry the data past the ends of that scale, and ringing the mean, so one of them inside is enough.
fn stretch(posterior: &Posterior) -> Option<(f64, f64)> {
    let (least, most) = extremes(posterior.mean.values().iter().copied())?;
    let inside = |(least, most): (f64, f64)| least >= 0.0 && (DARKEST_UNSCALED..=1.0).contains(&most);
    let slightly_past = least >= -0.1 && most <= 1.1;
    let data_inside = || extremes(posterior.observed.values().iter().copied()).is_some_and(inside);
    let unscaled = inside((least, most)) || (slightly_past && data_inside());
    (!unscaled && least < most).then_some((least, most))
}
