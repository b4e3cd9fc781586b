//! Keeps a header's coordinates true of one plane of a cube, and of maps that are finer than the data.

use super::header::Header;
use super::scale::ARCSECONDS_A_PIXEL;
use super::unit::{keyword, value_of};

impl Header {
    /// That of the part of a cube that lies at `index` along an `axis`, both from 0.
    pub(super) fn cut(&mut self, axis: usize, index: u64) {
        let number = axis + 1;
        self.axes[axis] = 1;
        self.default_to(number, "CRPIX", 0.0);
        self.change(|name, pixel| (stem(name) == format!("CRPIX{number}")).then_some(pixel - index as f64));
    }

    /// That of maps with `factor` pixels for each of the data's, along each side.
    pub fn finer(&self, factor: usize) -> Self {
        let mut header = self.clone();
        let scale = factor as f64;
        let is_line = self.axes.iter().take(2).any(|&side| side == 1);
        let planar = (0..self.axes.len().min(2)).filter(|&axis| factor > 1 && !(is_line && self.axes[axis] == 1));
        for axis in planar {
            let number = axis + 1;
            header.axes[axis] *= factor as u64;
            header.default_to(number, "CRPIX", 0.0);
            if !self.cards.iter().any(|card| matrix_column(keyword(card)).is_some()) {
                header.default_to(number, "CDELT", 1.0);
            }
            header.change(|name, value| match stem(name) {
                stem if stem == format!("CRPIX{number}") => Some((value - 0.5) * scale + 0.5),
                stem if stem == format!("CDELT{number}") || matrix_column(stem) == Some(number) => Some(value / scale),
                _ => None,
            });
        }
        header.change(|name, value| match distortion_order(name) {
            _ if factor == 1 => None,
            Some(order) => Some(value * scale.powi(1 - order)),
            None => ARCSECONDS_A_PIXEL.contains(&name).then_some(value / scale),
        });
        header
    }

    /// Spells out a keyword that the header leaves at its default, if the axis has coordinates.
    fn default_to(&mut self, axis: usize, name: &str, value: f64) {
        let has = |name: &str| self.cards.iter().any(|card| keyword(card) == format!("{name}{axis}"));
        if !has(name) && ["CTYPE", "CRVAL", "CDELT", "CRPIX"].into_iter().any(has) {
            self.cards.push(number_card(&format!("{name}{axis}"), value));
        }
    }

    fn change(&mut self, changed: impl Fn(&str, f64) -> Option<f64>) {
        for card in &mut self.cards {
            let number = value_of(card).and_then(|text| text.replace(['D', 'd'], "E").parse().ok());
            if let Some(number) = number.and_then(|number| changed(keyword(card), number)) {
                *card = number_card(keyword(card), number);
            }
        }
    }
}

pub(super) fn number_card(keyword: &str, value: f64) -> String {
    format!("{keyword:8}= {:>20}", format!("{value:?}").to_uppercase())
}

/// Without the letter of an alternative system.
fn stem(keyword: &str) -> &str {
    keyword.strip_suffix(|letter: char| letter.is_ascii_uppercase()).unwrap_or(keyword)
}

/// The `j` of `CDi_j`.
fn matrix_column(keyword: &str) -> Option<usize> {
    keyword.strip_prefix("CD")?.split_once('_')?.1.parse().ok()
}

/// The `p + q` of a coefficient of the SIP distortion, `A_p_q`.
fn distortion_order(keyword: &str) -> Option<i32> {
    let (name, powers) = keyword.split_once('_')?;
    let (across, down) = powers.split_once('_').filter(|_| ["A", "B", "AP", "BP"].contains(&name))?;
    Some(i32::from(across.parse::<u8>().ok()?) + i32::from(down.parse::<u8>().ok()?))
}
