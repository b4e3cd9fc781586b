//! The default widths of the prior about the guide, before the rehearsal corrects them.
//!
//! The constants give the best interval score over noise, holes, blurs and spectra together. `docs/benchmarks.md` names
//! the images.

use std::sync::Arc;

use crate::Array;
use crate::api::failure::{Result, ensure};
use crate::model::basis::colour::FROM_RGB;
use crate::model::fill::smooth;
use crate::model::guess::Guess;
use crate::model::noise::level;
use crate::model::prior::regime::Regime;
use crate::model::prior::widths::Widths;
use crate::model::space::Space;
use crate::model::target::Target;

/// [`Widths::own`], [`Widths::own_in_holes`] and [`Widths::power`].
const OWN: f32 = 0.6;
const OWN_IN_HOLES: f32 = 2.5;
const POWER: f32 = 1.5;
/// The coloured width has these multiples of the texture at a pixel and of that of the whole image, in a hole of the
/// squared slope there, and in a wide hole of the image's mean squared slope.
const OF_THE_TEXTURE: f32 = 0.55;
const OF_THE_WHOLE: f32 = 0.06;
const IN_A_HOLE: f32 = 0.3;
const IN_A_WIDE_HOLE: f32 = 0.5;
/// The white width has this share of the noise's variance, and this of the squared slope.
const OF_THE_NOISE: f32 = 0.005;
const AT_AN_EDGE: f32 = 0.004;
/// The floor has this share of the noise's variance, but a deviation of at most this share of the picture's range.
const FLOOR: [f32; 2] = [0.02, 0.03];
/// Grain adds a deviation of this share of that range. Its variance is at most this multiple of the texture, which a
/// drawing lacks, and this share of the noise's, since stronger grain would show.
const GRAIN: [f32; 3] = [0.012, 2.0, 0.3];
/// Texture is the geometric mean of the squared slope within this reach, in a signal, an image and a volume. Unlike the
/// arithmetic mean it is small beside a lone edge, which the guide restores well.
const TEXTURE_REACH: [usize; 3] = [64, 16, 6];
/// A blur erases most of a volume, so its guide's errors follow the slope nearby, and hardly its own coefficients. These
/// replace [`OWN`], [`OF_THE_TEXTURE`] and the reach.
const IN_A_BLURRED_VOLUME: (f32, f32, usize) = (0.1, 10.0, 2);
/// A hole is wide where it fills this reach.
const WIDE: usize = 5;
/// Keeps the logarithm finite, as a share of the noise's variance.
const FLAT: f32 = 1e-4;

/// `other` is the program's own guide, if the `guide` is the user's. What they disagree on is in doubt too.
pub(super) fn of_guide(target: &Target, aspect: f64, guide: &Guess, other: Option<&Guess>) -> Widths {
    let space = &target.space;
    let image = in_colour_basis(target, guide);
    let slopes = smoothed(squared_slopes(&image, space, aspect), space, 1);
    let doubts = other.map(|other| {
        let squares = in_colour_basis(target, other).into_iter().zip(&image).map(|(other, own)| (other - own).powi(2));
        smoothed(squares.collect(), space, 1)
    });
    drop(image);

    let (own, of_the_texture, reach) = match target.prior.regime {
        Regime::Usual => (OWN, OF_THE_TEXTURE, TEXTURE_REACH[space.dimensions() - 1]),
        Regime::BlurredVolume => IN_A_BLURRED_VOLUME,
    };
    let logarithms = logarithms(target, &slopes);
    let (of_whole, steepness) = (means(&logarithms, space).map(f32::exp), means(&slopes, space));
    let mut coloured = smoothed(logarithms, space, reach);
    let holes = smoothed((0..space.values()).map(|index| f32::from(target.is_blank(index))).collect(), space, WIDE);
    for (index, (width, holes)) in coloured.iter_mut().zip(holes).enumerate() {
        let channel = index % space.channels;
        *width = of_the_texture * width.exp() + OF_THE_WHOLE * of_whole[channel];
        // The guide is smooth in a wide hole, which may hide whole objects.
        *width += IN_A_HOLE * f32::from(target.is_blank(index)) * slopes[index]
            + IN_A_WIDE_HOLE * holes.powi(4) * steepness[channel];
    }

    let mut white = slopes;
    for (index, width) in white.iter_mut().enumerate() {
        *width = AT_AN_EDGE * *width
            + OF_THE_NOISE * variance(target, index)
            + doubts.as_ref().map_or(0.0, |doubts| doubts[index]);
    }
    let [coloured, white] = [coloured, white]
        .map(|values| Arc::new(Array::new(&target.shape, values).expect("it has the shape of the unknown")));
    Widths {
        factor: 1.0,
        own,
        own_in_holes: OWN_IN_HOLES,
        power: POWER,
        coloured,
        white,
        extended: None,
        calibration: None,
    }
}

/// Adds to the calibrated `widths` the grain of a photograph. It is too faint for the guide, so the stand-in has none.
pub(super) fn with_grain(target: &Target, guide: &Guess, mut widths: Widths) -> Widths {
    let space = &target.space;
    if space.dimensions() != 2 {
        return widths;
    }
    let image = in_colour_basis(target, guide);
    let slopes = smoothed(squared_slopes(&image, space, 1.0), space, 1);
    let textures = means(&logarithms(target, &slopes), space).map(f32::exp);
    let ranges = [0, 1, 2].map(|channel| {
        level::bulk(&image.iter().skip(channel % space.channels).step_by(space.channels).copied().collect::<Vec<_>>())
    });
    for (index, width) in Arc::make_mut(&mut widths.white).values_mut().iter_mut().enumerate() {
        let (channel, noise) = (index % space.channels, variance(target, index));
        let floor = (FLOOR[0] * noise).min((FLOOR[1] * ranges[channel]).powi(2));
        let grain = (GRAIN[0] * ranges[channel]).powi(2).min(GRAIN[1] * textures[channel]).min(GRAIN[2] * noise);
        *width += (floor + grain) / widths.factor;
    }
    widths
}

/// Of the noise, as a pixel sees it.
fn variance(target: &Target, index: usize) -> f32 {
    (target.noise.weights.variance(index) / target.forward.linear().map_or(1.0, |linear| linear.probes.gain_squared))
        as f32
}

fn logarithms(target: &Target, slopes: &[f32]) -> Vec<f32> {
    slopes.iter().enumerate().map(|(index, slope)| (slope + FLAT * variance(target, index)).ln()).collect()
}

/// Refuses a `given` guide that is further from the program's `own` than a blank image is, beyond the noise.
pub(super) fn require_alike(target: &Target, given: &Guess, own: &Guess) -> Result<()> {
    let [given, own] = [given, own].map(|guide| in_colour_basis(target, guide));
    let (space, count) = (&target.space, own.len() as f64);
    let levels = means(&own, space);
    let square = |other: &dyn Fn(usize) -> f32| {
        own.iter().enumerate().map(|(index, own)| f64::from(own - other(index)).powi(2)).sum::<f64>() / count
    };
    let (apart, of_blank) = (square(&|index| given[index]), square(&|index| levels[index % space.channels]));
    let [apart_by, deviation] = [apart, of_blank].map(|square| square.sqrt() * target.units.unit);
    ensure!(
        apart <= of_blank + 4.0 * target.typical_precision().recip(),
        Data,
        "{GUIDE} lies {apart_by:.3e} from what the data show, whose whole deviation is {deviation:.3e}; check that it is of \
         this image, the same way up and in the same units"
    );
    Ok(())
}

/// In the model's units.
fn in_colour_basis(target: &Target, guide: &Guess) -> Vec<f32> {
    let Target { space, units, .. } = target;
    let mut image: Vec<f32> =
        (0..space.values()).map(|index| units.inward(guide.at(space, index), index % space.channels)).collect();
    for pixel in image.as_chunks_mut::<3>().0.iter_mut().filter(|_| space.channels == 3) {
        *pixel = FROM_RGB.map(|row| (0..3).map(|channel| row[channel] * pixel[channel]).sum());
    }
    image
}

/// At each value, half the sum of its squared differences from its neighbours. Slices lie `aspect` pixels apart.
fn squared_slopes(image: &[f32], space: &Space, aspect: f64) -> Vec<f32> {
    let mut slopes = vec![0.0; image.len()];
    for (axis, weight) in [(0, 0.5 * aspect.powi(-2) as f32), (1, 0.5), (2, 0.5)] {
        let stride = space.channels * space.sides[axis + 1..].iter().product::<usize>();
        let len = stride * space.sides[axis];
        for (image, slopes) in image.chunks(len).zip(slopes.chunks_mut(len)) {
            for at in stride..len {
                let square = weight * (image[at] - image[at - stride]).powi(2);
                slopes[at] += square;
                slopes[at - stride] += square;
            }
        }
    }
    slopes
}

fn smoothed(mut values: Vec<f32>, space: &Space, reach: usize) -> Vec<f32> {
    smooth(&mut values, space, reach);
    values
}

/// Of each channel.
fn means(values: &[f32], space: &Space) -> [f32; 3] {
    std::array::from_fn(|channel| {
        let own = values.iter().skip(channel % space.channels).step_by(space.channels);
        (own.clone().map(|&value| f64::from(value)).sum::<f64>() / own.len() as f64) as f32
    })
}
