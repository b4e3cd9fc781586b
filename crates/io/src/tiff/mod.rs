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

use description::Description;
use directory::{Directory, each_page};
use page::Page;
use tiff::tags::Tag;

use super::annotations::Annotations;
use super::fault::{Parsed, refuse, require};
use super::original::FileKind;
use super::raster::{Extent, Raster};
use super::source::Source;
use super::stack::{Joining, Selection, Stack};
use hld_gpu_base::shape::LEAST_VOLUME_SIDE;

const ICC_PROFILE: Tag = Tag::Unknown(34675);
const PROFILE_BYTES: u64 = 1 << 24;
/// The tags that `restored.tif` repeats: names and dates, the resolution, colours, XMP, IPTC, Photoshop's and GeoTIFF's.
const DESCRIPTIVE: [u16; 24] = [
    269, 271, 272, 282, 283, 285, 296, 305, 306, 315, 316, 318, 319, 700, 33432, 33550, 33723, 33922, 34264, 34377,
    34675, 34735, 34736, 34737,
];

/// The pages of a file.
pub(super) struct Pages {
    /// One for each page, or only the first in a stack that ImageJ wrote without the others.
    directories: Vec<Directory>,
    count: usize,
    /// Whether the pages are the colour planes of that one. tifffile stores a stack of three or four slices so.
    are_planes: bool,
    description: Description,
}

impl Pages {
    pub fn read(source: &mut Source, selection: &Selection) -> Parsed<Self> {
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
        let wants_slices = count == 1 && selection.joining == Joining::Always && selection.channel.is_none();
        let are_planes = match description.bare_shape().as_deref() {
            Some(&[slices @ (3 | 4), _, _]) if wants_slices && Page::read(source, first)?.planes() == slices => {
                count = slices;
                true
            }
            _ => false,
        };
        Ok(Self { directories, count, are_planes, description })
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
        let profile = self.directories[0].bytes(source, ICC_PROFILE, PROFILE_BYTES).ok();
        raster.annotations = Annotations::of_colours(profile.filter(|bytes| !bytes.is_empty()), false);
        // The other descriptions are of the layout, which the output states anew.
        let prose = matches!(self.description, Description::Other).then_some(Tag::ImageDescription.to_u16());
        let fields = DESCRIPTIVE.into_iter().chain(prose).filter_map(|tag| self.directories[0].field(source, tag));
        raster.kind = FileKind::Tiff(fields.collect());
        let seconds =
            ["finterval", "TimeIncrement"].into_iter().find_map(|key| self.description.get(key)?.parse().ok());
        let is_in_seconds = ["tunit", "TimeIncrementUnit"]
            .into_iter()
            .filter_map(|key| self.description.get(key))
            .all(|unit| ["s", "sec"].contains(&unit));
        raster.seconds = seconds.filter(|seconds: &f64| is_in_seconds && seconds.is_normal() && *seconds > 0.0);
        raster.notes.extend(self.description.calibration_note());
        if pages.len() > 1 {
            raster.notes.extend(self.doubt_about_depth(raster.sampling.depth));
        }
        Ok(raster)
    }

    fn doubt_about_depth(&self, spacing: Option<f64>) -> Option<String> {
        match self.description.bare_shape().as_deref() {
            Some(&[slices, _, width]) if (2..self.count).contains(&slices) && width >= LEAST_VOLUME_SIDE => {
                Some(format!(
                    "the file holds several series, of which the first has {slices} slices; all were joined into one volume"
                ))
            }
            _ => spacing.filter(|_| resolution::implies_spacing(&self.description)).map(|spacing| {
                format!(
                    "the file gives no spacing of its slices, for which ImageJ takes {spacing}; --voxel gives another"
                )
            }),
        }
    }

    fn decode_page(&self, source: &mut Source, index: usize) -> Parsed<Raster> {
        require!(index < self.count, "the TIFF has no page {}", index + 1);
        let mut page = Page::read(source, self.directories.get(index).unwrap_or(&self.directories[0]))?;
        if self.are_planes {
            page = page.into_plane(index);
        } else if index >= self.directories.len() {
            page.skip_planes(source, index as u64)?;
        }
        page.decode(source)
    }
}
