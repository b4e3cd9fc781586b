//! Regions as users draw them: a map of labels, or a set of outlines and masks.

use std::io::Read;
use std::path::Path;

use super::fault::{Parsed, quoted, require};
use super::picture;
use super::roi::{self, Roi};
use super::source::{self, Source};
use super::stack::Selection;
use super::text::Wanted;
use super::units::counts;
use hld_gpu_base::limits;

/// Larger whole numbers do not survive the way through `f32`.
const LARGEST_LABEL: f32 = 4_194_304.0;

/// Of the members of an archive together, unpacked.
const MOST_BYTES: u64 = 1 << 30;

#[derive(Clone, Debug)]
pub enum Drawing {
    Labels(LabelMap),
    /// They may overlap.
    Shapes(Vec<Shape>),
}

#[derive(Clone, Debug)]
pub enum Shape {
    Outline(Roi),
    /// With the rising indices of its non-zero pixels.
    Mask {
        name: String,
        shape: Vec<usize>,
        pixels: Vec<u32>,
    },
}

#[derive(Clone, Debug)]
pub struct LabelMap {
    pub shape: Vec<usize>,
    pub labels: Vec<u32>,
}

pub fn read_drawing(path: &Path, selection: &Selection) -> hld_gpu_base::Result<Drawing> {
    source::read(path, "regions", |source| parse_drawing(source, selection))
}

/// An archive is Fiji's `RoiSet.zip`, or a `.npz` of named masks or of one map of labels.
pub fn parse_drawing(source: &mut Source, selection: &Selection) -> Parsed<Drawing> {
    Ok(match &source.head(4)?[..] {
        roi::SIGNATURE => Drawing::Shapes(vec![Shape::Outline(roi::parse(&source.bytes(0, source.length)?, "1")?)]),
        b"PK\x03\x04" => parse_archive(source, selection)?,
        _ => Drawing::Labels(parse_labels(source, selection)?),
    })
}

fn parse_archive(source: &mut Source, selection: &Selection) -> Parsed<Drawing> {
    let mut archive = zip::ZipArchive::new(&mut source.reader)?;
    require!(archive.len() <= limits::REGIONS, "it has {} members; the limit is {}", archive.len(), limits::REGIONS);
    let (mut shapes, mut room, count) = (Vec::new(), MOST_BYTES, archive.len());
    for index in 0..count {
        let member = archive.by_index(index)?;
        let path = String::from_utf8_lossy(member.name_raw()).into_owned();
        let file = path.rsplit('/').next().unwrap_or_default();
        // macOS adds hidden files to an archive.
        if file.is_empty() || file.starts_with('.') {
            continue;
        }
        let mut bytes = Vec::new();
        room -= member.take(room).read_to_end(&mut bytes)? as u64;
        require!(room > 0, "unpacked, it is over the limit of 1 GiB");
        shapes.push(match path.strip_suffix(".npy") {
            Some(name) => {
                let LabelMap { shape, labels } = parse_labels(&mut Source::from_bytes(bytes), selection)?;
                let highest = labels.iter().copied().max().unwrap_or(0);
                if labels.iter().any(|label| ![0, highest].contains(label)) {
                    require!(
                        count == 1,
                        "its mask {} has several labels; save a map of labels by itself",
                        quoted(name)
                    );
                    return Ok(Drawing::Labels(LabelMap { shape, labels }));
                }
                let pixels = (0..).zip(labels).filter(|pair| pair.1 != 0).map(|pair| pair.0).collect();
                Shape::Mask { name: name.into(), shape, pixels }
            }
            None => {
                require!(bytes.starts_with(roi::SIGNATURE), "its member {} is neither .roi nor .npy", quoted(file));
                Shape::Outline(roi::parse(&bytes, file.strip_suffix(".roi").unwrap_or(file))?)
            }
        });
    }
    Ok(Drawing::Shapes(shapes))
}

/// A colour is the label `0xRRGGBB`, unless all are grey. NaN and transparent pixels have none.
pub fn parse_labels(source: &mut Source, selection: &Selection) -> Parsed<LabelMap> {
    let raster = picture::decode(source, Wanted::Grid, selection)?;
    require!(!raster.lossy, "JPEG does not keep labels; save them as PNG, TIFF or .npy");
    let (channels, is_grey) = (raster.channels(), raster.is_grey());
    let mut labels = Vec::with_capacity(raster.values.len() / channels);
    for (index, pixel) in raster.values.chunks_exact(channels).enumerate() {
        let is_clear = raster.opacity.get(index) == Some(&0) || pixel[0].is_nan();
        let number = counts(pixel[0], raster.full_scale);
        let is_label = is_clear || !is_grey || (number.fract() == 0.0 && (0.0..=LARGEST_LABEL).contains(&number));
        require!(is_label, "labels are whole numbers from 0 to {LARGEST_LABEL}, not {number}");
        let append = |label: u32, value: &f32| label << 8 | u32::from((255.0 * value).round() as u8);
        labels.push(match is_grey {
            _ if is_clear => 0,
            true => number as u32,
            false => pixel.iter().fold(0, append),
        });
    }
    Ok(LabelMap { shape: raster.sides(), labels })
}
