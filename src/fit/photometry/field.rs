//! Fits all stars of an image in rounds. The bright ones tell the errors of the PSF and of the catalogue's places.

use std::collections::HashMap;

use rayon::prelude::*;

use super::peaks::{self, Filter};
use super::sky::{Sky, Star, pixels};
use super::stamp::Stamp;
use super::window::{self, Fit, PlacePrior};
use crate::api::failure::Result;
use crate::model::noise::level::{NORMAL_MEDIAN, median};
use crate::{Control, Error, Psf, SourceFlag};

/// For each round, whether it first looks for more stars.
const ROUNDS: [bool; 8] = [true, false, false, true, false, true, false, false];
/// A star that is dropped leaves its light to its neighbours, which need one more round to take it.
const SPARE_ROUNDS: usize = 3;
/// A window fits so many stars, the nearest. The others keep their fluxes.
const MOST_MEMBERS: usize = 16;
/// A detected star is dropped below so many deviations, and one tells of the PSF above the second number.
const KEPT: f64 = 3.0;
const BRIGHT: f64 = 20.0;
/// Fewer bright stars calibrate nothing.
const LEAST_BRIGHT: usize = 3;
/// The errors that are assumed until they tell better: of a listed place in widths of the PSF, and of the PSF's peak.
const FIRST_SPREAD: f64 = 0.5;
const FIRST_MISFIT: f64 = 0.03;

pub(super) struct Field<'a> {
    pub sky: Sky,
    psf: (&'a Psf, [f64; 2]),
    pub stamp: Stamp,
    /// How many times wider the stars are than the PSF.
    pub stretch: f64,
    misfit: f64,
    /// From the listed places to the stars, and the scatter about that.
    shift: [f64; 2],
    spread: f64,
    pub fits: Vec<Fit>,
}

impl<'a> Field<'a> {
    /// With the `psf` and its samples for each pixel. The `listed` places are down and across; without them, all of the
    /// image is searched.
    pub fn fit(sky: Sky, psf: (&'a Psf, [f64; 2]), listed: Option<&[[f64; 2]]>, control: &Control) -> Result<Self> {
        let stamp = Stamp::new(psf.0, psf.1, 1.0);
        let spread = FIRST_SPREAD * stamp.width;
        let mut field =
            Self { sky, psf, stamp, stretch: 1.0, misfit: FIRST_MISFIT, shift: [0.0; 2], spread, fits: Vec::new() };
        field.sky.draw(&[], &field.stamp, 0.0);
        let mut stars = field.first_stars(listed.unwrap_or_default());
        let mut is_wanted = vec![listed.is_none(); field.sky.data.len()];
        for star in &stars {
            let near = field.sky.around(star.place, 2 * window::reach(&field.stamp));
            pixels(&near).for_each(|pixel| is_wanted[field.sky.index(pixel)] = true);
        }
        let mut has_dropped = false;
        for (round, looks) in ROUNDS.into_iter().chain([false; SPARE_ROUNDS]).enumerate() {
            if round >= ROUNDS.len() && !has_dropped {
                break;
            }
            if control.is_cancelled() {
                return Err(Error::Interrupted.into());
            }
            field.sky.draw(&stars, &field.stamp, field.misfit);
            if looks {
                stars.extend(peaks::find(&mut field.sky, &field.stamp, &is_wanted));
                field.sky.draw(&stars, &field.stamp, field.misfit);
            }
            field.fit_all(&stars);
            has_dropped = field.fits.len() < stars.len();
            stars = field.fits.iter().map(|fit| fit.star).collect();
            if (1..ROUNDS.len() - 1).contains(&round) {
                field.calibrate();
            }
        }
        field.sky.draw(&stars, &field.stamp, field.misfit);
        Ok(field)
    }

    fn first_stars(&self, listed: &[[f64; 2]]) -> Vec<Star> {
        let filter = Filter::new(&self.stamp);
        let star = |(row, &place): (usize, &[f64; 2])| {
            let near = self.sky.around(place, window::reach(&self.stamp));
            let is_near = place.iter().all(|own| own.is_finite()) && !near.iter().any(|span| span.is_empty());
            let nearest = [0, 1].map(|axis| (place[axis].round() as usize).min(self.sky.sides[axis] - 1));
            is_near.then(|| Star {
                place,
                listed: Some((row, place)),
                flux: filter.at(&self.sky, nearest)[0].max(0.0),
                rung: 2,
            })
        };
        listed.iter().enumerate().filter_map(star).collect()
    }

    fn place_prior(&self, star: &Star) -> PlacePrior {
        match star.listed {
            Some((_, place)) => ([0, 1].map(|axis| place[axis] + self.shift[axis]), self.spread),
            None => (star.place, self.stamp.width),
        }
    }

    fn fit_all(&mut self, stars: &[Star]) {
        let reach = window::reach(&self.stamp) as f64 + 1.0;
        let cell = |star: &Star| star.place.map(|own| (own / reach).floor() as i64);
        let mut cells: HashMap<[i64; 2], Vec<usize>> = HashMap::new();
        stars.iter().enumerate().for_each(|(at, star)| cells.entry(cell(star)).or_default().push(at));
        let fit = |(index, star): (usize, &Star)| {
            let [y, x] = cell(star);
            let offset = |at: usize| [0, 1].map(|axis| (stars[at].place[axis] - star.place[axis]).abs());
            let distance = |at: usize| if at == index { -1.0 } else { offset(at)[0].hypot(offset(at)[1]) };
            let around = (0..9).filter_map(|at| cells.get(&[y + at / 3 - 1, x + at % 3 - 1])).flatten().copied();
            let mut near: Vec<usize> = around.filter(|&at| offset(at).iter().all(|own| *own < reach)).collect();
            near.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
            // A detected star that has run into an earlier one is that one.
            let is_twin =
                star.listed.is_none() && near.iter().any(|&at| at < index && distance(at) < self.stamp.width / 2.0);
            let member = |&at: &usize| (stars[at], self.place_prior(&stars[at]));
            let members: Vec<_> = near.iter().take(MOST_MEMBERS).map(member).collect();
            let fit = (!is_twin).then(|| window::fit(&self.sky, &self.stamp, &members))??;
            (star.listed.is_some() || fit.star.flux > KEPT * fit.deviation).then_some(fit)
        };
        self.fits = stars.par_iter().enumerate().filter_map(fit).collect();
    }

    /// The stars that show the PSF. A blend may, since its neighbours are fitted too.
    pub fn bright(&self) -> impl Iterator<Item = &Fit> + Clone {
        let is_bright = |fit: &&Fit| {
            let at = self
                .sky
                .index([0, 1].map(|axis| (fit.star.place[axis].round() as usize).min(self.sky.sides[axis] - 1)));
            let noise = (self.sky.noise[at] * 2.0 / self.stamp.peak).sqrt();
            fit.star.flux > (BRIGHT * noise).max(KEPT * fit.deviation)
                && fit.flags.iter().all(|flag| *flag == SourceFlag::Blended)
        };
        self.fits.iter().filter(is_bright)
    }

    /// The median share by which the bright stars are wider than the stamp, and its scatter from star to star.
    pub fn widths(&self) -> Option<[f64; 2]> {
        centre_and_scatter(self.bright().map(|fit| fit.stretch[0]))
    }

    fn calibrate(&mut self) {
        let Some([stretch, scatter]) = self.widths() else { return };
        let count = self.bright().count() as f64;
        self.misfit = median(self.bright().map(|fit| fit.misfit).collect()).max(0.0).sqrt();

        let listed: Vec<_> = self.bright().filter_map(|fit| Some((fit, fit.star.listed?.1))).collect();
        let along =
            |axis: usize| centre_and_scatter(listed.iter().map(|(fit, place)| fit.star.place[axis] - place[axis]));
        if let Some(([down, first], [across, second])) = along(0).zip(along(1)) {
            // A step of expectation and maximisation.
            let unseen = median(listed.iter().map(|(fit, _)| fit.place_variance).collect());
            (self.shift, self.spread) = ([down, across], (first.powi(2).midpoint(second.powi(2)) + unseen).sqrt());
        }
        // Three standard errors of a median.
        if stretch.abs() > 3.0 * 1.25 * scatter / count.sqrt() {
            self.stretch = (self.stretch * (1.0 + stretch.clamp(-0.3, 0.3))).clamp(0.25, 4.0);
            self.stamp = Stamp::new(self.psf.0, self.psf.1, self.stretch);
        }
    }
}

/// The median, and the deviation of a normal law with the same median distance from it.
fn centre_and_scatter(values: impl Iterator<Item = f64> + Clone) -> Option<[f64; 2]> {
    let centre = (values.clone().count() >= LEAST_BRIGHT).then(|| median(values.clone().collect()))?;
    Some([centre, median(values.map(|own| (own - centre).abs()).collect()) / NORMAL_MEDIAN])
}
