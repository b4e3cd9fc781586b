//! FITS images, in the primary unit or an extension, with rows in the order of the file.

use std::collections::HashMap;
use std::io::{Read, SeekFrom};
use std::str::FromStr;

use super::fault::{CUT_SHORT, Parsed, quoted, refuse, require};
use super::raster::{Extent, Raster};
use super::sample::{Kind, SampleType, word};
use super::source::Source;

const BLOCK: u64 = 2880;
const CARD: usize = 80;

/// A header and the place of the data that follow it.
struct Unit {
    keywords: HashMap<String, String>,
    /// The length of each axis, fastest first.
    axes: Vec<u64>,
    data_start: u64,
}

impl Unit {
    fn read(source: &mut Source, start: u64) -> Parsed<Self> {
        let mut unit = Self { keywords: HashMap::new(), axes: Vec::new(), data_start: start };
        'header: loop {
            let block = source.bytes(unit.data_start, BLOCK)?;
            unit.data_start += BLOCK;
            for card in block.chunks_exact(CARD) {
                let (keyword, value) = (String::from_utf8_lossy(&card[..8]), String::from_utf8_lossy(&card[9..]));
                if keyword == "END     " {
                    break 'header;
                } else if card[8] == b'=' {
                    let value = value.split('/').next().unwrap_or("").trim_matches([' ', '\'']);
                    unit.keywords.entry(keyword.trim().into()).or_insert_with(|| value.into());
                }
            }
        }
        for axis in 1..=unit.required::<u16>("NAXIS")? {
            unit.axes.push(unit.required(&format!("NAXIS{axis}"))?);
        }
        Ok(unit)
    }

    fn text(&self, keyword: &str) -> &str {
        self.keywords.get(keyword).map_or("", String::as_str)
    }

    fn number<T: FromStr>(&self, keyword: &str) -> Parsed<Option<T>> {
        match self.text(keyword) {
            "" => Ok(None),
            text => match text.replace(['D', 'd'], "E").parse() {
                Ok(number) => Ok(Some(number)),
                Err(_) => refuse!("the FITS keyword {keyword} has the value {}", quoted(text)),
            },
        }
    }

    fn required<T: FromStr>(&self, keyword: &str) -> Parsed<T> {
        let Some(number) = self.number(keyword)? else { refuse!("the FITS header lacks {keyword}") };
        Ok(number)
    }

    fn elements(&self) -> u64 {
        self.axes.iter().copied().reduce(u64::saturating_mul).unwrap_or(0)
    }

    fn is_image(&self) -> bool {
        matches!(self.text("XTENSION"), "" | "IMAGE") && self.elements() > 0
    }

    /// The extension after this unit, if there is one.
    fn next(&self, source: &mut Source) -> Parsed<Option<Self>> {
        let elements = self.elements().saturating_add(self.number("PCOUNT")?.unwrap_or(0));
        let bytes = elements.saturating_mul((self.required::<i8>("BITPIX")?.unsigned_abs() / 8).into());
        let start = bytes.div_ceil(BLOCK).saturating_mul(BLOCK).saturating_add(self.data_start);
        let follows = source.holds(start, 8) && source.bytes(start, 8)? == b"XTENSION";
        follows.then(|| Self::read(source, start)).transpose()
    }

    /// The type in the file, and the type whose maximum scales the physical values.
    fn types(&self, scale: f64, zero: f64) -> Parsed<(SampleType, SampleType)> {
        let bitpix: i8 = self.required("BITPIX")?;
        let kind = match bitpix {
            8 => Kind::Unsigned,
            16 | 32 | 64 => Kind::Signed,
            -32 | -64 => Kind::Float,
            _ => refuse!("the FITS keyword BITPIX has the value {bitpix}"),
        };
        let stored = SampleType { kind, bits: bitpix.unsigned_abs().into() };
        // FITS has only one signedness for each width, and spells the other as an offset of half the range.
        let half_range = 2f64.powi(stored.bits as i32 - 1);
        let meant = match kind {
            _ if scale != 1.0 => Kind::Float,
            _ if zero == 0.0 => kind,
            Kind::Signed if zero == half_range => Kind::Unsigned,
            Kind::Unsigned if zero == -half_range => Kind::Signed,
            _ => Kind::Float,
        };
        Ok((stored, if meant == Kind::Float { SampleType::DOUBLE } else { SampleType { kind: meant, ..stored } }))
    }

    fn decode(&self, source: &mut Source) -> Parsed<Raster> {
        let planes = self.axes.iter().skip(2).copied().fold(1, u64::saturating_mul);
        require!(planes == 1, "the FITS image is a cube of {planes} planes; save it as a multi-page TIFF");
        let extent = Extent::new(self.axes.get(1).copied().unwrap_or(1), self.axes[0])?;
        let (scale, zero) = (self.number("BSCALE")?.unwrap_or(1.0), self.number("BZERO")?.unwrap_or(0.0));
        let (stored, meant) = self.types(scale, zero)?;
        let blank = if stored.kind == Kind::Float { None } else { self.number::<f64>("BLANK")? };
        let size = stored.bits as usize / 8;
        require!(source.holds(self.data_start, (extent.pixels() * size) as u64), "{CUT_SHORT}");

        let mut raster = Raster::new(extent, false, false, 1, meant)?;
        source.reader.seek(SeekFrom::Start(self.data_start))?;
        let mut buffer = vec![0; 4096 * size];
        for values in raster.values.chunks_mut(4096) {
            source.reader.read_exact(&mut buffer[..values.len() * size])?;
            for (value, bytes) in values.iter_mut().zip(buffer.chunks_exact(size)) {
                let bits = word(bytes, true);
                let number = stored.number(bits);
                let physical = match meant.kind {
                    Kind::Float => zero + scale * number,
                    kind if kind == stored.kind => number,
                    // Flipping the top bit adds the offset without rounding a 64-bit sample.
                    _ => meant.number(bits ^ 1 << (stored.bits - 1)),
                };
                *value = if Some(number) == blank { f32::NAN } else { (physical / meant.full_scale()) as f32 };
            }
        }
        if self.axes.len() == 1 {
            raster.shape = vec![extent.width];
        }
        Ok(raster)
    }
}

pub(super) fn decode(source: &mut Source) -> Parsed<Raster> {
    let mut unit = Unit::read(source, 0)?;
    while !unit.is_image() {
        require!(unit.text("ZIMAGE") != "T", "tile-compressed FITS is not supported; unpack it with funpack");
        let Some(next) = unit.next(source)? else { refuse!("the FITS file holds no image") };
        unit = next;
    }
    let mut raster = unit.decode(source)?;
    let name = match unit.text("EXTNAME") {
        "" => String::new(),
        name => format!(", {},", quoted(name)),
    };
    let mut images = 1;
    // Damage after the image does not touch its pixels.
    while let Ok(Some(next)) = unit.next(source) {
        images += usize::from(next.is_image() || next.text("ZIMAGE") == "T");
        unit = next;
    }
    raster
        .notes
        .extend((images > 1).then(|| format!("the FITS file holds {images} images; only the first{name} was read")));
    Ok(raster)
}
