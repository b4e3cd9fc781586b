//! TIFF and BigTIFF.
//!
//! The `tiff` crate's decoder refuses palettes, packed 10- to 14-bit samples, Group 3 fax and early LZW, so the
//! container is read here and only the codecs come from libraries.

mod codec;
mod colour;
mod description;
mod directory;
mod fax;
mod page;
mod resolution;
mod samples;
mod write;

use description::Description;
use directory::{Directory, each_page};
use page::Page;
use tiff::tags::Tag;
pub use write::write_tiff;

use super::fault::{Parsed, refuse, require};
use super::raster::{Extent, Raster};
use super::source::Source;
use super::stack::Stack;

/// The pages of a file.
pub(super) struct Pages {
    /// One for each page, or only the first in a stack that ImageJ wrote without the others.
    directories: Vec<Directory>,
    count: usize,
    description: Description,
}

impl Pages {
    pub fn read(source: &mut Source) -> Parsed<Self> {
        let mut directories = Vec::new();
        each_page(source, |tags| directories.push(tags))?;
        let Some(first) = directories.first() else { refuse!("the TIFF has no pages") };
        let description = Description::new(&first.text(source, Tag::ImageDescription).unwrap_or_default());
        let mut count = directories.len();
        if count == 1 {
            let planes = first.announced_planes(source)?.max(1);
            if planes > 1 {
                Page::read(source, first)?.skip_planes(source, planes - 1)?;
            }
            count = usize::try_from(planes)?;
        }
        Ok(Self { directories, count, description })
    }

    pub fn stack(&self) -> Stack {
        self.description.stack(self.count)
    }

    /// One page, or several as the slices of a volume.
    pub fn decode(&self, source: &mut Source, pages: &[usize]) -> Parsed<Raster> {
        let mut raster = self.decode_page(source, pages[0])?;
        Extent { height: raster.shape[0], width: raster.shape[1] }.stacked(pages.len())?;
        for &page in &pages[1..] {
            raster.append(self.decode_page(source, page)?)?;
        }
        // Only the first page of a stack describes it.
        let tags = self.directories.get(pages[0]).filter(|tags| tags.count(Tag::XResolution) > 0);
        raster.sampling = resolution::sampling(source, tags.unwrap_or(&self.directories[0]), &self.description);
        Ok(raster)
    }

    fn decode_page(&self, source: &mut Source, index: usize) -> Parsed<Raster> {
        require!(index < self.count, "the TIFF has no page {}", index + 1);
        let mut page = Page::read(source, self.directories.get(index).unwrap_or(&self.directories[0]))?;
        if index >= self.directories.len() {
            page.skip_planes(source, index as u64)?;
        }
        page.decode(source)
    }
}
