//! Writing a map as a FITS image of `float32`.

use std::io::Write;
use std::path::Path;

use super::coordinates::number_card;
use super::header::{Header, without};
use super::unit::{BLOCK, CARD, printable};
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
    sampling: Sampling,
) -> Result<()> {
    let (axes, channels) = match *map.shape() {
        [height, width, channels] if !shape::is_volume(map.shape()) => (vec![width, height, channels], channels),
        ref sides => (sides.iter().rev().copied().collect(), 1),
    };
    let axes: Vec<u64> = axes.into_iter().map(|side| side as u64).collect();
    let header = header.filter(|header| is_same_but_for_ones(&header.axes, &axes));
    let (full_scale, has_unit) = match quantity {
        Quantity::Data { full_scale } => (full_scale, true),
        Quantity::Ratio => (1.0, false),
    };

    let mut cards = structure(header.map_or(&axes, |header| &header.axes));
    match header {
        Some(header) => cards.extend(without(&header.cards, |name| name == "BUNIT" && !has_unit).into_iter().cloned()),
        None => {
            // Viewers that know this keyword then show the picture upright.
            cards.extend((axes.len() > 1).then(|| "ROWORDER= 'TOP-DOWN'".into()));
            cards.extend(scale_cards(sampling, axes.len() - usize::from(channels > 1)));
        }
    }
    cards.push(format!("HISTORY hld-gpu {}: {name}", env!("CARGO_PKG_VERSION")));
    cards.push("END".into());
    let text: String = cards.iter().map(|card| format!("{:CARD$}", printable(card.as_bytes()))).collect();

    let values = map.values();
    let padding = |bytes: usize, fill: u8| vec![fill; bytes.next_multiple_of(BLOCK as usize) - bytes];
    create(path, |file| {
        file.write_all(text.as_bytes())?;
        file.write_all(&padding(text.len(), b' '))?;
        for &value in (0..channels).flat_map(|channel| values.iter().skip(channel).step_by(channels)) {
            file.write_all(&counts(value, full_scale).to_be_bytes())?;
        }
        file.write_all(&padding(size_of_val(values), 0))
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
fn structure(axes: &[u64]) -> Vec<String> {
    let card = |keyword: &str, value: &dyn std::fmt::Display| format!("{keyword:8}= {value:>20}");
    let mut cards = vec![card("SIMPLE", &"T"), card("BITPIX", &-32), card("NAXIS", &axes.len())];
    cards.extend(axes.iter().zip(1..).map(|(side, axis)| card(&format!("NAXIS{axis}"), side)));
    cards
}
