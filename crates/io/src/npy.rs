//! NumPy's `.npy` arrays, of any real type, byte order and axis order.

use std::io::Read;

use super::arrays::Dataset;
use super::arrays::plain::Plain;
use super::buffer::zeroed;
use super::fault::{CUT_SHORT, Parsed, one_line, refuse, require};
use super::npy_header::Header;
use super::raster::{Extent, Raster};
use super::sample::{Kind, SampleType, narrow, word};
use super::source::Source;
use super::stack::{Joining, Selection};
use hld_gpu_base::limits;

/// An array whose header has been read, and whose reader stands at the first element.
pub(super) struct Npy<'a> {
    source: &'a mut Source,
    pub shape: Vec<u64>,
    fortran_order: bool,
    stored_as: SampleType,
    /// Bytes of one element. More than 8 means a long double.
    size: usize,
    big_endian: bool,
}

/// The values of an array with its last axis fastest. If it is complex, each is followed by its imaginary part.
pub(super) struct Numbers<T> {
    pub shape: Vec<usize>,
    pub values: Vec<T>,
    pub is_complex: bool,
}

impl<'a> Npy<'a> {
    pub fn open(source: &'a mut Source) -> Parsed<Self> {
        let header = Header::read(source)?;
        Self::with_header(source, header)
    }

    /// A whole array of any shape, unscaled.
    pub fn numbers<T: Copy + Default>(source: &'a mut Source, convert: fn(f64) -> T) -> Parsed<Numbers<T>> {
        let mut header = Header::read(source)?;
        let half =
            header.descr.get(1..).and_then(|kind| kind.strip_prefix('c')?.parse::<u64>().ok()).map(|size| size / 2);
        if let Some(size) = half {
            header.descr = format!("{}f{size}", &header.descr[..1]);
        }
        let (mut array, parts) = (Self::with_header(source, header)?, 1 + usize::from(half.is_some()));
        let (count, most) = (array.shape.iter().copied().fold(1, u64::saturating_mul), limits::MATRIX_ENTRIES as u64);
        require!(count <= most, "the array has shape {:?}; the limit is {most} values", array.shape);
        let shape = array.shape.iter().map(|&side| usize::try_from(side)).collect::<Result<Vec<_>, _>>()?;
        array.must_hold(count as usize * parts)?;
        let (mut values, is_turned) =
            (vec![T::default(); count as usize * parts], std::mem::take(&mut array.fortran_order));
        let turned =
            |at: usize| shape.iter().fold((0, at), |(index, rest), side| (index * side + rest % side, rest / side)).0;
        array.each([1, count as usize, parts], |[_, at, part], value| {
            values[parts * if is_turned { turned(at) } else { at } + part] = convert(value);
        })?;
        Ok(Numbers { shape, values, is_complex: half.is_some() })
    }

    fn with_header(source: &'a mut Source, Header { descr, fortran_order, shape }: Header) -> Parsed<Self> {
        // A byte order, a letter for the kind, and a size in bytes.
        let (big_endian, kind, size) = match descr.as_bytes() {
            [order @ (b'<' | b'>'), kind, ..] => (*order == b'>', *kind, descr.get(2..).and_then(|n| n.parse().ok())),
            [b'|', kind, b'1'] => (false, *kind, Some(1)),
            _ => (false, 0, None),
        };
        let size: u64 = size.unwrap_or(0);
        let stored_as = match (kind, size) {
            (b'b', 1) => SampleType::new(Kind::Unsigned, 1),
            (b'u', 1 | 2 | 4 | 8) => SampleType::new(Kind::Unsigned, 8 * size),
            (b'i', 1 | 2 | 4 | 8) => SampleType::new(Kind::Signed, 8 * size),
            (b'f', 2 | 4 | 8 | 12 | 16) => SampleType::new(Kind::Float, 8 * size.min(8)),
            (b'c', _) => refuse!("the array is complex; save its real part or its magnitude, or use reconstruct"),
            _ => None,
        };
        let Some(stored_as) = stored_as else {
            refuse!("the array has type {}, which is not a real number", one_line(&descr, 40))
        };
        Ok(Self { source, shape, fortran_order, stored_as, size: size as usize, big_endian })
    }

    /// Refuses a file with fewer elements than its shape announces. `count` is within the limits.
    fn must_hold(&mut self, count: usize) -> Parsed<()> {
        let start = self.source.reader.stream_position()?;
        require!(self.source.holds(start, (count * self.size) as u64), "{CUT_SHORT}");
        Ok(())
    }

    /// Calls `visit` with the index and the value of each element, taking the array to have these three sides.
    fn each(self, sides: [usize; 3], mut visit: impl FnMut([usize; 3], f64)) -> Parsed<()> {
        let fastest_first = if self.fortran_order { [0, 1, 2] } else { [2, 1, 0] };
        let mut index = [0; 3];
        let mut left: usize = sides.iter().product();
        let mut buffer = vec![0; 4096 * self.size];
        while left > 0 {
            let block = &mut buffer[..left.min(4096) * self.size];
            self.source.reader.read_exact(block)?;
            left -= block.len() / self.size;
            for element in block.chunks_exact(self.size) {
                let value = match (self.size, self.stored_as.bits) {
                    (9.., _) => long_double(element, self.big_endian)?,
                    (_, 1) => f64::from(element[0] != 0),
                    _ => self.stored_as.number(word(element, self.big_endian)),
                };
                visit(index, value);
                for axis in fastest_first {
                    index[axis] += 1;
                    if index[axis] < sides[axis] {
                        break;
                    }
                    index[axis] = 0;
                }
            }
        }
        Ok(())
    }

    /// The array as frames along its first axis, if it has more axes than one image.
    pub fn into_film(self, selection: &Selection) -> Parsed<Option<Dataset>> {
        if matches!(self.shape[..], [] | [_] | [_, _] | [_, _, 1 | 3 | 4]) {
            return Ok(None);
        }
        require!(self.size <= 8, "a film of long doubles is not supported; save it as float64");
        let (start, layout) = (self.source.reader.stream_position()?, (&self.shape[..], self.fortran_order));
        let store = Plain::new(self.source, start, layout, self.stored_as, self.big_endian)?;
        Dataset::unnamed(self.shape, self.stored_as, store, selection).map(Some)
    }

    /// The array as a signal, an image or a volume.
    pub fn into_raster(mut self, joining: Joining) -> Parsed<Raster> {
        let mut sides = self.shape.as_slice();
        while sides.len() > 3 && sides[0] == 1 {
            sides = &sides[1..];
        }
        match (joining, sides) {
            (Joining::WhereDeep, [_, _, 1 | 3 | 4]) | (Joining::Never, _) => {}
            (Joining::WhereDeep | Joining::Always, &[depth, height, width]) => {
                return self.into_volume(depth, Extent::new(height, width)?);
            }
            (Joining::WhereDeep | Joining::Always, _) => {}
        }
        let (height, width, channels) = match *sides {
            [points] => (1, points, 1),
            [height, width, channels @ (1 | 3 | 4)] => (height, width, channels as usize),
            [height, width] | [1, height, width] => (height, width, 1),
            [3 | 4, _, _] => {
                refuse!("shape {sides:?} may be channels or a stack; move the channels last, or add --volume")
            }
            _ => refuse!(
                "shape {:?} is not that of a signal [n] or an image [h, w], [h, w, 3] or [h, w, 4]; \
                 add --volume for [depth, h, w] or --series for a film, or save a batch as a multi-page TIFF",
                self.shape
            ),
        };
        let extent = Extent::new(height, width)?;
        self.must_hold(extent.pixels() * channels)?;
        let mut raster = Raster::new(extent, channels > 1, channels == 4, 1, self.stored_as)?;
        let full_scale = self.stored_as.full_scale();
        let is_signal = self.shape.len() == 1;
        self.each([extent.height, extent.width, channels], |[row, column, channel], value| match channel {
            3 => raster.set_opacity(row, column, (value / full_scale) as f32),
            _ => raster.pixel(row, column)[channel] = narrow(value / full_scale),
        })?;
        if is_signal {
            raster.shape = vec![extent.width];
        }
        raster.notes.extend((channels == 4).then(|| "the fourth channel was read as opacity".into()));
        Ok(raster)
    }

    fn into_volume(mut self, depth: u64, slice: Extent) -> Parsed<Raster> {
        require!(depth > 0, "the image has no pixels");
        let slices = usize::try_from(depth)?;
        let extent = slice.stacked(slices)?;
        self.must_hold(extent.pixels())?;
        let mut raster = Raster::new(extent, false, false, 1, self.stored_as)?;
        raster.slices = slices;
        let full_scale = self.stored_as.full_scale();
        self.each([slices, slice.height, slice.width], |[z, row, column], value| {
            raster.values[(z * slice.height + row) * slice.width + column] = narrow(value / full_scale);
        })?;
        Ok(raster)
    }

    /// The array as rows and columns of unscaled numbers. One axis makes one column.
    pub fn into_table<T: bytemuck::Zeroable>(mut self, convert: fn(f64) -> T) -> Parsed<([usize; 2], Vec<T>)> {
        let (rows, columns) = match *self.shape {
            [rows] => (rows, 1),
            [rows, columns] => (rows, columns),
            _ => refuse!("a table has one or two axes, not shape {:?}", self.shape),
        };
        let cells = rows.saturating_mul(columns);
        let most = limits::TABLE_CELLS as u64;
        require!(cells > 0, "the array is empty");
        require!(cells <= most, "the table has {rows}×{columns} cells; the limit is {most}");
        let (rows, columns) = (rows as usize, columns as usize);
        self.must_hold(rows * columns)?;
        let mut values = zeroed(rows * columns)?;
        self.each([rows, columns, 1], |[row, column, _], value| values[row * columns + column] = convert(value))?;
        Ok(([rows, columns], values))
    }
}

/// An 80-bit float of x86. Other processors give the same type name to other layouts, which fail the checks here.
fn long_double(bytes: &[u8], big_endian: bool) -> Parsed<f64> {
    let mut swapped = [0; 16];
    let size = bytes.len();
    swapped[..size].copy_from_slice(bytes);
    swapped[..size].reverse();
    let bytes = if big_endian { &swapped[..size] } else { bytes };
    let mantissa = word(&bytes[..8], false);
    let head = word(&bytes[8..10], false);
    let exponent = (head & 0x7FFF) as i32;
    // Where the padding is a plausible exponent and all else is zero, this is a short IEEE quadruple.
    let padding = word(&bytes[bytes.len() - 2..], false) & 0x7FFF;
    let is_quadruple = mantissa == 0 && head == 0 && (0x3F80..0x4080).contains(&padding);
    let is_x86 = !is_quadruple && (exponent != 0) == (mantissa >> 63 == 1);
    require!(is_x86, "the array has long doubles of a processor other than x86; save it as float64");
    let magnitude = match exponent {
        0x7FFF if mantissa << 1 != 0 => f64::NAN,
        _ => mantissa as f64 * 2f64.powi(-63) * 2f64.powi(exponent - 16383),
    };
    Ok(if head >> 15 == 1 { -magnitude } else { magnitude })
}
