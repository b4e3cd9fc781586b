//! Tile-compressed images, as `fpack` and Astropy write them.

use super::codec::{Codec, Unpacked};
use super::coding::Coding;
use super::quantised::Rounding;
use super::table::{Stretch, Table};
use super::unit::Unit;
use crate::buffer::zeroed;
use crate::fault::{CUT_SHORT, Parsed, refuse, require};
use crate::raster::{Extent, Raster};
use crate::sample::Kind;
use crate::source::Source;

/// No packed tile is longer than twice its widest numbers and a header. This keeps the work in proportion.
const MOST_BYTES_A_PIXEL: u64 = 16;
const MOST_HEADER_BYTES: u64 = 1024;

struct Tiles<'a> {
    unit: &'a Unit,
    coding: &'a Coding,
    table: Table,
    codec: Codec,
    image: Extent,
    /// Of a tile that is not at the right or the last edge.
    whole: Extent,
    /// The planes along the third axis, and those of such a tile.
    depth: usize,
    whole_depth: usize,
    /// `None` unless the image is of floats that were rounded.
    rounding: Option<Rounding>,
}

/// One tile as the file has it.
struct Packed {
    stretch: Stretch,
    codec: Codec,
    rounding: Option<Rounding>,
}

pub(super) fn decode(
    source: &mut Source,
    unit: &Unit,
    plane: Extent,
    pages: &[usize],
    coding: &Coding,
) -> Parsed<Raster> {
    let tiles = Tiles::read(source, unit, plane, coding)?;
    let extent = plane.stacked(pages.len())?;
    let in_a_layer = tiles_in(plane, tiles.whole);
    let runs = || pages.chunk_by(|a, b| tiles.layer(*a).0 == tiles.layer(*b).0);
    // Tiles may point at the same bytes, so it is their sum that the file must hold.
    let mut needed = 0;
    for (layer, _, depth) in runs().map(|run| tiles.layer(run[0])) {
        for tile in 0..in_a_layer {
            needed += tiles.packed(layer * in_a_layer + tile)?.codec.least_bytes(depth * tiles.place(tile).2.pixels());
        }
    }
    extent.must_fit(source.length, needed)?;
    let mut raster = Raster::new(extent, false, false, 1, coding.meant)?;
    let mut planes = raster.values.chunks_mut(plane.pixels());
    for run in runs() {
        let (layer, _, depth) = tiles.layer(run[0]);
        let mut planes: Vec<&mut [f32]> = planes.by_ref().take(run.len()).collect();
        for tile in 0..in_a_layer {
            let (top, left, part) = tiles.place(tile);
            let values = tiles.values(source, layer * in_a_layer + tile, depth * part.pixels())?;
            for (&page, target) in run.iter().zip(&mut planes) {
                let rows = values[tiles.layer(page).1 * part.pixels()..][..part.pixels()].chunks(part.width);
                for (from, to) in rows.zip(target.chunks_mut(plane.width).skip(top)) {
                    to[left..left + part.width].copy_from_slice(from);
                }
            }
        }
    }
    Ok(raster)
}

fn tiles_in(image: Extent, tile: Extent) -> usize {
    image.height.div_ceil(tile.height) * image.width.div_ceil(tile.width)
}

impl<'a> Tiles<'a> {
    fn read(source: &mut Source, unit: &'a Unit, image: Extent, coding: &'a Coding) -> Parsed<Self> {
        let codec = Codec::of(unit)?;
        let width = unit.number("ZTILE1")?.unwrap_or(image.width).min(image.width);
        let height = unit.number("ZTILE2")?.unwrap_or(1).min(image.height);
        require!(width > 0 && height > 0, "the FITS tiles have no pixels");
        let whole = Extent { height, width };
        let axes = unit.image_axes()?;
        let depth = usize::try_from(axes.get(2).copied().unwrap_or(1))?;
        let whole_depth = unit.number("ZTILE3")?.unwrap_or(1).clamp(1, depth);
        whole.stacked(whole_depth)?;
        let mut layers = depth.div_ceil(whole_depth);
        for (&side, axis) in axes.iter().zip(1..).skip(3) {
            let is_flat = side == 1 || unit.number(&format!("ZTILE{axis}"))?.unwrap_or(1) == 1;
            require!(is_flat, "FITS tiles with more than three axes are not supported; unpack them with funpack");
            layers *= usize::try_from(side)?;
        }
        let table = Table::read(source, unit, tiles_in(image, whole) * layers)?;
        require!(!table.has("NULL_PIXEL_MASK"), "FITS with a NULL_PIXEL_MASK is not supported; unpack it with funpack");
        let is_scaled = table.has("ZSCALE") || !unit.text("ZSCALE").is_empty();
        let rounding = if is_scaled { Rounding::of(unit)? } else { None };
        require!(
            rounding.is_none() || coding.stored.kind == Kind::Float,
            "FITS integers with a ZSCALE are not supported; unpack them with funpack"
        );
        Ok(Self { unit, coding, table, codec, image, whole, depth, whole_depth, rounding })
    }

    /// The layer of tiles that holds a plane, the place of the plane in it, and the number of its planes.
    fn layer(&self, page: usize) -> (usize, usize, usize) {
        let &Self { depth, whole_depth, .. } = self;
        let (layer, within) = (page % depth / whole_depth, page % depth % whole_depth);
        (page / depth * depth.div_ceil(whole_depth) + layer, within, whole_depth.min(depth - layer * whole_depth))
    }

    fn values(&self, source: &mut Source, tile: usize, count: usize) -> Parsed<Vec<f32>> {
        let Packed { stretch, codec, rounding } = self.packed(tile)?;
        require!(stretch.bytes <= MOST_BYTES_A_PIXEL * count as u64 + MOST_HEADER_BYTES, "{CUT_SHORT}");
        let numbers = codec.unpack(source.bytes(stretch.start, stretch.bytes)?, count)?;
        let mut values = zeroed(count)?;
        self.restore(tile, &numbers, rounding, values.iter_mut())?;
        Ok(values)
    }

    /// The first row and column of a tile of one layer, and its size.
    fn place(&self, tile: usize) -> (usize, usize, Extent) {
        let Self { image, whole, .. } = self;
        let across = image.width.div_ceil(whole.width);
        let (top, left) = (tile / across * whole.height, tile % across * whole.width);
        (top, left, Extent { height: whole.height.min(image.height - top), width: whole.width.min(image.width - left) })
    }

    /// A tile that could not be rounded, such as a constant one, is kept whole in a column of its own.
    fn packed(&self, tile: usize) -> Parsed<Packed> {
        for (column, codec, rounding) in [
            ("COMPRESSED_DATA", self.codec, self.rounding),
            ("GZIP_COMPRESSED_DATA", Codec::Gzip, None),
            ("UNCOMPRESSED_DATA", Codec::Stored, None),
        ] {
            if let Some(stretch) = self.table.array(tile, column)? {
                return Ok(Packed { stretch, codec, rounding });
            }
        }
        refuse!("tile {} of the FITS image has no data", tile + 1)
    }

    /// From the tile's cell, or else from the header.
    fn setting(&self, tile: usize, name: &str) -> Parsed<Option<f64>> {
        self.table.number(tile, name)?.map_or_else(|| self.unit.number(name), |number| Ok(Some(number)))
    }

    fn restore<'p>(
        &self,
        tile: usize,
        numbers: &Unpacked,
        rounding: Option<Rounding>,
        pixels: impl Iterator<Item = &'p mut f32>,
    ) -> Parsed<()> {
        let coding = self.coding;
        let holds_floats = coding.stored.kind == Kind::Float && rounding.is_none();
        require!(!holds_floats || numbers.size == coding.bytes(), "{CUT_SHORT}");
        let blank = if holds_floats { None } else { self.setting(tile, "ZBLANK")? };
        let scale = self.setting(tile, "ZSCALE")?.unwrap_or(1.0);
        let zero = self.setting(tile, "ZZERO")?.unwrap_or(0.0);
        let mut restorer = rounding.map(|rounding| rounding.restorer(tile, scale, zero));
        for (bits, pixel) in numbers.words().zip(pixels) {
            let value = match &mut restorer {
                Some(restore) => coding.physical(restore(bits as i64)),
                None => coding.value(bits),
            };
            *pixel = if Some(bits as i64 as f64) == blank { f32::NAN } else { value };
        }
        Ok(())
    }
}
