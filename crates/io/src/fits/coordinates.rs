//! Keeps a header's coordinates true of a part of the data, and of maps that are finer than the data.

use super::header::{Header, without};
use super::scale::ARCSECONDS_A_PIXEL;
use super::unit::{keyword, value_of};
use crate::crop::Window;

/// Further keywords for the side of a pixel, and those for its area.
const SIDES: &[&str] = &["PIXSCAL2", "SECPIX2", "XPIXSZ", "YPIXSZ"];
const AREAS: &[&str] = &["PIXAR_SR", "PIXAR_A2"];
/// The starts of keywords that count the data's pixels in ways of their own: sections, and a plate solution.
const OF_THE_DETECTOR: &[&str] = &[
    "DATASEC", "TRIMSEC", "BIASSEC", "CCDSEC", "DETSEC", "AMDX", "AMDY", "CNPIX", "PPO", "PLTRA", "PLTDEC", "XPIXELSZ",
    "YPIXELSZ",
];

impl Header {
    /// That of the part of a cube that lies at `index` along an `axis`, both from 0.
    pub(super) fn cut(&mut self, axis: usize, index: u64) {
        self.keep(axis, index, 1);
    }

    /// That of a `window` of the image or the volume.
    pub(crate) fn crop(&mut self, window: &Window) {
        let depth = (2..self.axes.len()).find(|&axis| self.axes[axis] > 1);
        for (axis, span) in [depth, (self.axes.len() > 1).then_some(1), Some(0)].into_iter().zip(&window.spans) {
            axis.into_iter().for_each(|axis| self.keep(axis, span.start as u64, span.len() as u64));
        }
        for (number, span) in [(1, &window.spans[2]), (2, &window.spans[1])] {
            // IRAF's pixel is `LTM · physical + LTV`.
            self.default_to(&format!("LTV{number}"), 0.0);
            self.default_to(&format!("LTM{number}_{number}"), 1.0);
            self.change(|name, offset| (name == format!("LTV{number}")).then_some(offset - span.start as f64));
        }
        self.cards = without(&self.cards, is_of_the_detector).into_iter().cloned().collect();
    }

    /// That of so many `frames` like this. If they are the planes of a cube, they take its axis and its coordinates.
    pub fn of_film(mut self, frames: usize, is_cube: bool) -> Self {
        if is_cube && self.axes.len() > 2 && self.axes.last() == Some(&1) {
            self.axes.pop();
        }
        self.axes.push(frames as u64);
        self
    }

    fn keep(&mut self, axis: usize, index: u64, count: u64) {
        let number = axis + 1;
        self.axes[axis] = count;
        self.systems(number).iter().for_each(|system| self.default_to(&format!("CRPIX{number}{system}"), 0.0));
        self.change(|name, pixel| (stem(name) == format!("CRPIX{number}")).then_some(pixel - index as f64));
    }

    /// That of maps with `factor` pixels for each of the data's, along each side.
    pub fn finer(&self, factor: usize) -> Self {
        if factor == 1 {
            return self.clone();
        }
        let cards = without(&self.cards, is_of_the_detector);
        let mut header = Self { axes: self.axes.clone(), cards: cards.into_iter().cloned().collect() };
        let is_line = self.axes.iter().take(2).any(|&side| side == 1);
        for axis in (0..self.axes.len().min(2)).filter(|&axis| !(is_line && self.axes[axis] == 1)) {
            header.axes[axis] *= factor as u64;
            header.refine_axis(axis + 1, factor as f64);
        }
        let scale = factor as f64;
        header.change(|name, value| match distortion_order(name) {
            Some(order) => Some(value * scale.powi(1 - order)),
            None if AREAS.contains(&name) => Some(value / (scale * scale)),
            None => (ARCSECONDS_A_PIXEL.contains(&name) || SIDES.contains(&name)).then_some(value / scale),
        });
        header
    }

    /// Pixel `p` of the axis with this `number` becomes `(p - 1/2) scale + 1/2`.
    fn refine_axis(&mut self, number: usize, scale: f64) {
        for system in self.systems(number) {
            self.default_to(&format!("CRPIX{number}{system}"), 0.0);
            let is_of_matrix = |name: &str| matrix_column(stem(name)).is_some() && name[stem(name).len()..] == system;
            if !self.cards.iter().any(|card| is_of_matrix(keyword(card))) {
                self.default_to(&format!("CDELT{number}{system}"), 1.0);
            }
        }
        // IRAF's pixel is `LTM · physical + LTV`.
        if self.cards.iter().any(|card| card.starts_with("LTV") || card.starts_with("LTM")) {
            self.default_to(&format!("LTV{number}"), 0.0);
            self.default_to(&format!("LTM{number}_{number}"), 1.0);
        }
        self.change(|name, value| match stem(name) {
            stem if stem == format!("CRPIX{number}") || stem == format!("LTV{number}") => {
                Some((value - 0.5) * scale + 0.5)
            }
            stem if stem == format!("CDELT{number}") || matrix_column(stem) == Some(number) => Some(value / scale),
            stem => stem.starts_with(&format!("LTM{number}_")).then_some(value * scale),
        });
    }

    /// The letters of the systems of coordinates that an axis has. That of the main one is empty.
    fn systems(&self, axis: usize) -> Vec<String> {
        let names = ["CTYPE", "CRVAL", "CDELT", "CRPIX"].map(|name| format!("{name}{axis}"));
        let keywords =
            self.cards.iter().map(|card| keyword(card)).filter(|name| names.iter().any(|own| own == stem(name)));
        keywords.map(|name| name[stem(name).len()..].to_owned()).collect()
    }

    /// Spells out a keyword that the header leaves at its default.
    fn default_to(&mut self, name: &str, value: f64) {
        if !self.cards.iter().any(|card| keyword(card) == name) {
            self.cards.push(number_card(name, value));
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

fn is_of_the_detector(keyword: &str) -> bool {
    OF_THE_DETECTOR.iter().any(|start| keyword.starts_with(start))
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
