//! Writing a photograph with the metadata of its original.

use std::error::Error;

use image::codecs::{bmp::BmpEncoder, jpeg::JpegEncoder, png::PngEncoder, webp::WebPEncoder};
use image::metadata::Orientation;
use image::{ExtendedColorType, ImageEncoder};
use img_parts::jpeg::{Jpeg, JpegSegment};
use img_parts::png::{Png, PngChunk};

use super::Samples;
use crate::original::Field;

/// Without subsampled colours, this moves a pixel by a level or two at most.
const JPEG_QUALITY: u8 = 100;
const EXIF: &[u8] = b"Exif\0\0";

type Encoded = Result<Vec<u8>, Box<dyn Error>>;

#[derive(Clone, Copy)]
pub(super) struct Photo<'a> {
    pub samples: Samples<'a>,
    /// Height, width and channels.
    pub sides: [usize; 3],
    /// The resolution grows by this factor.
    pub upscale: usize,
}

impl Photo<'_> {
    fn encode(self, encoder: impl ImageEncoder) -> image::ImageResult<()> {
        let [height, width, channels] = self.sides;
        let colour = match (channels, self.samples.size()) {
            (1, 1) => ExtendedColorType::L8,
            (1, _) => ExtendedColorType::L16,
            (_, 1) => ExtendedColorType::Rgb8,
            (_, _) => ExtendedColorType::Rgb16,
        };
        encoder.write_image(&self.samples.native(0..self.samples.values.len()), width as u32, height as u32, colour)
    }

    /// Multiplies big-endian numbers of so many bytes, each a resolution.
    fn refine(self, bytes: Option<&mut [u8]>, size: usize) {
        for number in bytes.into_iter().flat_map(|bytes| bytes.chunks_exact_mut(size)) {
            let finer = crate::sample::word(number, true) * self.upscale as u64;
            number.copy_from_slice(&finer.to_be_bytes()[8 - size..]);
        }
    }

    pub fn png(self, chunks: &[Field]) -> Encoded {
        let mut bytes = Vec::new();
        self.encode(PngEncoder::new(&mut bytes))?;
        let chunk = |field: &Field| {
            let (name, mut content) = (field.id.to_be_bytes(), field.bytes());
            match &name {
                b"pHYs" => self.refine(content.get_mut(..8), 4),
                b"eXIf" => set_upright(&mut content),
                _ => {}
            }
            PngChunk::new(name, content.into())
        };
        let mut file = Png::from_bytes(bytes.into())?;
        file.chunks_mut().splice(1..1, chunks.iter().map(chunk));
        Ok(file.encoder().bytes().into())
    }

    pub fn jpeg(self, segments: &[Field], keeps_profile: bool) -> Encoded {
        let mut bytes = Vec::new();
        self.encode(JpegEncoder::new_with_quality(&mut bytes, JPEG_QUALITY))?;
        let segment = |field: &Field| {
            let mut content = field.bytes();
            if content.starts_with(EXIF) {
                set_upright(&mut content[EXIF.len()..]);
            } else if content.starts_with(b"JFIF\0") {
                self.refine(content.get_mut(8..12), 2);
            }
            JpegSegment::new_with_contents(field.id as u8, content.into())
        };
        let mut file = Jpeg::from_bytes(bytes.into())?;
        file.remove_segments_by_marker(0xE0);
        file.segments_mut().splice(0..0, segments.iter().filter(|own| keeps_profile || own.id != 0xE2).map(segment));
        Ok(file.encoder().bytes().into())
    }

    pub fn webp(self, chunks: &[Field]) -> Encoded {
        let mut bytes = Vec::new();
        let mut encoder = WebPEncoder::new_lossless(&mut bytes);
        for chunk in chunks {
            let mut content = chunk.bytes();
            if &chunk.id.to_be_bytes() == b"ICCP" {
                encoder.set_icc_profile(content)?;
            } else {
                let start = if content.starts_with(EXIF) { EXIF.len() } else { 0 };
                set_upright(&mut content[start..]);
                encoder.set_exif_metadata(content)?;
            }
        }
        self.encode(encoder)?;
        Ok(bytes)
    }

    pub fn bmp(self) -> Encoded {
        let mut bytes = Vec::new();
        self.encode(BmpEncoder::new(&mut bytes))?;
        Ok(bytes)
    }

    /// Whose `white` may be any count.
    pub fn pnm(self, white: f64) -> Vec<u8> {
        let [height, width, channels] = self.sides;
        let brightest = (white / self.samples.factor) as f32;
        let values = &Vec::from_iter(self.samples.values.iter().map(|value| value.min(brightest)));
        let head = format!("P{}\n{width} {height}\n{white}\n", if channels > 1 { 6 } else { 5 });
        [head.into_bytes(), Samples { values, ..self.samples }.bytes(0..values.len(), true)].concat()
    }
}

/// The pixels were turned when they were read.
fn set_upright(exif: &mut [u8]) {
    let _ = Orientation::remove_from_exif_chunk(exif);
}
