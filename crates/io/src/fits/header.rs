//! The part of an input's header that is also true of its maps.

use serde::{Deserialize, Serialize};

use super::unit::{Unit, keyword, value_of};
use crate::fault::Parsed;

/// Keywords about how the input was stored, without the number that may end them.
const STORAGE: &[&str] = &[
    "SIMPLE", "XTENSION", "BITPIX", "NAXIS", "PCOUNT", "GCOUNT", "GROUPS", "EXTEND", "NEXTEND", "INHERIT", "EXTNAME",
    "EXTVER", "EXTLEVEL", "BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM",
];
/// Those that a tile-compressed image adds.
const COMPRESSION: &[&str] = &[
    "TFIELDS", "TTYPE", "TFORM", "TUNIT", "THEAP", "ZIMAGE", "ZCMPTYPE", "ZBITPIX", "ZNAXIS", "ZTILE", "ZNAME", "ZVAL",
    "ZMASKCMP", "ZSIMPLE", "ZTENSION", "ZEXTEND", "ZBLOCKED", "ZPCOUNT", "ZGCOUNT", "ZHECKSUM", "ZDATASUM", "ZQUANTIZ",
    "ZDITHER", "ZSCALE", "ZZERO", "ZBLANK",
];
/// The starts of keywords that point to distortion tables in other extensions. Readers fail where those are missing.
const DISTORTION_TABLES: &[&str] = &["CPDIS", "CPERR", "CQDIS", "CQERR", "DP1", "DP2", "DQ1", "DQ2", "D2IM"];
/// The starts of keywords about coordinates, which make sense only among those of the same header.
const COORDINATES: &[&str] = &[
    "WCSAXES", "WCSNAME", "CTYPE", "CUNIT", "CRVAL", "CRPIX", "CDELT", "CROTA", "CD1_", "CD2_", "CD3_", "PC1_", "PC2_",
    "PC3_", "PV1_", "PV2_", "PS1_", "PS2_",
];
/// The same of those that only qualify coordinates: their frame, their distortion and IRAF's offsets.
const QUALIFIERS: &[&str] =
    &["RADESYS", "RADECSYS", "EQUINOX", "EPOCH", "LONPOLE", "LATPOLE", "A_", "B_", "AP_", "BP_", "WAT", "LTV", "LTM"];

/// What `--format fits` copies from a FITS input.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    /// Fastest first, with those of length 1, which may have coordinates too.
    pub(super) axes: Vec<u64>,
    pub(super) cards: Vec<String>,
}

impl Header {
    /// That of the values, if it names one.
    pub fn unit(&self) -> Option<&str> {
        self.cards
            .iter()
            .find(|card| keyword(card) == "BUNIT")
            .and_then(|card| value_of(card))
            .filter(|unit| !unit.is_empty())
    }

    /// That of the `image`. One in an extension also takes what only the `primary` header says, such as the date.
    pub(super) fn of(image: &Unit, primary: &Unit) -> Parsed<Self> {
        let mut cards = Vec::new();
        if image.data_start != primary.data_start && image.text("INHERIT") != "F" {
            let has_coordinates = image.cards.iter().any(|card| starts_with_any(card, COORDINATES));
            cards.extend(without(&primary.cards, |name| {
                let is_about_coordinates = starts_with_any(name, COORDINATES) || starts_with_any(name, QUALIFIERS);
                let is_overruled = !image.text(name).is_empty() || has_coordinates && is_about_coordinates;
                is_overruled || is_about_the_file(name)
            }));
        }
        let is_about_tiles = |name: &str| image.is_compressed() && COMPRESSION.contains(&unnumbered(name));
        cards.extend(without(&image.cards, |name| is_about_the_file(name) || is_about_tiles(name)));
        Ok(Self { axes: image.image_axes()?, cards: without_tables(&cards.into_iter().cloned().collect::<Vec<_>>()) })
    }
}

/// An axis whose coordinates lie in a table of the input loses its type and unit, and so merely counts.
fn without_tables(cards: &[String]) -> Vec<String> {
    let is_tabulated = |card: &&String| value_of(card).is_some_and(|kind| kind.ends_with("-TAB"));
    // Each is a number, and perhaps the letter of an alternative system.
    let axes: Vec<&str> =
        cards.iter().filter(is_tabulated).filter_map(|card| keyword(card).strip_prefix("CTYPE")).collect();
    let is_of_a_table = |name: &str| {
        let axis = match name.split_once('_') {
            Some((start, end)) => ["PS", "PV"]
                .iter()
                .find_map(|kind| start.strip_prefix(kind))
                .map(|number| format!("{number}{}", end.trim_start_matches(|c: char| c.is_ascii_digit()))),
            None => ["CTYPE", "CUNIT"].iter().find_map(|kind| name.strip_prefix(kind)).map(String::from),
        };
        axis.is_some_and(|axis| axes.contains(&axis.as_str()))
    };
    without(cards, is_of_a_table).into_iter().cloned().collect()
}

/// The cards whose keyword `is_dropped` spares. A long text goes or stays with the card that it continues.
pub(super) fn without(cards: &[String], is_dropped: impl Fn(&str) -> bool) -> Vec<&String> {
    let mut drops = false;
    let is_kept = |card: &&String| {
        if keyword(card) != "CONTINUE" {
            drops = is_dropped(keyword(card));
        }
        !drops
    };
    cards.iter().filter(is_kept).collect()
}

fn is_about_the_file(keyword: &str) -> bool {
    STORAGE.contains(&unnumbered(keyword)) || starts_with_any(keyword, DISTORTION_TABLES)
}

fn unnumbered(keyword: &str) -> &str {
    keyword.trim_end_matches(|c: char| c.is_ascii_digit())
}

fn starts_with_any(text: &str, starts: &[&str]) -> bool {
    starts.iter().any(|start| text.starts_with(start))
}
