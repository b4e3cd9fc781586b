//! TIFF and BigTIFF.
//!
//! The `tiff` crate's decoder refuses palettes, packed 10- to 14-bit samples, Group 3 fax and early LZW, so the
//! container is read here and only the codecs come from libraries.

mod codec;
mod colour;
mod directory;
mod fax;
mod page;
mod resolution;
mod samples;

use directory::each_page;
use page::Page;

use super::fault::{Parsed, refuse};
use super::raster::Raster;
use super::source::Source;

pub(super) fn count_pages(source: &mut Source) -> Parsed<usize> {
    let (mut count, mut last) = (0, None);
    each_page(source, |tags| {
        (count, last) = (count + 1, Some(tags));
        true
    })?;
    let (1, Some(tags)) = (count, last) else { return Ok(count) };
    let planes = tags.announced_planes(source)?.max(1);
    if planes > 1 {
        Page::read(source, &tags)?.skip_planes(source, planes - 1)?;
    }
    Ok(usize::try_from(planes)?)
}

pub(super) fn decode(source: &mut Source, index: usize) -> Parsed<Raster> {
    let (mut count, mut last) = (0, None);
    each_page(source, |tags| {
        (count, last) = (count + 1, Some(tags));
        count <= index
    })?;
    let Some(tags) = last else { refuse!("the TIFF has no pages") };
    let mut page = Page::read(source, &tags)?;
    if count == 1 && index > 0 && (index as u64) < tags.announced_planes(source)? {
        page.skip_planes(source, index as u64)?;
    } else if count <= index {
        refuse!("the TIFF has no page {}", index + 1);
    }
    let mut raster = page.decode(source)?;
    raster.sampling.pixel = resolution::pixel_size(source, &tags);
    Ok(raster)
}
