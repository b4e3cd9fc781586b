//! The slices and the projections of a volume.

use hld_gpu_chart::{ColourBar, Scale};

use super::maps::{HOLE, Maps, Picture};
use super::view::{Pool, Raster, View, extremes};
use crate::Posterior;
use crate::api::shape;
use crate::model::lattice::Lattice;

/// The page holds no more slices than this, evenly spaced, and none wider than the next.
pub(super) const MOST_SLICES: usize = 64;
pub(super) const WIDEST_SLICE: usize = 320;
const WIDEST_PROJECTION: usize = 640;

/// The data, the mean and the uncertainty of each slice that is kept, with its number.
pub(super) fn slices(posterior: &Posterior, maps: &Maps) -> Vec<(usize, Vec<Picture>)> {
    let (sides, data) = (posterior.mean.shape(), &posterior.observed);
    let (view, pixels) = (View::new(maps.raster, 1, WIDEST_SLICE), maps.raster.pixels());
    let (low, high) = posterior.interval();
    let of = |slice: usize| {
        let paint = |title: &str, bar: &ColourBar, value: &dyn Fn(usize) -> f32| {
            Picture::painted(title, view, &view.reduce(Pool::Mean, |pixel| value(slice * pixels + pixel)), bar.clone())
        };
        let observed = shape::upscale(sides, data.shape()).map(|factor| {
            let lattice = Lattice::new(sides, factor);
            let datum = |at: usize| lattice.as_ref().map_or(at, |lattice| lattice.datum_of(at));
            let picture = paint("Observation", &maps.brightness, &|at| data.values()[datum(at)]);
            Picture { missing: picture.missing.map(|_| "holes"), ..picture }
        });
        let mean = paint("Posterior mean", &maps.brightness, &|at| posterior.mean.values()[at]);
        let width = paint("Uncertainty, q95 − q05", &maps.uncertainty, &|at| high.values()[at] - low.values()[at]);
        (slice, observed.into_iter().chain([mean, width]).collect())
    };
    (0..sides[0]).step_by(sides[0].div_ceil(MOST_SLICES)).map(of).collect()
}

/// The brightest voxel of the mean along each axis, each with its true width over its height.
pub(super) fn projections(posterior: &Posterior) -> Vec<(Picture, f64)> {
    let (sides, values) = (posterior.mean.shape(), posterior.mean.values());
    let voxel = posterior.summary.voxel.unwrap_or([1.0; 3]);
    let strides = [sides[1] * sides[2], sides[2], 1];
    let of = |(along, down, across, title): (usize, usize, usize, &str)| {
        let view = View::new(Raster { height: sides[down], width: sides[across], channels: 1 }, 1, WIDEST_PROJECTION);
        let cells = view.reduce(Pool::Most, |pixel| {
            let first = pixel / sides[across] * strides[down] + pixel % sides[across] * strides[across];
            Pool::Most.of(values[first..].iter().step_by(strides[along]).take(sides[along]).copied())
        });
        let (least, most) = extremes(cells.iter().copied()).unwrap_or((0.0, 1.0));
        let bar = ColourBar::grey("largest value of the mean", Scale::linear(least, most), HOLE);
        let aspect = sides[across] as f64 * voxel[across] / (sides[down] as f64 * voxel[down]);
        (Picture::painted(title, view, &cells, bar), aspect.clamp(1.0 / 12.0, 12.0))
    };
    [
        (0, 1, 2, "Along z: y down, x across"),
        (1, 0, 2, "Along y: z down, x across"),
        (2, 0, 1, "Along x: z down, y across"),
    ]
    .map(of)
    .into()
}
