//! What the pages of a file stand for, and which of them make one image or volume.

use std::num::NonZeroUsize;

use super::crop::Crop;
use super::fault::{Parsed, refuse, require};
use hld_gpu_base::shape;

/// With more, the channels that a writer named by default are really slices.
const MOST_TRUE_CHANNELS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    Channel,
    Depth,
    Time,
}

impl Axis {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Depth, Self::Time];

    pub fn letter(self) -> char {
        match self {
            Self::Channel => 'c',
            Self::Depth => 'z',
            Self::Time => 't',
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Channel => "channel",
            Self::Depth => "slice",
            Self::Time => "frame",
        }
    }

    pub(super) fn of_letter(letter: char) -> Option<Self> {
        Self::ALL.into_iter().find(|axis| axis.letter().eq_ignore_ascii_case(&letter))
    }
}

/// Whether pages are joined into a volume.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Joining {
    #[default]
    Never,
    /// Those that the file takes for depth, or does not name.
    WhereDeep,
    /// Also frames, if the file has no depth.
    Always,
}

impl Joining {
    /// For a file that goes with maps of this shape.
    pub fn for_shape(shape: &[usize]) -> Self {
        if shape::is_volume(shape) { Self::Always } else { Self::Never }
    }
}

/// The part of a file that is read.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Of a FITS file: a number from 0, or a name.
    pub hdu: Option<String>,
    /// Of a file with several arrays.
    pub dataset: Option<String>,
    pub crop: Option<Crop>,
    /// Whether it is a film, whose frames are never slices.
    pub is_series: bool,
    /// From 1. It has no effect on a file with one channel.
    pub channel: Option<NonZeroUsize>,
    pub joining: Joining,
    /// From 0. Without them the file must hold just one image or volume.
    pub pages: Option<Vec<usize>>,
}

/// The pages of one image or volume.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub pages: Vec<usize>,
    /// For each axis that tells it from others: its place from 1, and the length of the axis.
    pub place: Vec<(Axis, usize, usize)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Stack {
    pub pages: usize,
    /// Fastest first. Their lengths multiply to the pages.
    axes: Vec<(Axis, usize)>,
    /// Whether the file names the axes.
    pub is_named: bool,
    /// Whether its format is one of volumes, whose slices are joined unasked.
    pub is_of_volumes: bool,
    /// The planes that its description announces, where those are not the pages.
    announced: Option<usize>,
    /// The page of each plane, unless they are in the order of the axes.
    order: Option<Vec<usize>>,
}

impl Stack {
    pub(super) fn plain(pages: usize) -> Self {
        Self {
            pages,
            axes: vec![(Axis::Depth, pages)],
            is_named: false,
            is_of_volumes: false,
            announced: None,
            order: None,
        }
    }

    /// From the axes that a header gives, fastest first.
    pub(super) fn described(pages: usize, axes: Vec<(Axis, usize)>, is_named: bool) -> Self {
        let planes = axes.iter().fold(1usize, |planes, axis| planes.saturating_mul(axis.1));
        let are_distinct = Axis::ALL.iter().all(|name| axes.iter().filter(|axis| axis.0 == *name).count() <= 1);
        let stack = Self { pages, axes, is_named, is_of_volumes: false, announced: None, order: None };
        match planes == pages && are_distinct {
            true => stack,
            // One z-stack of a set that is spread over several files, or one page cut out of a stack.
            false if pages == 1 || stack.len(Axis::Depth) == pages => Self::plain(pages),
            false => Self { announced: Some(planes), ..Self::plain(pages) },
        }
    }

    pub(super) fn of_volumes(self, is_of_volumes: bool) -> Self {
        Self { is_of_volumes: is_of_volumes && self.len(Axis::Depth) > 1, ..self }
    }

    pub(super) fn in_order(self, order: Option<Vec<usize>>) -> Self {
        Self { order, ..self }
    }

    /// The plane that has this index along each axis, if there is one.
    pub(super) fn plane_at(&self, index: impl Fn(Axis) -> usize) -> Option<usize> {
        Axis::ALL.into_iter().map(|axis| (index(axis) < self.len(axis)).then(|| index(axis) * self.stride(axis))).sum()
    }

    pub fn len(&self, name: Axis) -> usize {
        self.axes.iter().find(|axis| axis.0 == name).map_or(1, |axis| axis.1)
    }

    fn stride(&self, name: Axis) -> usize {
        self.axes.iter().take_while(|axis| axis.0 != name).map(|axis| axis.1).product()
    }

    fn index(&self, page: usize, axis: Axis) -> usize {
        page / self.stride(axis) % self.len(axis)
    }

    fn depth_axis(&self, selection: &Selection) -> Option<Axis> {
        let are_channels_slices = selection.channel.is_none() && self.len(Axis::Channel) > MOST_TRUE_CHANNELS;
        match selection.joining {
            _ if self.is_of_volumes => Some(Axis::Depth),
            Joining::Never => None,
            Joining::WhereDeep if selection.is_series && !self.is_named => None,
            Joining::WhereDeep | Joining::Always if self.len(Axis::Depth) > 1 => Some(Axis::Depth),
            Joining::Always if self.len(Axis::Time) > 1 && !selection.is_series => Some(Axis::Time),
            Joining::WhereDeep | Joining::Always => are_channels_slices.then_some(Axis::Channel),
        }
    }

    /// The images or volumes of the selected channel, in the order of their first pages.
    pub(super) fn groups(&self, selection: &Selection) -> Parsed<Vec<Group>> {
        let (depth, channels, pages) = (self.depth_axis(selection), self.len(Axis::Channel), self.pages);
        if let Some(planes) = self.announced.filter(|_| depth.is_some() || selection.channel.is_some()) {
            refuse!("its description announces {planes} planes, but it has {pages} pages; save one z-stack by itself");
        }
        let channel = selection.channel.filter(|_| channels > 1).map(NonZeroUsize::get);
        require!(channel.is_none_or(|channel| channel <= channels), "the file has only {channels} channels");
        let apart = if depth == Some(Axis::Depth) { 1 } else { self.len(Axis::Depth) };
        let kept = selection.crop.as_ref().filter(|_| apart > 1).map_or(0..apart, |crop| crop.slices(apart));
        require!(!kept.is_empty(), "--crop leaves none of its {apart} pages");
        let is_first = |page: &usize| {
            kept.contains(&self.index(*page, Axis::Depth))
                && depth.is_none_or(|depth| self.index(*page, depth) == 0)
                && channel.is_none_or(|channel| self.index(*page, Axis::Channel) + 1 == channel)
        };
        let (slices, stride) = depth.map_or((1, 0), |depth| (self.len(depth), self.stride(depth)));
        let outer = || Axis::ALL.into_iter().filter(|&axis| Some(axis) != depth && self.len(axis) > 1);
        let page_of = |plane: usize| self.order.as_ref().map_or(plane, |order| order[plane]);
        let group = |first: usize| Group {
            pages: (0..slices).map(|slice| page_of(first + slice * stride)).collect(),
            place: outer().map(|axis| (axis, self.index(first, axis) + 1, self.len(axis))).collect(),
        };
        Ok((0..pages).filter(is_first).map(group).collect())
    }

    /// Those of the selection, or else of the only image or volume.
    pub(super) fn pages_of(&self, selection: &Selection) -> Parsed<Vec<usize>> {
        if let Some(pages) = &selection.pages {
            let beyond = pages.iter().find(|&&page| page >= self.pages);
            require!(beyond.is_none(), "the file has no page {}", beyond.unwrap_or(&0) + 1);
            return Ok(pages.clone());
        }
        match self.groups(selection)?.as_slice() {
            [only] => Ok(only.pages.clone()),
            [first, ..] if first.pages.len() > 1 => {
                refuse!("the file has several volumes where one is needed; choose a --channel, or save it by itself")
            }
            groups if groups.len() == self.len(Axis::Channel) => {
                refuse!("the file has {} channels where one is needed; choose a --channel", groups.len())
            }
            _ => refuse!("the file has {} pages where one is needed; save the page to use by itself", self.pages),
        }
    }

    /// Says so if what the file calls channels or frames is taken for depth.
    pub(super) fn note(&self, selection: &Selection) -> Option<String> {
        let axis = self.depth_axis(selection).filter(|&axis| self.is_named && axis != Axis::Depth)?;
        Some(format!("the file calls its pages {}s, but they were taken for the slices of a volume", axis.name()))
    }
}
