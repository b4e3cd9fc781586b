//! One input of a command: which part of which file it is, and what its result is called.

use std::ffi::{OsStr, OsString};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use super::slices;
use crate::api::failure::ensure;
use crate::api::shape;
use crate::io::{self, Axis, Crop, Group, Joining, Selection, Window};
use crate::{Error, Result};

/// An image or a volume: a file, or a part of one.
#[derive(Clone)]
pub(super) struct Input {
    pub(super) path: PathBuf,
    /// Its first page, from 1, if the file holds other images too.
    pub(super) page: Option<usize>,
    /// What its folder is named after.
    pub(super) stem: OsString,
    /// What a link to that folder is named after.
    pub(super) alias: Option<OsString>,
    /// From 1, along each axis that the file names.
    pub(super) place: Vec<(Axis, usize)>,
    /// Whether its format joins its slices.
    pub(super) is_volume: bool,
    selection: Selection,
    /// If it is a folder that holds one volume.
    slices: Vec<PathBuf>,
    /// Why it cannot be read, if that is known already.
    fault: Option<String>,
}

impl Input {
    pub(super) fn new(path: &Path) -> Self {
        // `a.fits.fz` has two endings.
        let is_packed = path
            .extension()
            .is_some_and(|ending| ["fz", "gz"].iter().any(|packed| ending.eq_ignore_ascii_case(packed)));
        let unpacked = if is_packed { path.with_extension("") } else { path.into() };
        let is_ome_zarr = unpacked.file_name().is_some_and(|name| name.as_encoded_bytes().ends_with(b".ome.zarr"));
        let unpacked = if is_ome_zarr { unpacked.with_extension("") } else { unpacked };
        let stem = unpacked.file_stem().unwrap_or("image".as_ref()).into();
        let (place, selection) = (Vec::new(), Selection::default());
        Self {
            path: path.into(),
            page: None,
            stem,
            alias: None,
            place,
            is_volume: false,
            selection,
            slices: Vec::new(),
            fault: None,
        }
    }

    pub(super) fn faulty(path: &Path, fault: String) -> Self {
        Self { fault: Some(fault), ..Self::new(path) }
    }

    /// The volume whose slices are the `images` of a `folder`, if a volume is wanted and none of them is one.
    pub(super) fn of_slices(folder: &Path, images: &[PathBuf], selection: &Selection) -> Option<Self> {
        let is_array = |path: &PathBuf| path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("npy"));
        let is_flat = |path: &PathBuf| match io::groups(path, selection) {
            Ok((stack, _)) if stack.pages > 1 => false,
            // Only its content tells the axes of an array.
            _ if is_array(path) => {
                io::read_picture(path, selection).is_ok_and(|own| !shape::is_volume(own.array.shape()))
            }
            _ => true,
        };
        let is_volume = selection.joining == Joining::Always && images.len() > 1 && images.iter().all(is_flat);
        let stem = folder
            .canonicalize()
            .ok()
            .and_then(|path| path.file_name().map(Into::into))
            .unwrap_or_else(|| "volume".into());
        is_volume.then(|| match slices::in_order(images) {
            Ok(slices) => Self { stem, selection: selection.clone(), slices, ..Self::new(folder) },
            Err(cause) => Self::faulty(folder, format!("{}: {cause}", folder.display())),
        })
    }

    pub(super) fn is_folder(&self) -> bool {
        !self.slices.is_empty()
    }

    /// From 1, if its file has several.
    pub(super) fn place_along(&self, axis: Axis) -> Option<usize> {
        self.place.iter().find(|place| place.0 == axis).map(|place| place.1)
    }

    /// Up to `most` evenly spaced frames of its film, if it is one of them.
    pub(super) fn film(&self, most: usize) -> Vec<Self> {
        if self.place_along(Axis::Time).is_none() {
            return Vec::new();
        }
        let mut frames = Self::parts(&self.path, &Selection { pages: None, ..self.selection.clone() }, None);
        frames.retain(|other| {
            [Axis::Channel, Axis::Depth].iter().all(|&axis| other.place_along(axis) == self.place_along(axis))
        });
        let step = frames.len().div_ceil(most).max(1);
        frames.into_iter().step_by(step).collect()
    }

    /// Each image or volume of a file, or that which holds the `only` page.
    pub(super) fn parts(path: &Path, selection: &Selection, only: Option<NonZeroUsize>) -> Vec<Self> {
        let (stack, mut groups) = match io::groups(path, selection) {
            Ok(found) => found,
            Err(error) => return vec![Self::faulty(path, error.to_string())],
        };
        let (count, is_alone) = (stack.pages, groups.len() == 1);
        if let Some(only) = only.map(NonZeroUsize::get) {
            groups.retain(|group| group.pages.contains(&(only - 1)));
            if groups.is_empty() {
                let cause = if only > count { format!("; its last is {count}") } else { " in that channel".into() };
                return vec![Self::faulty(path, format!("{} has no page {only}{cause}", path.display()))];
            }
        }
        let part = |Group { pages, place }: Group| {
            let mut input = Self { is_volume: stack.is_of_volumes, selection: selection.clone(), ..Self::new(path) };
            let suffixed = |suffix: String| OsString::from_iter([input.stem.as_os_str(), suffix.as_ref()]);
            let by_page = suffixed(numbered('p', pages[0] + 1, count));
            let by_place = suffixed(place.iter().map(|&(axis, at, len)| numbered(axis.letter(), at, len)).collect());
            match stack.is_named {
                // Scripts know the folders of plain pages by their numbers, so those stay.
                true if pages.len() == 1 && selection.channel.is_none() && !is_alone => {
                    (input.stem, input.alias) = (by_page, Some(by_place));
                }
                true => input.stem = by_place,
                false if is_alone => {}
                false => input.stem = by_page,
            }
            input.place = place.iter().filter(|_| stack.is_named).map(|&(axis, at, _)| (axis, at)).collect();
            input.page = (!is_alone).then_some(pages[0] + 1);
            input.selection.pages = (!is_alone).then_some(pages);
            input
        };
        groups.into_iter().map(part).collect()
    }

    pub(super) fn require_sound(&self) -> Result<()> {
        self.fault.clone().map_or(Ok(()), |fault| Err(Error::Data(fault)))
    }

    /// As [`io::survey`].
    pub(super) fn survey(&self) -> Option<(Window, usize)> {
        io::survey(&self.path, &self.selection)
    }

    pub(super) fn cropped(&self, crop: Crop) -> Self {
        Self { selection: Selection { crop: Some(crop), ..self.selection.clone() }, ..self.clone() }
    }

    pub(super) fn read(&self) -> Result<io::Picture> {
        self.require_sound()?;
        let picture = match self.is_folder() {
            true => io::read_slices(&self.slices, &self.selection)?,
            false => io::read_picture(&self.path, &self.selection)?,
        };
        let has_channel = picture.had_channels || self.selection.channel.is_none_or(|channel| channel.get() == 1);
        ensure!(has_channel, Data, "{}: the file has only one channel", self.path.display());
        Ok(picture)
    }

    pub(super) fn title(&self) -> String {
        self.with_place(self.path.file_name().unwrap_or_default())
    }

    pub(super) fn label(&self) -> String {
        self.with_place(self.path.as_os_str())
    }

    fn with_place(&self, name: &OsStr) -> String {
        let page = self.page.map(|page| format!(", page {page}")).unwrap_or_default();
        let place: String = self.place.iter().map(|(axis, at)| format!(", {} {at}", axis.name())).collect();
        format!("{}{page}{place}", name.display())
    }
}

/// With as many digits as the `last` number has, so that names sort in order.
fn numbered(letter: char, number: usize, last: usize) -> String {
    format!("-{letter}{number:0width$}", width = last.to_string().len())
}
