//! `draws.gif`: posterior draws, one after another.

use gif::{Encoder, Frame, Repeat};
use hld_gpu_chart::{Axis, Figure, HeatMap, PALETTE, Plot, Series};
use image::RgbImage;

use super::encode::{cannot_draw, is_grey};
use super::kind::Kind;
use super::view::{View, extremes};
use super::{regression, signal};
use crate::{Posterior, Result};

const MOST_FRAMES: usize = 24;
/// Hundredths of a second.
const FRAME_TIME: u16 = 25;

/// The draws to show, from one chain after another, so that consecutive frames are independent.
fn frames(posterior: &Posterior) -> Vec<&[f32]> {
    let Some(draws) = &posterior.draws else { return Vec::new() };
    let &[chains, each, ..] = draws.shape() else { return Vec::new() };
    let size = posterior.mean.values().len();
    let order = (0..chains * each).map(|turn| turn % chains * each + turn / chains);
    order.filter_map(|index| draws.values().get(index * size..(index + 1) * size)).take(MOST_FRAMES).collect()
}

/// The file, if there are draws.
pub(super) fn gif(posterior: &Posterior, kind: &Kind) -> Result<Option<Vec<u8>>> {
    let draws = frames(posterior);
    match kind {
        _ if draws.is_empty() => Ok(None),
        Kind::Image(maps) => {
            let view = View::new(maps.raster, 600, 800);
            encode(&draws, &|draw| Ok(HeatMap::enlarge(maps.photograph(view, draw), view.size))).map(Some)
        }
        Kind::Signal | Kind::Regression => of_plot(posterior, kind, &draws).map(Some),
    }
}

/// Each draw over the 90% intervals, on axes that stay still.
fn of_plot(posterior: &Posterior, kind: &Kind, draws: &[&[f32]]) -> Result<Vec<u8>> {
    let (low, high) = posterior.interval();
    let shown = draws.iter().copied().chain([low.values(), high.values()]).flatten().copied();
    let (least, most) = extremes(shown).unwrap_or_default();
    let margin = (most - least) / 25.0;
    let y = |label: &str| Axis::linear(label).between(least - margin, most + margin);
    encode(draws, &|draw| {
        let plot = if matches!(kind, Kind::Regression) {
            let plot = Plot::new("", regression::predictor_axis(posterior), y("coefficient"));
            let dots = Series::points("draw", PALETTE[1], regression::numbered(draw));
            regression::with_intervals(plot, posterior).with(dots)
        } else {
            let plot = Plot::new("", Axis::index("sample", 0..draw.len()), y("value"));
            plot.with(signal::band(posterior)).with(Series::line("draw", PALETTE[1], signal::outline(draw)))
        };
        let mut figure = Figure::new("", 1, vec![plot.sized(860, 380).into()]);
        figure.text_size = 17;
        Ok(figure.draw()?.image)
    })
}

/// `draws` must not be empty.
fn encode(draws: &[&[f32]], picture: &dyn Fn(&[f32]) -> Result<RgbImage>) -> Result<Vec<u8>> {
    let first = frame(&picture(draws[0])?);
    let mut encoder = Encoder::new(Vec::new(), first.width, first.height, &[]).map_err(cannot_draw)?;
    encoder.set_repeat(Repeat::Infinite).map_err(cannot_draw)?;
    encoder.write_frame(&first).map_err(cannot_draw)?;
    for draw in &draws[1..] {
        encoder.write_frame(&frame(&picture(draw)?)).map_err(cannot_draw)?;
    }
    encoder.into_inner().map_err(cannot_draw)
}

fn frame(image: &RgbImage) -> Frame<'static> {
    let (width, height) = (image.width() as u16, image.height() as u16);
    let frame = if is_grey(image) {
        let greys: Vec<u8> = (0..=255).flat_map(|level| [level; 3]).collect();
        Frame::from_palette_pixels(width, height, image.pixels().map(|pixel| pixel[0]).collect::<Vec<_>>(), greys, None)
    } else {
        Frame::from_rgb_speed(width, height, image, 20)
    };
    Frame { delay: FRAME_TIME, ..frame }
}
