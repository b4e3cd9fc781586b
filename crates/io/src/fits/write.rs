//! Writing a FITS image.

use std::io::Write;
use std::path::Path;

use super::coordinates::number_card;
use super::header::{Header, without};
use super::unit::{BLOCK, CARD, printable};
use crate::export::{Layout, Samples};
use crate::sample::{Kind, SampleType};
use crate::sampling::Sampling;
use crate::units::counts;
use crate::write::create;
use hld_gpu_base::shape;
use hld_gpu_base::{Array, Result};

/// What the values of a map are.
#[derive(Clone, Copy)]
pub enum Quantity {
    /// On the scale of the data, where 1 stands for `full_scale` of the input's units.
    Data { full_scale: f64 },
    /// A pure number, such as R-hat.
    Ratio,
}

/// Writes the map called `name` in the input's units, with its `header` if it had one. Colours become planes.
pub fn write_fits(
    path: &Path,
    name: &str,
    map: &Array,
    quantity: Quantity,
    header: Option<&Header>,
    layout: Layout,
) -> Result<()> {
    match quantity {
        Quantity::Data { full_scale } if full_scale != 1.0 => {
            let values = &Vec::from_iter(map.values().iter().map(|&value| counts(value, full_scale)));
            write_samples(path, (name, map.shape()), (Samples { values, ..Samples::floats(map) }, true), header, layout)
        }
        Quantity::Data { .. } => write_samples(path, (name, map.shape()), (Samples::floats(map), true), header, layout),
        Quantity::Ratio => write_samples(path, (name, map.shape()), (Samples::floats(map), false), header, layout),
    }
}

pub(crate) fn write_samples(
    path: &Path,
    (name, shape): (&str, &[usize]),
    (samples, has_unit): (Samples, bool),
    header: Option<&Header>,
    layout: Layout,
) -> Result<()> {
    let own = &shape[usize::from(layout.is_film)..];
    let channels = if shape::is_colour(own) { 3 } else { 1 };
    let sides = shape[..shape.len() - usize::from(channels > 1)].iter().rev().chain((channels > 1).then_some(&3));
    let axes: Vec<u64> = sides.map(|&side| side as u64).collect();
    let header = header.filter(|header| is_same_but_for_ones(&header.axes, &axes));
    let SampleType { kind, bits } = samples.stored_as;

    let mut cards = structure(
        if kind == Kind::Float { -(bits as i32) } else { bits as i32 },
        header.map_or(&axes, |header| &header.axes),
    );
    // FITS has only one signedness for each width, and spells the other as an offset of half the range.
    let is_offset = kind != Kind::Float && (kind == Kind::Unsigned) != (bits == 8);
    if is_offset {
        cards.push(format!("BZERO   = {:>20}", if bits == 8 { -128 } else { 1i128 << (bits - 1) }));
    }
    match header {
        Some(header) => cards.extend(without(&header.cards, |name| name == "BUNIT" && !has_unit).into_iter().cloned()),
        None => {
            // Viewers that know this keyword then show the picture upright.
            cards.extend((axes.len() > 1).then(|| "ROWORDER= 'TOP-DOWN'".into()));
            cards.extend(scale_cards(layout.sampling, shape::of_pixels(own).len()));
        }
    }
    cards.push(format!("HISTORY hld-gpu {}: {name}", env!("CARGO_PKG_VERSION")));
    cards.push("END".into());
    let text: String = cards.iter().map(|card| format!("{:CARD$}", printable(card.as_bytes()))).collect();

    let padding = |bytes: usize, fill: u8| vec![fill; bytes.next_multiple_of(BLOCK as usize) - bytes];
    create(path, |file| {
        file.write_all(text.as_bytes())?;
        file.write_all(&padding(text.len(), b' '))?;
        let mut indices = samples.planar(channels).peekable();
        while indices.peek().is_some() {
            let mut bytes = samples.bytes(indices.by_ref().take(1 << 12), true);
            bytes.iter_mut().step_by(samples.size()).for_each(|top| *top ^= u8::from(is_offset) << 7);
            file.write_all(&bytes)?;
        }
        file.write_all(&padding(samples.values.len() * samples.size(), 0))
    })
}

fn is_same_but_for_ones(ours: &[u64], theirs: &[u64]) -> bool {
    ours.iter().filter(|&&side| side > 1).eq(theirs.iter().filter(|&&side| side > 1))
}

/// The sides of a voxel, for an input that was not FITS.
fn scale_cards(sampling: Sampling, axes: usize) -> Vec<String> {
    let Some((pixel, unit)) = sampling.pixel.and_then(|pixel| Some((pixel, pixel.measure.unit()?))) else {
        return Vec::new();
    };
    let sides = pixel.sides.into_iter().chain(sampling.depth).zip(1..=axes);
    let cards = |(side, axis)| [number_card(&format!("CDELT{axis}"), side), format!("CUNIT{axis}  = '{unit}'")];
    sides.flat_map(cards).collect()
}

/// The cards that must come first.
fn structure(bitpix: i32, axes: &[u64]) -> Vec<String> {
    let card = |keyword: &str, value: &dyn std::fmt::Display| format!("{keyword:8}= {value:>20}");
    let mut cards = vec![card("SIMPLE", &"T"), card("BITPIX", &bitpix), card("NAXIS", &axes.len())];
    cards.extend(axes.iter().zip(1..).map(|(side, axis)| card(&format!("NAXIS{axis}"), side)));
    cards
}
