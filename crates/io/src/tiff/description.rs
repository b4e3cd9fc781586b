//! What ImageJ, OME and tifffile write into the description of the first page.

use std::collections::HashMap;

use quick_xml::events::{BytesStart, Event};
use serde_json::Value;

use crate::stack::{Axis, Stack};

type Entries = HashMap<String, String>;

pub(super) enum Description {
    ImageJ(Entries),
    /// The attributes of the first image's `Pixels`, and those of each of its `TiffData`.
    Ome(Entries, Vec<Entries>),
    Tifffile(Value),
    Other,
}

impl Description {
    pub fn new(text: &str) -> Self {
        if text.starts_with("ImageJ=") {
            let entries = text.lines().filter_map(|line| line.split_once('='));
            return Self::ImageJ(entries.map(|(key, value)| (key.into(), value.trim().into())).collect());
        }
        match serde_json::from_str(text) {
            Ok(json) => Self::Tifffile(json),
            Err(_) => ome(text).unwrap_or(Self::Other),
        }
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        match self {
            Self::ImageJ(entries) | Self::Ome(entries, _) => entries.get(key).map(String::as_str),
            Self::Tifffile(_) | Self::Other => None,
        }
    }

    pub fn stack(&self, pages: usize) -> Stack {
        let len = |key: &str| self.get(key).and_then(|value| value.parse::<usize>().ok()).unwrap_or(1);
        match self {
            Self::ImageJ(_) => {
                let of = |axis: Axis| (axis, len(&format!("{}s", axis.name())));
                let order: Vec<_> = self.get("order").unwrap_or("czt").chars().filter_map(Axis::of_letter).collect();
                let axes = if order.len() == Axis::ALL.len() { order } else { Axis::ALL.into() };
                match Axis::ALL.map(|axis| of(axis).1) {
                    [1, 1, 1] => Stack::plain(pages),
                    _ => Stack::described(pages, axes.into_iter().map(of).collect(), true),
                }
            }
            Self::Ome(_, runs) => {
                let others = len("SizeZ").saturating_mul(len("SizeT"));
                // The samples of a colour page count as channels too.
                let is_colour = len("SizeC") % 3 == 0 && others.saturating_mul(len("SizeC") / 3) == pages;
                let of = |axis: Axis| match axis {
                    Axis::Channel => (axis, len("SizeC") / if is_colour { 3 } else { 1 }),
                    Axis::Depth => (axis, len("SizeZ")),
                    Axis::Time => (axis, len("SizeT")),
                };
                let order = self.get("DimensionOrder").unwrap_or("CZT").chars().filter_map(Axis::of_letter);
                let stack = Stack::described(pages, order.map(of).collect(), true);
                let order = pages_of_planes(&stack, runs);
                stack.in_order(order)
            }
            Self::Tifffile(json) => of_shape(json, pages).unwrap_or_else(|| Stack::plain(pages)),
            Self::Other => Stack::plain(pages),
        }
    }

    /// The shape of the array that tifffile was given, unless it was told what the axes are.
    pub fn bare_shape(&self) -> Option<Vec<usize>> {
        let Self::Tifffile(json) = self else { return None };
        serde_json::from_value(json.get("shape").filter(|_| json.get("axes").is_none())?.clone()).ok()
    }

    /// Says so if ImageJ shows other values than those that are stored.
    pub fn calibration_note(&self) -> Option<String> {
        let number = |key: &str| self.get(key)?.parse::<f64>().ok();
        let how = match (number("cf")?, number("c0").unwrap_or(0.0), number("c1").unwrap_or(1.0)) {
            (0.0, 0.0, 1.0) => return None,
            (0.0, offset, slope) => format!("as {offset} + {slope} × count"),
            _ => "by a curve".into(),
        };
        Some(format!("ImageJ calibrates these values {how}, but the maps are of the counts as they are stored"))
    }
}

/// The page of each plane, if the `runs` of OME put the planes into this file, each on a page of its own.
fn pages_of_planes(stack: &Stack, runs: &[Entries]) -> Option<Vec<usize>> {
    let (mut pages, mut is_taken) = (vec![None; stack.pages], vec![false; stack.pages]);
    for run in runs {
        let number = |key: &str| run.get(key).and_then(|value| value.parse::<usize>().ok());
        let first = |axis: Axis| number(&format!("First{}", axis.letter().to_ascii_uppercase())).unwrap_or(0);
        let (plane, page) = (stack.plane_at(first)?, number("IFD"));
        for step in 0..number("PlaneCount").unwrap_or(if page.is_some() { 1 } else { stack.pages }) {
            let page = page.unwrap_or(0).checked_add(step)?;
            if std::mem::replace(is_taken.get_mut(page)?, true) {
                return None;
            }
            *pages.get_mut(plane + step)? = Some(page);
        }
    }
    pages.into_iter().collect()
}

/// The leading axes of the shape make the pages. Without names, the fastest is depth and the others are frames.
fn of_shape(json: &Value, pages: usize) -> Option<Stack> {
    let shape: Vec<usize> = serde_json::from_value(json.get("shape")?.clone()).ok()?;
    let products = shape.iter().scan(1usize, |product, side| {
        *product = product.saturating_mul(*side);
        Some(*product)
    });
    let leading = &shape[..=products.into_iter().position(|product| product == pages)?];
    let letters = json.get("axes").and_then(Value::as_str).unwrap_or_default().chars().map(Axis::of_letter);
    let named: Vec<(Axis, usize)> = letters.zip(leading).filter_map(|(axis, &len)| Some((axis?, len))).collect();
    if named.iter().map(|axis| axis.1).product::<usize>() == pages {
        return Some(Stack::described(pages, named.into_iter().rev().collect(), true));
    }
    let depth = *leading.last()?;
    Some(Stack::described(pages, vec![(Axis::Depth, depth), (Axis::Time, pages / depth)], false))
}

fn ome(xml: &str) -> Option<Description> {
    let entries = |element: &BytesStart| -> Entries {
        let mut attributes = element.attributes();
        let entries = attributes.with_checks(false).map_while(Result::ok).filter_map(|attribute| {
            let value = quick_xml::escape::unescape(&attribute.value).ok()?;
            Some((attribute.key.as_ref().to_owned(), value.into_owned()))
        });
        entries.collect()
    };
    let (mut reader, mut pixels, mut runs) = (quick_xml::Reader::from_str(xml), None, Vec::new());
    // The end of a long description is not read.
    while let Some(event) = reader.read_event().ok().filter(|event| *event != Event::Eof) {
        let (Event::Start(element) | Event::Empty(element)) = event else { continue };
        match element.local_name().as_ref() {
            "Pixels" if pixels.is_some() => break,
            "Pixels" => pixels = Some(entries(&element)),
            "TiffData" => runs.push(entries(&element)),
            _ => {}
        }
    }
    Some(Description::Ome(pixels?, runs))
}
