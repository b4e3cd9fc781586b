//! PNG encoding, row by row and tuned for speed.

use std::io::Write;

use image::RgbImage;
use png::{BitDepth, ColorType, Compression, Encoder, Filter, Info};

use hld_gpu_base::{Error, Result};

/// The layout of a PNG file.
pub struct Png {
    pub width: usize,
    pub height: usize,
    /// 1 or 3.
    pub channels: usize,
    pub depth: BitDepth,
    /// Stored as the file's comment.
    pub comment: Option<String>,
    /// An ICC profile.
    pub profile: Option<Vec<u8>>,
}

impl Png {
    /// Encodes the rows that `append_row` adds, given their number, to an empty buffer.
    pub fn encode(self, append_row: &mut dyn FnMut(usize, &mut Vec<u8>)) -> Result<Vec<u8>> {
        let mut file = Vec::new();
        let mut info = Info::with_size(self.width as u32, self.height as u32);
        info.icc_profile = self.profile.map(Into::into);
        let mut encoder = Encoder::with_info(&mut file, info).map_err(cannot_draw)?;
        encoder.set_color(if self.channels == 3 { ColorType::Rgb } else { ColorType::Grayscale });
        encoder.set_depth(self.depth);
        encoder.set_compression(Compression::Fast);
        // Trying every filter on every row would take most of the time.
        encoder.set_filter(Filter::Up);
        if let Some(comment) = self.comment {
            encoder.add_text_chunk("Comment".into(), comment).map_err(cannot_draw)?;
        }
        let mut writer = encoder.write_header().map_err(cannot_draw)?;
        let mut stream = writer.stream_writer_with_size(1 << 16).map_err(cannot_draw)?;
        let mut row = Vec::new();
        for y in 0..self.height {
            row.clear();
            append_row(y, &mut row);
            stream.write_all(&row).map_err(cannot_draw)?;
        }
        stream.finish().map_err(cannot_draw)?;
        writer.finish().map_err(cannot_draw)?;
        Ok(file)
    }
}

/// An 8-bit file, with one channel if that is enough.
pub fn png(image: &RgbImage) -> Result<Vec<u8>> {
    let (width, height, grey) = (image.width() as usize, image.height() as usize, is_grey(image));
    let layout =
        Png { width, height, channels: if grey { 1 } else { 3 }, depth: BitDepth::Eight, comment: None, profile: None };
    layout.encode(&mut |y, row| {
        let bytes = &image.as_raw()[3 * width * y..][..3 * width];
        if grey { row.extend(bytes.iter().step_by(3)) } else { row.extend(bytes) }
    })
}

pub fn is_grey(image: &RgbImage) -> bool {
    image.pixels().all(|pixel| pixel[0] == pixel[1] && pixel[1] == pixel[2])
}

/// For `map_err`: the failure of a drawing, encoding or template library.
pub fn cannot_draw(cause: impl std::fmt::Display) -> Error {
    Error::Data(format!("cannot draw the result: {cause}"))
}
