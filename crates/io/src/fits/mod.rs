//! FITS images, plain or tile-compressed, in the primary unit or an extension, with rows in the order of the file.
//!
//! The container is read here, so that every size is held against the file's length. The codecs come from libraries.

pub(crate) mod catalogue;
mod choice;
mod codec;
mod coding;
mod companions;
mod coordinates;
mod header;
mod quantised;
mod scale;
mod sky;
mod table;
mod tiles;
mod unit;
mod write;

use std::io::{Read, SeekFrom};

use choice::Choice;
use coding::Coding;
pub use header::Header;
pub use sky::Sky;
use unit::Unit;
pub(crate) use write::write_samples;
pub use write::{Quantity, write_fits};

use super::fault::{CUT_SHORT, Parsed, quoted, require};
use super::raster::{Extent, Raster};
use super::sample::word;
use super::source::Source;
use super::stack::{Axis, Stack};
use super::units::counts;
use hld_gpu_base::limits;

/// The chosen image of a file. The planes of a cube are its pages.
pub(super) struct Cube {
    choice: Choice,
    /// Fastest first.
    axes: Vec<u64>,
    plane: Extent,
    planes: usize,
}

impl Cube {
    pub fn read(source: &mut Source, hdu: Option<&str>) -> Parsed<Self> {
        let choice = Choice::read(source, hdu)?;
        let axes = choice.image.image_axes()?;
        let planes = axes.iter().skip(2).copied().fold(1, u64::saturating_mul);
        let plane =
            Extent::new(axes.get(1).copied().unwrap_or(1), axes.first().map_or(0, |width| width * planes.min(1)))?;
        let most = limits::PLANES as u64;
        require!(planes <= most, "the FITS image is a cube of {planes} planes; the limit is {most}");
        let bytes = planes * (plane.pixels() * Coding::of(&choice.image)?.bytes()) as u64;
        require!(choice.image.is_compressed() || source.holds(choice.image.data_start, bytes), "{CUT_SHORT}");
        Ok(Self { choice, axes, plane, planes: planes as usize })
    }

    /// The first long axis after the plane's own is depth.
    pub fn stack(&self) -> Stack {
        let depth = self.axes.iter().skip(2).find(|&&side| side > 1).map_or(1, |&side| side as usize);
        Stack::described(self.planes, vec![(Axis::Depth, depth), (Axis::Time, self.planes / depth)], false)
    }

    /// One plane, or several as the slices of a volume.
    pub fn decode(&self, source: &mut Source, pages: &[usize]) -> Parsed<Raster> {
        let Choice { primary, image, errors, flags, note } = &self.choice;
        let mut raster = self.decode_unit(source, image, pages, Coding::of(image)?)?;
        raster.sampling = scale::of(image, primary);
        raster.notes.extend(note.clone());
        raster.annotations.gain = companions::gain(image, primary);
        // Damage to a companion does not touch the pixels.
        let mut of_companion = |unit: &Unit, coding: Parsed<Coding>| {
            let decoded = coding.and_then(|coding| self.decode_unit(source, unit, pages, coding));
            let name = quoted(unit.text("EXTNAME"));
            decoded.map_err(|fault| raster.notes.push(format!("the extension {name} is not used: {}", fault.0))).ok()
        };
        raster.annotations.deviations = errors.as_ref().and_then(|(unit, kind)| {
            let Raster { values, full_scale, .. } = of_companion(unit, Coding::of(unit))?;
            Some(values.into_iter().map(|value| kind.deviation(counts(value, full_scale))).collect())
        });
        let marks = flags.as_ref().and_then(|(unit, quality)| of_companion(unit, Coding::of_flags(unit, *quality)));
        let marked = marks.iter().flat_map(|marks| (0..).zip(&marks.values)).filter(|(_, mark)| **mark > 0.0);
        raster.annotations.flagged = marked.map(|(index, _)| index).collect();
        Ok(raster)
    }

    pub fn header(&self, pages: &[usize]) -> Parsed<Header> {
        let mut header = Header::of(&self.choice.image, &self.choice.primary)?;
        let mut stride = 1;
        for (axis, &side) in self.axes.iter().enumerate().skip(2) {
            let [first, last] = [pages[0], pages[pages.len() - 1]].map(|page| page as u64 / stride % side);
            if side > 1 && first == last {
                header.cut(axis, first);
            }
            stride *= side;
        }
        Ok(header)
    }

    fn decode_unit(&self, source: &mut Source, unit: &Unit, pages: &[usize], coding: Coding) -> Parsed<Raster> {
        let mut raster = match unit.is_compressed() {
            true => tiles::decode(source, unit, self.plane, pages, &coding)?,
            false => decode_plain(source, unit.data_start, self.plane, pages, &coding)?,
        };
        raster.slices = pages.len();
        if self.axes.len() == 1 {
            raster.shape = vec![self.plane.width];
        }
        Ok(raster)
    }
}

fn decode_plain(source: &mut Source, start: u64, plane: Extent, pages: &[usize], coding: &Coding) -> Parsed<Raster> {
    let size = coding.bytes();
    let start_of = |page: usize| start + (page * plane.pixels() * size) as u64;
    require!(pages.iter().all(|&page| source.holds(start_of(page + 1), 0)), "{CUT_SHORT}");
    let mut raster = Raster::new(plane.stacked(pages.len())?, false, false, 1, coding.meant)?;
    let mut buffer = vec![0; 4096 * size];
    for (&page, values) in pages.iter().zip(raster.values.chunks_mut(plane.pixels())) {
        source.reader.seek(SeekFrom::Start(start_of(page)))?;
        for values in values.chunks_mut(4096) {
            source.reader.read_exact(&mut buffer[..values.len() * size])?;
            for (value, bytes) in values.iter_mut().zip(buffer.chunks_exact(size)) {
                *value = coding.value(word(bytes, true));
            }
        }
    }
    Ok(raster)
}
