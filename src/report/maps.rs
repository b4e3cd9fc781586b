//! The pictures of an image's maps, and the figures made of them.

use hld_gpu_chart::{Colour, ColourBar, Figure, HeatMap, Scale};
use image::RgbImage;

use super::shown::Shown;
use super::stretch;
use super::text::{goal, number};
use super::view::{
    Pool, REACH, Raster, View, extremes, is_reconstruction, observation, percentiles, sample, varying_noise,
};
use crate::api::shape;
use crate::{Array, Posterior, Task};

pub(super) const HOLE: Colour = [226, 36, 128];

/// The share of each side, at each end, that a blur's unknown surroundings are taken to reach.
const BORDER: f64 = 0.1;

/// A map in colours, one pixel for each cell of a [`View`].
pub(super) struct Picture {
    pub title: String,
    pub image: RgbImage,
    pub bar: ColourBar,
    /// What NaN means, if there is any.
    pub missing: Option<&'static str>,
}

impl Picture {
    pub fn painted(title: &str, view: View, cells: &[f32], bar: ColourBar) -> Self {
        let missing = cells.iter().any(|cell| cell.is_nan()).then_some("undefined");
        Self { title: title.into(), image: bar.paint(cells, view.columns), bar, missing }
    }

    fn panel(self, view: View) -> HeatMap {
        let heat_map = HeatMap::new(&self.title, self.image, view.size, self.bar);
        match self.missing {
            Some(label) => heat_map.with_missing(label),
            None => heat_map,
        }
    }
}

/// The maps of an image with their colour bars, which all figures share.
pub(super) struct Maps<'a> {
    posterior: &'a Posterior,
    pub raster: Raster,
    pub brightness: ColourBar,
    pub uncertainty: ColourBar,
}

impl<'a> Maps<'a> {
    pub fn new(shown: &'a Shown) -> Self {
        let (posterior, whole) = (&*shown.flat, shown.whole);
        let raster = Raster::of(&posterior.mean);
        let label = if raster.channels == 1 { "value" } else { "value of each channel" };
        let scale = brightness_scale(&whole.mean);
        let brightness = ColourBar::grey(&stretch::labelled(label, scale), scale, HOLE);
        Self { posterior, raster, brightness, uncertainty: uncertainty_bar(whole, Raster::of(&whole.mean)) }
    }

    /// Those of another frame, with the same colours.
    pub fn of_another<'b>(&self, posterior: &'b Posterior) -> Maps<'b> {
        Maps {
            posterior,
            raster: self.raster,
            brightness: self.brightness.clone(),
            uncertainty: self.uncertainty.clone(),
        }
    }

    /// Observation, mode, mean and uncertainty.
    pub fn main(&self, view: View) -> Vec<Picture> {
        let picture = |title: &str, map: &Array| {
            let image = self.photograph(view, map.values());
            Picture { title: title.into(), image, bar: self.brightness.clone(), missing: None }
        };
        let mean_title = match self.posterior.summary.psnr {
            Some(psnr) => format!("Posterior mean, {psnr:.1} dB"),
            None => "Posterior mean".into(),
        };
        let title = if is_reconstruction(self.posterior) { "Least squares" } else { "Observation" };
        let observed = observation(self.posterior).map(|map| self.mark_holes(view, map, picture(title, map)));
        let mode = picture("Mode", &self.posterior.mode);
        let mean = picture(&mean_title, &self.posterior.mean);
        observed.into_iter().chain([mode, mean, self.uncertainty(view)]).collect()
    }

    /// ESS and R-hat, at the worst channel and pixel of each cell.
    pub fn diagnostics(&self, view: View) -> Vec<Picture> {
        let worst = |map: &Array, pool: Pool| {
            let cells = view.reduce(pool, |at| pool.of(map.values()[self.raster.channels_of(at)].iter().copied()));
            let positive = sample(cells.len()).map(|at| cells[at]).filter(|&cell| cell > 0.0);
            (percentiles(positive, [0.002, 0.998]), cells)
        };
        let (target, limit) = (goal(self.posterior).ess(), goal(self.posterior).rhat());
        let ([least, most], ess) = worst(&self.posterior.ess, Pool::Least);
        let scale = Scale::log(least.min(target), most.max(target));
        let ess_bar = ColourBar::new(&format!("higher is better; the target is {target}"), scale, colorous::VIRIDIS);
        let ([_, most], rhat) = worst(&self.posterior.rhat, Pool::Most);
        let scale = Scale::linear(1.0, most.max(limit));
        let rhat_bar = ColourBar::new(&format!("should be under {limit}"), scale, colorous::PLASMA);
        vec![
            Picture::painted("Effective sample size", view, &ess, ess_bar),
            Picture::painted("R-hat", view, &rhat, rhat_bar),
        ]
    }

    /// Where the adaptive prior is strong and where it is weak, averaged over the channels.
    pub fn prior(&self, view: View) -> Option<Picture> {
        let values = self.posterior.prior.as_ref()?.values();
        let cells = view.reduce(Pool::Mean, |at| Pool::Mean.of(values[self.raster.channels_of(at)].iter().copied()));
        let [least, most] =
            percentiles(sample(cells.len()).map(|at| cells[at]).filter(|&cell| cell > 0.0), [0.002, 0.998]);
        let bar = ColourBar::new("low where the prior is strong", Scale::log(least, most), colorous::VIRIDIS);
        Some(Picture::painted("Prior deviation of the details", view, &cells, bar))
    }

    /// The residuals, and the noise if it varies.
    pub fn check(&self, view: View) -> Vec<Picture> {
        let reduced = |map: &Array, pool: Pool| {
            view.reduce(pool, |at| pool.of(map.values()[self.raster.channels_of(at)].iter().copied()))
        };
        let residual = |map: &Array| {
            let bar = ColourBar::new("in noise deviations", Scale::linear(-REACH, REACH), colorous::PURPLE_ORANGE);
            Picture::painted("Residual", view, &reduced(map, Pool::Standard), bar)
        };
        let noise = |map: &Array| {
            let cells = reduced(map, Pool::Mean);
            let [least, most] = percentiles(sample(cells.len()).map(|at| cells[at]), [0.002, 0.998]);
            let bar = ColourBar::new("as modelled", Scale::log(least, most), colorous::VIRIDIS);
            Picture::painted("Noise deviation", view, &cells, bar)
        };
        let on_the_grid =
            |map: &&Array| map.shape() == self.posterior.mean.shape() && !is_reconstruction(self.posterior);
        let residual = self.posterior.residual.as_ref().filter(on_the_grid).map(residual);
        let pictures = residual.into_iter().chain(varying_noise(self.posterior).filter(on_the_grid).map(noise));
        pictures.map(|picture| Picture { missing: picture.missing.map(|_| "no datum"), ..picture }).collect()
    }

    /// `values`, shaped like the maps, in grey or in colour.
    pub fn photograph(&self, view: View, values: &[f32]) -> RgbImage {
        let channels = self.raster.channels;
        let plane = |channel: usize| view.reduce(Pool::Mean, |pixel| values[pixel * channels + channel]);
        if channels == 1 {
            return self.brightness.paint(&plane(0), view.columns);
        }
        let mut image = RgbImage::new(view.columns as u32, view.rows as u32);
        for channel in 0..channels {
            let cells = image.pixels_mut().zip(plane(channel));
            cells.for_each(|(pixel, value)| pixel[channel] = self.brightness.colour(value)[channel]);
        }
        image
    }

    pub fn overview(&self, title: &str) -> Figure {
        let view = View::new(self.raster, 600, 800);
        let panels: Vec<_> = self.main(view).into_iter().map(|picture| picture.panel(view).into()).collect();
        let columns = if view.size.0 > 2 * view.size.1 { 2 } else { panels.len() };
        let mut figure = Figure::new(title, columns, panels);
        figure.text_size = view.size.0.max(view.size.1) / 20;
        figure.notes.extend(view.note());
        figure
    }

    pub fn uncertainty_figure(&self) -> Figure {
        let view = View::new(self.raster, 800, 2048);
        let mut figure = Figure::new("", 1, vec![self.uncertainty(view).panel(view).into()]);
        figure.text_size = (view.size.0.max(view.size.1) / 40).max(20);
        figure.notes.extend(view.note());
        figure
    }

    fn uncertainty(&self, view: View) -> Picture {
        let cells = view.reduce(Pool::Mean, interval_width(self.posterior, self.raster));
        Picture::painted("Uncertainty, q95 − q05", view, &cells, self.uncertainty.clone())
    }

    fn mark_holes(&self, view: View, observed: &Array, mut picture: Picture) -> Picture {
        let shares = view.reduce(Pool::Mean, |pixel| f32::from(is_hole(observed, self.raster, pixel)));
        for (pixel, share) in picture.image.pixels_mut().zip(shares).filter(|(_, share)| *share > 0.0) {
            // The root keeps a thin scratch visible in a reduced picture.
            let weight = share.sqrt();
            pixel.0 = [0, 1, 2].map(|c| (f32::from(pixel[c]) * (1.0 - weight) + f32::from(HOLE[c]) * weight) as u8);
            picture.missing = Some("holes");
        }
        picture
    }
}

fn is_hole(observed: &Array, raster: Raster, pixel: usize) -> bool {
    observed.values()[raster.channels_of(pixel)].iter().any(|value| value.is_nan())
}

/// The width of a pixel's 90% interval, averaged over its channels.
fn interval_width(posterior: &Posterior, raster: Raster) -> impl Fn(usize) -> f32 + Copy {
    let (low, high) = posterior.interval();
    let (low, high) = (low.values(), high.values());
    move |pixel| raster.channels_of(pixel).map(|at| high[at] - low[at]).sum::<f32>() / raster.channels as f32
}

/// 0 to 1 for an ordinary photograph, and else the range of all but the most extreme values.
fn brightness_scale(mean: &Array) -> Scale {
    let values = mean.values();
    match percentiles(sample(values.len()).map(|at| values[at]), [0.001, 0.999]) {
        [least, most] if least > -0.1 && most < 1.1 && most - least > 0.4 => Scale::linear(0.0, 1.0),
        [least, most] if least < most => {
            stretch::asinh(sample(values.len()).map(|at| values[at]), most).unwrap_or(Scale::linear(least, most))
        }
        _ => extremes(values.iter().copied()).map_or(Scale::linear(0.0, 1.0), |(a, b)| Scale::linear(a, b)),
    }
}

/// Leaves out the most extreme widths and the border of a blurred image, but not those of a small hole, which are what the reader came for.
fn uncertainty_bar(posterior: &Posterior, raster: Raster) -> ColourBar {
    let width = interval_width(posterior, raster);
    let (narrowest, widest) = extremes((0..raster.pixels()).map(width)).unwrap_or((0.0, 0.0));
    let inner = || sample(raster.pixels()).filter(|&pixel| !is_at_the_border(posterior, pixel)).map(width);
    let [least, most] = percentiles(inner(), [0.005, 0.995]);
    let in_hole = |pixel: &usize| observation(posterior).is_some_and(|observed| is_hole(observed, raster, *pixel));
    let [most_in_holes] = percentiles(sample(raster.pixels()).filter(in_hole).map(width), [0.95]);
    let most = most.max(most_in_holes);
    let scale = if least < most { Scale::linear(least, most) } else { Scale::linear(narrowest, widest) };
    let stretched = stretch::asinh(inner(), most).filter(|_| most_in_holes.is_nan());
    let name = if stretched.is_some() { "90% width, asinh" } else { "90% interval width" };
    ColourBar::new(&format!("{name} (widest {})", number(widest, 2)), stretched.unwrap_or(scale), colorous::INFERNO)
}

fn is_at_the_border(posterior: &Posterior, mut pixel: usize) -> bool {
    let is_near_an_end = |&side: &usize| {
        let (place, margin) = (pixel % side, (BORDER * side as f64) as usize);
        pixel /= side;
        place < margin || place >= side - margin
    };
    posterior.summary.task == Task::Deconvolve
        && shape::of_pixels(posterior.mean.shape()).iter().rev().any(is_near_an_end)
}
