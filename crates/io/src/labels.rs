//! Maps of labelled regions.

use std::path::Path;

use super::fault::{Parsed, require};
use super::picture;
use super::source::{self, Source};
use super::stack::Selection;
use super::text::Wanted;
use super::units::counts;

/// Larger whole numbers do not survive the way through `f32`.
const LARGEST_LABEL: f32 = 4_194_304.0;

#[derive(Debug)]
pub struct LabelMap {
    pub shape: Vec<usize>,
    pub labels: Vec<u32>,
}

pub fn read_labels(path: &Path, selection: &Selection) -> hld_gpu_base::Result<LabelMap> {
    source::read(path, "regions", |source| parse_labels(source, selection))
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
