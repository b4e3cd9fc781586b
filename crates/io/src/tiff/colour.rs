//! What the samples of a TIFF pixel mean.

use tiff::tags::Tag;

use super::directory::Directory;
use crate::fault::{Parsed, refuse, require};
use crate::jpeg::CMYK_NOTE;
use crate::photo::BLACK_PALETTE_NOTE;
use crate::raster::Raster;
use crate::sample::{Kind, SampleType, narrow};
use crate::source::Source;

const LUMA_WEIGHTS: Tag = Tag::Unknown(529);
const BLACK_AND_WHITE_CODES: Tag = Tag::Unknown(532);
const INK_SET: Tag = Tag::Unknown(332);

enum Model {
    /// Grey or RGB.
    Direct,
    Inverted,
    Palette(Vec<[f32; 3]>),
    Cmyk,
    /// The share of red, green and blue in the luma, and the low and high reference code of each sample.
    YCbCr([f32; 3], [f32; 6]),
}

pub(super) struct Colour {
    model: Model,
    /// How many samples of a pixel give its colour.
    inks: usize,
    /// Which sample is the opacity, and whether the colours were multiplied by it.
    alpha: Option<(usize, bool)>,
    full_scale: f64,
    /// The number that marks a missing sample.
    no_data: Option<f64>,
    pub notes: Vec<String>,
}

impl Colour {
    pub fn read(source: &mut Source, tags: &Directory, samples: usize, sample_type: SampleType) -> Parsed<Self> {
        let mut notes = Vec::new();
        let is_fax = (2..=4).contains(&tags.number(source, Tag::Compression, 1)?);
        let is_from_tifffile = tags.text(source, Tag::Software).is_ok_and(|name| name.starts_with("tifffile"));
        let is_from_imagej = tags.text(source, Tag::ImageDescription).is_ok_and(|text| text.starts_with("ImageJ="));
        let likely = if samples >= 3 { 2 } else { u64::from(!is_fax) };
        let (model, inks) = match tags.number(source, Tag::PhotometricInterpretation, likely)? {
            // tifffile marks every boolean array min-is-white, and means True all the same.
            0 if sample_type.bits == 1 && is_from_tifffile => (Model::Direct, 1),
            0 if sample_type.kind == Kind::Unsigned && !is_from_imagej => {
                notes.push("the TIFF is marked min-is-white, so its values were inverted to make white 1".into());
                (Model::Inverted, 1)
            }
            0 => {
                notes.push(
                    "the TIFF is marked min-is-white for display; its values were read as they are stored".into(),
                );
                (Model::Direct, 1)
            }
            1 | 4 => (Model::Direct, 1),
            2 => (Model::Direct, 3),
            3 if tags.numbers(source, Tag::ColorMap, 3 << 16)?.iter().all(|&level| level == 0) => {
                notes.push(BLACK_PALETTE_NOTE.into());
                (Model::Direct, 1)
            }
            3 => {
                notes.extend(is_from_imagej.then(|| "the ImageJ lookup table was applied, which gives RGB".into()));
                (Model::Palette(read_palette(source, tags, sample_type)?), 1)
            }
            5 if tags.number(source, INK_SET, 1)? == 1 => {
                notes.push(CMYK_NOTE.into());
                (Model::Cmyk, 4)
            }
            6 if samples == 1 => (Model::Direct, 1),
            6 => {
                require!(sample_type == SampleType::BYTE, "YCbCr TIFF is supported only with 8 bits");
                let weights = tags.fractions(source, LUMA_WEIGHTS)?.unwrap_or([0.299, 0.587, 0.114]);
                let codes = tags.fractions(source, BLACK_AND_WHITE_CODES)?;
                (Model::YCbCr(weights, codes.unwrap_or([0.0, 255.0, 128.0, 255.0, 128.0, 255.0])), 3)
            }
            8..=10 => refuse!("TIFF in Lab colour is not supported; convert it to RGB"),
            32803 | 34892 => refuse!("camera raw files are not supported; develop it to TIFF"),
            other => refuse!("TIFF with photometric interpretation {other} is not supported; convert it to RGB"),
        };
        require!(samples >= inks, "the TIFF has {samples} samples a pixel where its colours need {inks}");
        let extras = tags.numbers(source, Tag::ExtraSamples, (samples - inks) as u64)?;
        let alpha = match extras.iter().position(|&extra| extra == 1 || extra == 2) {
            Some(index) => Some((inks + index, extras[index] == 1)),
            None => (extras.is_empty() && samples == inks + 1 && inks == 3).then_some((inks, false)),
        };
        let unknown = samples - inks - usize::from(alpha.is_some());
        require!(
            unknown == 0 || inks > 1,
            "the TIFF has {samples} channels that are not RGB; save each as a page of its own"
        );
        notes.extend((unknown > 0).then(|| format!("{unknown} extra channels of the TIFF were left out")));
        let no_data = tags.text(source, Tag::GdalNodata)?.trim().parse::<f64>().ok();
        let is_single = sample_type == SampleType { kind: Kind::Float, bits: 32 };
        let no_data = no_data.map(|number| if is_single { f64::from(number as f32) } else { number });
        Ok(Self { model, inks, alpha, full_scale: sample_type.full_scale(), no_data, notes })
    }

    /// That of one of its samples alone.
    pub fn into_grey(self) -> Self {
        Self { model: Model::Direct, inks: 1, alpha: None, notes: Vec::new(), ..self }
    }

    pub fn is_grey(&self) -> bool {
        self.inks == 1 && !matches!(self.model, Model::Palette(_))
    }

    pub fn is_ycbcr(&self) -> bool {
        matches!(self.model, Model::YCbCr(..))
    }

    pub fn has_alpha(&self) -> bool {
        self.alpha.is_some()
    }

    /// Works one sample into its pixel. A pixel's samples must come in their order, as they do in planes too.
    pub fn put(&self, raster: &mut Raster, (row, column): (usize, usize), sample: usize, number: f64) {
        let is_missing = Some(number) == self.no_data;
        let value = if is_missing { f32::NAN } else { narrow(number / self.full_scale) };
        if sample >= self.inks {
            if let Some((_, premultiplied)) = self.alpha.filter(|alpha| alpha.0 == sample) {
                raster.set_opacity(row, column, value);
                if premultiplied && value > 0.0 {
                    raster.pixel(row, column).iter_mut().for_each(|channel| *channel /= value);
                }
            }
            return;
        }
        let pixel = raster.pixel(row, column);
        match (&self.model, sample) {
            (Model::Palette(_), _) if is_missing => pixel.fill(f32::NAN),
            (Model::Palette(colours), _) => pixel.copy_from_slice(&colours[number as usize]),
            (Model::Cmyk, 3) => pixel.iter_mut().for_each(|channel| *channel *= 1.0 - value),
            (Model::Inverted | Model::Cmyk, _) if !is_missing => {
                pixel[sample] = ((self.full_scale - number) / self.full_scale) as f32;
            }
            (Model::YCbCr(weights, codes), 2) => {
                pixel.copy_from_slice(&to_rgb([pixel[0], pixel[1], value], *weights, *codes));
            }
            _ => pixel[sample] = value,
        }
    }
}

fn read_palette(source: &mut Source, tags: &Directory, index_type: SampleType) -> Parsed<Vec<[f32; 3]>> {
    require!(
        index_type.kind == Kind::Unsigned && index_type.bits <= 16,
        "the TIFF's palette indices are not 1 to 16 bits"
    );
    let entries = 1usize << index_type.bits;
    let count = tags.count(Tag::ColorMap).min(3 << 16);
    let map = tags.numbers(source, Tag::ColorMap, count - count % 3)?;
    require!(map.len() >= 3 * entries, "the TIFF's palette is too short");
    // Writers put an 8-bit colour in the low byte, in the high byte, or as they should in both.
    let white = match map.iter().fold(0, |bits, level| bits | level) {
        ..256 => 255.0,
        bits if bits % 256 == 0 => 255.0 * 256.0,
        _ => 65535.0,
    };
    Ok((0..entries).map(|index| [0, 1, 2].map(|channel| map[channel * map.len() / 3 + index] as f32 / white)).collect())
}

fn to_rgb(samples: [f32; 3], [red_share, green_share, blue_share]: [f32; 3], codes: [f32; 6]) -> [f32; 3] {
    let level = |index: usize| (255.0 * samples[index] - codes[2 * index]) / (codes[2 * index + 1] - codes[2 * index]);
    let (luma, chroma_range) = (level(0), 127.0 / 255.0);
    let blue = luma + 2.0 * (1.0 - blue_share) * level(1) * chroma_range;
    let red = luma + 2.0 * (1.0 - red_share) * level(2) * chroma_range;
    let green = (luma - red_share * red - blue_share * blue) / green_share;
    [red, green, blue].map(|channel| channel.clamp(0.0, 1.0))
}
