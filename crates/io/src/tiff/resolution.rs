//! The size of a voxel, from the resolution tags or from what ImageJ and OME put into the description.

use tiff::tags::Tag;

use super::description::Description;
use super::directory::Directory;
use crate::sample::word;
use crate::sampling::{PixelSize, Sampling};
use crate::source::Source;

/// Dots an inch that programs write for the sake of screens and printers, whatever the picture shows.
const PRINT_RESOLUTIONS: &[f64] = &[1.0, 72.0, 96.0, 100.0, 120.0, 144.0, 150.0, 200.0, 240.0, 300.0, 600.0, 1200.0];

/// A damaged tag counts as absent, since the pixels can be used without it.
pub(super) fn sampling(source: &mut Source, tags: &Directory, description: &Description) -> Sampling {
    let length =
        |key: &str, unit: &str| PixelSize::in_unit([description.get(key)?.parse::<f64>().ok()?.abs(); 2], unit);
    let of_ome = |axis: char| {
        let key = format!("PhysicalSize{axis}");
        length(&key, description.get(&format!("{key}Unit")).unwrap_or("um"))
    };
    if let Some(across) = of_ome('X') {
        let down = of_ome('Y').filter(|down| down.measure == across.measure).unwrap_or(across);
        return Sampling::new(PixelSize::new([across.sides[0], down.sides[0]], across.measure), of_ome('Z'));
    }
    let unit = description.get("unit");
    let spacing = description.get("zunit").or(unit).and_then(|unit| match implies_spacing(description) {
        true => PixelSize::in_unit([1.0; 2], unit),
        false => length("spacing", unit),
    });
    Sampling::new(of_tags(source, tags, unit), spacing)
}

/// ImageJ leaves the spacing of a calibrated stack out if it is 1.
pub(super) fn implies_spacing(description: &Description) -> bool {
    description.get("spacing").is_none() && description.get("slices").is_some() && description.get("unit").is_some()
}

fn of_tags(source: &mut Source, tags: &Directory, named: Option<&str>) -> Option<PixelSize> {
    let mut dots = |tag: Tag| {
        let bytes = tags.bytes(source, tag, 1).ok().filter(|bytes| bytes.len() == 8)?;
        Some(word(&bytes[..4], tags.big_endian) as f64 / word(&bytes[4..], tags.big_endian) as f64)
    };
    let across = dots(Tag::XResolution)?;
    let down = dots(Tag::YResolution).unwrap_or(across);
    let is_for_print = |dots: f64| PRINT_RESOLUTIONS.iter().any(|usual| (dots / usual - 1.0).abs() < 0.005);
    let unit = match (named, tags.number(source, Tag::ResolutionUnit, 2).ok()?) {
        (Some(unit), _) if unit != "inch" => unit,
        (_, 3) if !is_for_print(across * 2.54) => "cm",
        _ if is_for_print(across) => return None,
        (_, 1) => "",
        (_, 2) => "inch",
        _ => return None,
    };
    PixelSize::in_unit([across.recip(), down.recip()], unit)
}
