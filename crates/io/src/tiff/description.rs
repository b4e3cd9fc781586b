//! What ImageJ, OME and tifffile write into the description of the first page.

use std::collections::HashMap;

use quick_xml::events::Event;
use serde_json::Value;

use crate::stack::{Axis, Stack};

pub(super) enum Description {
    ImageJ(HashMap<String, String>),
    /// The attributes of the first image's `Pixels`.
    Ome(HashMap<String, String>),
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
            Err(_) => ome_pixels(text).map_or(Self::Other, Self::Ome),
        }
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        match self {
            Self::ImageJ(entries) | Self::Ome(entries) => entries.get(key).map(String::as_str),
            Self::Tifffile(_) | Self::Other => None,
        }
    }

    pub fn stack(&self, pages: usize) -> Stack {
        let len = |key: &str| self.get(key).and_then(|value| value.parse::<usize>().ok()).unwrap_or(1);
        match self {
            Self::ImageJ(_) => {
                let lens = ["channels", "slices", "frames"].map(len);
                match lens {
                    [1, 1, 1] => Stack::plain(pages),
                    _ => Stack::described(pages, Axis::ALL.into_iter().zip(lens).collect(), true),
                }
            }
            Self::Ome(_) => {
                let others = len("SizeZ").saturating_mul(len("SizeT"));
                // The samples of a colour page count as channels too.
                let is_colour = len("SizeC") % 3 == 0 && others.saturating_mul(len("SizeC") / 3) == pages;
                let of = |axis: Axis| match axis {
                    Axis::Channel => (axis, len("SizeC") / if is_colour { 3 } else { 1 }),
                    Axis::Depth => (axis, len("SizeZ")),
                    Axis::Time => (axis, len("SizeT")),
                };
                let order = self.get("DimensionOrder").unwrap_or("CZT").chars().filter_map(Axis::of_letter);
                Stack::described(pages, order.map(of).collect(), true)
            }
            Self::Tifffile(json) => of_shape(json, pages).unwrap_or_else(|| Stack::plain(pages)),
            Self::Other => Stack::plain(pages),
        }
    }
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

fn ome_pixels(xml: &str) -> Option<HashMap<String, String>> {
    let mut reader = quick_xml::Reader::from_str(xml);
    loop {
        match reader.read_event().ok()? {
            Event::Start(element) | Event::Empty(element) if element.local_name().as_ref() == "Pixels" => {
                let mut attributes = element.attributes();
                let entries = attributes.with_checks(false).map_while(Result::ok).filter_map(|attribute| {
                    let value = quick_xml::escape::unescape(&attribute.value).ok()?;
                    Some((attribute.key.as_ref().to_owned(), value.into_owned()))
                });
                return Some(entries.collect());
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}
