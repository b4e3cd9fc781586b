//! What the user is told of a noise profile.

use super::profile::{NoiseProfile, Origin, Role};
use crate::Defect;
use crate::api::message::{Message, message};

/// Without a blur, saturation in less than this share of the data harms only those data, and is no cause for a warning.
const FEW_SATURATED: f64 = 1e-3;

/// One sentence for each way in which it differs from white noise. A value of 1 stands for `full_scale` counts.
pub(crate) fn describe(profile: &NoiseProfile, full_scale: f64) -> Vec<Message> {
    let mut sentences = Vec::new();
    if profile.is_grey {
        sentences.push(message!("the three channels are equal, so the image is sampled as grey"));
    }
    if profile.is_mosaic {
        sentences.push(message!("the image is a colour mosaic, so each of its four planes is restored by itself"));
    }
    sentences.extend(profile.origin.and_then(|origin| match origin {
        Origin::Place => None,
        Origin::Clipping(sigma) => {
            Some(message!("noise of deviation {} is clipped at 0; its bias is taken out", short(sigma * full_scale)))
        }
        Origin::Magnitude(sigma) => {
            Some(message!("the noise is Rician, of deviation {}; its bias is taken out", short(sigma * full_scale)))
        }
    }));
    let kind = if profile.is_counted { "photon counts" } else { "the noise grows with the signal" };
    match (profile.camera, &profile.curves, &profile.deviations) {
        (Some(camera), Some(_), _) => {
            let [gain, offset, read] = [camera.gain, camera.offset, camera.read_noise].map(|it| short(it * full_scale));
            sentences.push(message!("{kind}: {GAIN} {gain} {OFFSET} {offset} {READ_NOISE} {read}"));
        }
        (_, _, Some(_)) if profile.loosened > 0 => {}
        (_, curves, Some(deviations)) => {
            let cause = match (profile.origin, curves) {
                (Some(Origin::Place), _) => "varies from place to place",
                (Some(Origin::Clipping(_) | Origin::Magnitude(_)), _) | (None, Some(_)) => {
                    "depends on the signal or the channel"
                }
                (None, None) => "is given for each datum",
            };
            let ends = [f32::min, f32::max].map(|pick| deviations.values().iter().copied().fold(f32::NAN, pick));
            let [least, most] = ends.map(|end| short(f64::from(end) * full_scale));
            sentences.push(message!("the noise {cause}: its deviation is from {least} to {most}"));
        }
        (_, _, None) => {}
    }
    if let Some(spectrum) = &profile.spectrum {
        let factor = spectrum.strongest().sqrt();
        sentences.push(message!("the noise is correlated, and as harmful as white noise {factor:.1} times as large"));
    }
    sentences.extend(profile.excess.map(|excess| {
        message!(
            "no sharp volume meets the data, as if the PSF were off, so they count as {:.1} times as noisy",
            excess.sqrt()
        )
    }));
    let counted = |role: Role| Some(profile.count(role)).filter(|count| *count > 0);
    for (defect, what) in [
        (Defect::Spike, "hot or dead values"),
        (Defect::Fill, "fill values"),
        (Defect::Line, "values in dead or stuck lines"),
        (Defect::Flagged, "values that the file flags"),
    ] {
        sentences.extend(counted(Role::Aside(defect)).map(|count| match count {
            1 => message!("1 {} is set aside", what.replace("values", "value")),
            _ => message!("{count} {what} are set aside"),
        }));
    }
    sentences.extend(counted(Role::Border).map(|count| message!("{count} values form a constant border")));
    sentences.extend(saturation(profile, full_scale));
    sentences
}

/// What the maps cannot be trusted on.
pub(crate) fn warnings(profile: &NoiseProfile, full_scale: f64, is_blurred: bool) -> Vec<Message> {
    let loosened = (profile.loosened > 0).then(|| {
        message!(
            "bright points lie between pixels or differ from the PSF, so {} data beside them count as noisier; trust sums \
             over them ({REGIONS}) and not single pixels",
            profile.loosened
        )
    });
    of_saturation(profile, full_scale, is_blurred).into_iter().chain(loosened).collect()
}

fn of_saturation(profile: &NoiseProfile, full_scale: f64, is_blurred: bool) -> Option<Message> {
    let saturated = profile.count(Role::LowerBound) + profile.count(Role::Clipped);
    let matters = is_blurred || saturated as f64 > FEW_SATURATED * profile.roles.len() as f64;
    // Pure white in a clean picture is its colour.
    let sentence = saturation(profile, full_scale).filter(|_| matters && (is_blurred || !profile.at_floor))?;
    Some(message!("{sentence}; the truth there may lie above the maps' intervals"))
}

fn saturation(profile: &NoiseProfile, full_scale: f64) -> Option<Message> {
    let level = short(f64::from(profile.ceiling?) * full_scale);
    let (bounds, clipped) = (profile.count(Role::LowerBound), profile.count(Role::Clipped));
    let how = match (bounds, clipped) {
        (0, 0) => return None,
        (_, 0) => message!("and are taken as lower bounds"),
        (0, _) => message!("and are taken as they are, unless {SATURATION} {level} makes them lower bounds"),
        _ => message!("of which {bounds} are taken as lower bounds, or all with {SATURATION} {level}"),
    };
    Some(message!("{} values are saturated at {level}, {how}", bounds + clipped))
}

/// Five digits, without an exponent or trailing zeros.
fn short(value: f64) -> f64 {
    format!("{value:.4e}").parse::<f64>().unwrap_or(value) + 0.0
}
