//! FITS images, plain or tile-compressed, in the primary unit or an extension, with rows in the order of the file.
//!
//! The container is read here, so that every size is held against the file's length. The codecs come from libraries.

mod codec;
mod coding;
mod header;
mod quantised;
mod scale;
mod table;
mod tiles;
mod unit;
mod write;

use std::io::{Read, SeekFrom};

use coding::Coding;
pub(crate) use header::Header;
use unit::Unit;
pub(crate) use write::{Quantity, write_fits};

use super::fault::{CUT_SHORT, Parsed, quoted, refuse, require};
use super::raster::{Extent, Raster};
use super::sample::word;
use super::source::Source;

pub(super) fn decode(source: &mut Source) -> Parsed<Raster> {
    let primary = Unit::read(source, 0)?;
    let mut unit = primary.clone();
    while !unit.is_image() {
        let Some(next) = unit.next(source)? else { refuse!("the FITS file holds no image") };
        unit = next;
    }
    let mut raster = decode_unit(source, &unit)?;
    raster.header = Some(Header::of(&unit, &primary)?);
    raster.sampling = scale::of(&unit, &primary);
    let name = match unit.text("EXTNAME") {
        "" => String::new(),
        name => format!(", {},", quoted(name)),
    };
    let mut images = 1;
    // Damage after the image does not touch its pixels.
    while let Ok(Some(next)) = unit.next(source) {
        images += usize::from(next.is_image());
        unit = next;
    }
    raster
        .notes
        .extend((images > 1).then(|| format!("the FITS file holds {images} images; only the first{name} was read")));
    Ok(raster)
}

fn decode_unit(source: &mut Source, unit: &Unit) -> Parsed<Raster> {
    let axes = unit.image_axes()?;
    let planes = axes.iter().skip(2).copied().fold(1, u64::saturating_mul);
    require!(planes <= 1, "the FITS image is a cube of {planes} planes; save it as a multi-page TIFF");
    let extent = Extent::new(axes.get(1).copied().unwrap_or(1), axes.first().map_or(0, |width| width * planes))?;
    let coding = Coding::of(unit)?;
    let mut raster = match unit.is_compressed() {
        true => tiles::decode(source, unit, extent, &coding)?,
        false => decode_plain(source, unit.data_start, extent, &coding)?,
    };
    if axes.len() == 1 {
        raster.shape = vec![extent.width];
    }
    Ok(raster)
}

fn decode_plain(source: &mut Source, start: u64, extent: Extent, coding: &Coding) -> Parsed<Raster> {
    let size = coding.bytes();
    require!(source.holds(start, (extent.pixels() * size) as u64), "{CUT_SHORT}");
    let mut raster = Raster::new(extent, false, false, 1, coding.meant)?;
    source.reader.seek(SeekFrom::Start(start))?;
    let mut buffer = vec![0; 4096 * size];
    for values in raster.values.chunks_mut(4096) {
        source.reader.read_exact(&mut buffer[..values.len() * size])?;
        for (value, bytes) in values.iter_mut().zip(buffer.chunks_exact(size)) {
            *value = coding.value(word(bytes, true));
        }
    }
    Ok(raster)
}
