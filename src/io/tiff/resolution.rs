//! The size of a pixel, from the resolution tags or from what ImageJ and OME put into the description.

use tiff::tags::Tag;

use super::directory::Directory;
use crate::io::sampling::PixelSize;
use crate::io::source::Source;

/// Dots an inch that programs write for the sake of screens and printers, whatever the picture shows.
const PRINT_RESOLUTIONS: &[f64] = &[1.0, 72.0, 96.0, 100.0, 120.0, 144.0, 150.0, 200.0, 240.0, 300.0, 600.0, 1200.0];

/// A damaged tag counts as absent, since the pixels can be used without it.
pub(super) fn pixel_size(source: &mut Source, tags: &Directory) -> Option<PixelSize> {
    let description = tags.text(source, Tag::ImageDescription).unwrap_or_default();
    of_ome(&description).or_else(|| of_tags(source, tags, &description))
}

fn of_ome(xml: &str) -> Option<PixelSize> {
    let attribute = |name: &str| xml.split_once(&format!(" {name}=\""))?.1.split('"').next();
    let side = |name: &str| attribute(name)?.parse::<f64>().ok();
    let width = side("PhysicalSizeX")?;
    PixelSize::in_unit([width, side("PhysicalSizeY").unwrap_or(width)], attribute("PhysicalSizeXUnit").unwrap_or("um"))
}

fn of_tags(source: &mut Source, tags: &Directory, description: &str) -> Option<PixelSize> {
    let mut dots = |tag: Tag| tags.fractions(source, tag).ok().flatten().map(|[dots]| f64::from(dots));
    let across = dots(Tag::XResolution)?;
    let down = dots(Tag::YResolution).unwrap_or(across);
    let is_for_print = |dots: f64| PRINT_RESOLUTIONS.iter().any(|usual| (dots / usual - 1.0).abs() < 0.005);
    let named = description.lines().find_map(|line| line.strip_prefix("unit="));
    let unit = match (named, tags.number(source, Tag::ResolutionUnit, 2).ok()?) {
        (Some(unit), _) if description.starts_with("ImageJ=") && unit != "inch" => unit,
        (_, 3) if !is_for_print(across * 2.54) => "cm",
        _ if is_for_print(across) => return None,
        (_, 1) => "",
        (_, 2) => "inch",
        _ => return None,
    };
    PixelSize::in_unit([across.recip(), down.recip()], unit)
}
