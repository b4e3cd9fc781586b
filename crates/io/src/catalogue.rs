//! The places of sources, from a text table, a FITS table, a VOTable or a `.npy` of two columns.

use std::path::Path;

use wcs::LonLat;
use wcs::coo_system::CooSystem;

use super::fault::{Fault, Parsed, quoted, refuse, require};
use super::frame::column::Content;
use super::regression::parse_frame;
use super::source::{self, Format, Source};
use super::{fits, votable};
use hld_gpu_base::limits;

/// The names of a pair of columns, as surveys and photometry programs spell them, in the order of preference.
const PIXELS: &[[&str; 2]] =
    &[["x", "y"], ["xcentroid", "ycentroid"], ["x_centroid", "y_centroid"], ["x_fit", "y_fit"]];
/// Source Extractor counts from 1.
const PIXELS_FROM_ONE: &[[&str; 2]] = &[["xwin_image", "ywin_image"], ["x_image", "y_image"]];
const EQUATORIAL: &[[&str; 2]] = &[
    ["ra", "dec"],
    ["ra_icrs", "de_icrs"],
    ["_raj2000", "_dej2000"],
    ["raj2000", "dej2000"],
    ["raj2000", "decj2000"],
    ["alpha_j2000", "delta_j2000"],
    ["ra_deg", "dec_deg"],
];
const GALACTIC: &[[&str; 2]] = &[["l", "b"], ["glon", "glat"]];

/// Each has a name, a unit, and its numbers if it may be needed.
pub(crate) type Columns = Vec<(String, String, Parsed<Vec<f64>>)>;

/// It has at least one of these.
#[derive(Clone, Debug)]
pub struct Catalogue {
    /// Across and down, from the middle of the first pixel.
    pub pixels: Option<Vec<[f64; 2]>>,
    /// ICRS, in degrees.
    pub sky: Option<Vec<[f64; 2]>>,
}

pub fn read_catalogue(path: &Path) -> hld_gpu_base::Result<Catalogue> {
    source::read(path, "sources", parse_catalogue)
}

/// The rows of a table of text whose header names its columns x and y, or dx and dy.
pub fn read_named_pixels(path: &Path) -> hld_gpu_base::Result<Option<Vec<[f64; 2]>>> {
    source::read(path, "", |source| match source.format()? {
        Format::Text => pair(&of_frame(source)?, &[["x", "y"], ["dx", "dy"]], false).transpose(),
        _ => Ok(None),
    })
}

/// The column of a table of text that its header calls angle or theta.
pub fn read_named_angles(path: &Path) -> hld_gpu_base::Result<Option<Vec<f64>>> {
    let is_wanted = |name: &str| ["angle", "theta"].iter().any(|own| name.trim().to_lowercase().starts_with(own));
    source::read(path, "", |source| match source.format()? {
        Format::Text => of_frame(source)?.into_iter().find(|column| is_wanted(&column.0)).map(|own| own.2).transpose(),
        _ => Ok(None),
    })
}

pub fn parse_catalogue(source: &mut Source) -> Parsed<Catalogue> {
    let is_wanted =
        |name: &str| [PIXELS, PIXELS_FROM_ONE, EQUATORIAL, GALACTIC].concat().concat().contains(&&*name.to_lowercase());
    let is_xml = source.head(4096)?.windows(8).any(|word| word == b"<VOTABLE");
    let columns = match source.format()? {
        Format::Fits => fits::catalogue::read(source, &is_wanted)?,
        Format::Text if is_xml => votable::read(source, &is_wanted)?,
        Format::Npy => {
            let mut columns = of_frame(source)?;
            require!(columns.len() == 2, "an array of sources has two columns, x and y, and not {}", columns.len());
            (columns[0].0, columns[1].0) = ("x".into(), "y".into());
            columns
        }
        Format::Text | Format::Zip | Format::Photo(_) | Format::Jpeg | Format::Tiff | Format::Instrument(_) => {
            of_frame(source)?
        }
    };
    let from_one = || {
        Some(pair(&columns, PIXELS_FROM_ONE, false)?.map(|all| all.iter().map(|own| own.map(|at| at - 1.0)).collect()))
    };
    let pixels = pair(&columns, PIXELS, false).or_else(from_one);
    let galactic =
        || Some(pair(&columns, GALACTIC, true)?.map(|places| places.into_iter().map(from_galactic).collect()));
    let sky = pair(&columns, EQUATORIAL, true).or_else(galactic);
    let names = || columns.iter().take(12).map(|column| quoted(&column.0)).collect::<Vec<_>>().join(", ");
    match (pixels, sky) {
        (None, None) => refuse!("it needs columns x and y, ra and dec, or l and b, but has {}", names()),
        // A table of an image without coordinates has empty ones.
        (Some(Ok(pixels)), sky) => Ok(Catalogue { pixels: Some(pixels), sky: sky.and_then(Result::ok) }),
        (_, Some(Ok(sky))) => Ok(Catalogue { pixels: None, sky: Some(sky) }),
        (Some(Err(fault)), _) | (_, Some(Err(fault))) => Err(fault),
    }
}

/// The rows of the first pair of columns that has one of these `names`.
fn pair(columns: &Columns, names: &[[&str; 2]], is_on_the_sky: bool) -> Option<Parsed<Vec<[f64; 2]>>> {
    // The case tells a latitude `b` from a magnitude `B`.
    let find = |name: &str| {
        let exact = columns.iter().find(|column| column.0 == name);
        exact.or_else(|| columns.iter().find(|column| column.0.trim().eq_ignore_ascii_case(name)))
    };
    let (first, second) = names.iter().find_map(|[first, second]| find(first).zip(find(second)))?;
    let numbers = |(name, unit, values): &(String, String, Parsed<Vec<f64>>), range: [f64; 2]| {
        let (name, advice) = (quoted(name), if is_on_the_sky { "; give decimal degrees" } else { "" });
        let values = values.as_ref().map_err(|fault| Fault(format!("{}{advice}", fault.0)))?;
        let is_in_degrees = unit.is_empty() || unit.to_lowercase().starts_with("deg");
        require!(!is_on_the_sky || is_in_degrees, "column {name} is in {}{advice}", quoted(unit));
        require!(
            (1..=limits::SOURCES).contains(&values.len()),
            "it lists {} sources; from 1 to {} are taken",
            values.len(),
            limits::SOURCES
        );
        match values.iter().position(|value| !(range[0]..=range[1]).contains(value)) {
            Some(row) => refuse!("source {} has {} in column {name}", row + 1, values[row]),
            None => Ok(values.clone()),
        }
    };
    let ranges = if is_on_the_sky { [[-360.0, 360.0], [-90.0, 90.0]] } else { [[-1e9, 1e9]; 2] };
    Some(
        numbers(first, ranges[0])
            .and_then(|first| Ok(first.into_iter().zip(numbers(second, ranges[1])?).map(Into::into).collect())),
    )
}

fn from_galactic([l, b]: [f64; 2]) -> [f64; 2] {
    let place = CooSystem::GALACTIC.to_icrs(LonLat::new(l.rem_euclid(360.0).to_radians(), b.to_radians()));
    [place.lon().to_degrees().rem_euclid(360.0), place.lat().to_degrees()]
}

fn of_frame(source: &mut Source) -> Parsed<Columns> {
    let column = |own: super::frame::column::Column| {
        let values = match own.content {
            Content::Numbers(values) => Ok(values),
            Content::Categories(_) => Err(Fault(format!("column {} holds text", quoted(&own.name)))),
            Content::Faulty(fault) => Err(Fault(fault)),
        };
        (own.name, String::new(), values)
    };
    Ok(parse_frame(source)?.columns.into_iter().map(column).collect())
}
