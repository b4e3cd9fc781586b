//! Which unit of a FITS file is the image, and which go with it.

use super::companions::{Quality, Uncertainty};
use super::unit::Unit;
use crate::fault::{Parsed, one_line, quoted, refuse, require};
use crate::source::Source;

const MOST_LISTED: usize = 12;

pub(super) struct Choice {
    pub primary: Unit,
    pub image: Unit,
    /// These two are of the same shape and version as the image.
    pub errors: Option<(Unit, Uncertainty)>,
    pub flags: Option<(Unit, Quality)>,
    /// Says so if the user may have meant another image.
    pub note: Option<String>,
}

impl Choice {
    /// `hdu` is a number from 0, a name, or a name and a version such as `SCI,2`. Without it, the first image.
    pub fn read(source: &mut Source, hdu: Option<&str>) -> Parsed<Self> {
        let is_named = |index: usize, unit: &Unit, hdu: &str| {
            let (name, version) = hdu.split_once(',').map_or((hdu, None), |(name, version)| (name, Some(version)));
            let is_primary = index == 0 && hdu.eq_ignore_ascii_case("PRIMARY");
            let has_name = unit.text("EXTNAME").eq_ignore_ascii_case(name.trim())
                && version.is_none_or(|version| version.trim() == version_of(unit));
            hdu.parse().map_or(is_primary || has_name, |number: usize| number == index)
        };
        let is_chosen = |index: usize, unit: &Unit| hdu.map_or(unit.is_image(), |hdu| is_named(index, unit, hdu));
        let mut units = vec![Unit::read(source, 0)?];
        while !is_chosen(units.len() - 1, &units[units.len() - 1]) {
            match (units[units.len() - 1].next(source)?, hdu) {
                (Some(next), _) => units.push(next),
                (None, Some(hdu)) => refuse!("the FITS file has no HDU {}; {}", quoted(hdu), listing(&units)),
                (None, None) => refuse!("the FITS file holds no image"),
            }
        }
        let chosen = units.len() - 1;
        // Damage after the image does not touch its pixels.
        while let Ok(Some(next)) = units[units.len() - 1].next(source) {
            units.push(next);
        }
        let image = &units[chosen];
        require!(image.is_image(), "HDU {chosen} of the FITS file is not an image; {}", listing(&units));
        let companions = companions_of(chosen, &units);
        let kinds = companions.iter().filter_map(|&unit| Some((unit.clone(), Uncertainty::of(unit)?)));
        let errors = kinds.min_by_key(|(_, kind)| *kind);
        let flags = companions.iter().find_map(|&unit| Some((unit.clone(), Quality::of(unit, &units[0])?)));
        let images = units.iter().filter(|unit| unit.is_image()).count();
        let note =
            (hdu.is_none() && images > 1 + usize::from(errors.is_some()) + usize::from(flags.is_some())).then(|| {
                let name = Some(image.text("EXTNAME")).filter(|name| !name.is_empty());
                let name = name.map(|name| format!(", {},", quoted(name))).unwrap_or_default();
                format!("the FITS file holds {images} images; only the first{name} was read, and --hdu chooses another")
            });
        Ok(Self { primary: units[0].clone(), image: image.clone(), errors, flags, note })
    }
}

fn version_of(unit: &Unit) -> &str {
    Some(unit.text("EXTVER")).filter(|version| !version.is_empty()).unwrap_or("1")
}

/// They belong to the first image of their shape and version, and not to the weights that follow it.
fn companions_of(chosen: usize, units: &[Unit]) -> Vec<&Unit> {
    let image = &units[chosen];
    let Ok(axes) = image.image_axes() else { return Vec::new() };
    let is_alike = |unit: &Unit| {
        unit.is_image() && version_of(unit) == version_of(image) && unit.image_axes().is_ok_and(|own| own == axes)
    };
    if units.iter().position(|unit| is_alike(unit) && Uncertainty::of(unit).is_none()) != Some(chosen) {
        return Vec::new();
    }
    let own = units[chosen + 1..].iter().take_while(|unit| unit.text("EXTNAME") != image.text("EXTNAME"));
    own.filter(|unit| is_alike(unit)).collect()
}

fn listing(units: &[Unit]) -> String {
    let images = units.iter().enumerate().filter(|(_, unit)| unit.is_image()).take(MOST_LISTED);
    let name = |(index, unit): (usize, &Unit)| format!("{index} {}", one_line(unit.text("EXTNAME"), 20)).trim().into();
    match images.map(name).collect::<Vec<String>>().as_slice() {
        [] => "it holds no image".into(),
        names => format!("its images are {}", names.join(", ")),
    }
}
