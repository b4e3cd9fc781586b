//! Periodic convolution of the padded grid with a PSF.

use num_complex::Complex32;
use rustfft::FftPlanner;

use crate::Psf;
use crate::model::grid::wrap;
use crate::model::space::PerAxis;

/// Past this many multiplications a pixel, the FFT is always used.
pub(crate) const DIRECT_TAPS: usize = 160;
/// Past this many it is already faster on the CPU, for an image with sides that suit it.
const CPU_TAPS: usize = 32;
/// And past this many for a volume, which does not stay in cache.
const CPU_TAPS_OF_A_VOLUME: usize = 56;

/// `(down, right, weight)`: the output at a pixel takes `weight` times the input that far up and left of it.
pub(crate) type Tap = (isize, isize, f32);

/// The kernel as one pass of taps, or as a pass down and a pass across. `None` if that takes more than `most` taps.
fn direct_passes(psf: &Psf, most: usize) -> Option<Vec<Vec<Tap>>> {
    let passes = separate(psf).unwrap_or_else(|| vec![psf.taps().map(|(y, x, w)| (y, x, w as f32)).collect()]);
    (passes.iter().map(Vec::len).sum::<usize>() <= most).then_some(passes)
}

/// The blur of a volume as one along its depth and one of each slice.
#[derive(Clone)]
pub(crate) struct Sliced {
    /// `(deep, weight)`, as in a [`Tap`].
    pub deep: Vec<(isize, f32)>,
    pub passes: Vec<Vec<Tap>>,
}

/// `None` unless the kernel is such a product to within single precision, and that is faster than the FFT.
fn sliced(psf: &Psf) -> Option<Sliced> {
    let slices = || psf.weights.chunks(psf.height * psf.width);
    let deep: Vec<f64> = slices().map(|slice| slice.iter().sum()).collect();
    let flat = (0..psf.height * psf.width).map(|at| slices().map(|slice| slice[at]).sum()).collect();
    let flat = Psf::normalised(psf.height, psf.width, flat)?;
    if !is_product(psf, &deep, &flat.weights) {
        return None;
    }
    let deep: Vec<(isize, f32)> = centred(deep).collect();
    Some(Sliced { passes: direct_passes(&flat, CPU_TAPS_OF_A_VOLUME.checked_sub(deep.len())?)?, deep })
}

/// Whether data with these sides are worth padding to sides that suit the FFT. A volume's always are, since few of its PSFs have factors.
pub(crate) fn prefers_fft(psf: &Psf, [depth, height, _]: PerAxis) -> bool {
    depth > 1 || direct_passes(psf, if height == 1 { DIRECT_TAPS } else { CPU_TAPS }).is_none()
}

/// The two factors of a kernel that is an outer product to within single precision.
fn separate(psf: &Psf) -> Option<Vec<Vec<Tap>>> {
    // The kernel sums to 1, so if it has factors they are its marginals.
    let (down, across) = (psf.marginal(true).weights, psf.marginal(false).weights);
    (is_product(psf, &down, &across) && psf.height > 1 && psf.width > 1).then(|| {
        vec![centred(down).map(|(y, w)| (y, 0, w)).collect(), centred(across).map(|(x, w)| (0, x, w)).collect()]
    })
}

fn is_product(psf: &Psf, outer: &[f64], inner: &[f64]) -> bool {
    let products = outer.iter().flat_map(|outer| inner.iter().map(move |inner| outer * inner));
    psf.weights.iter().zip(products).map(|(weight, product)| (weight - product).abs()).sum::<f64>() < 1e-6
}

/// The weights of a factor that are not 0, with their offsets from its origin.
fn centred(factor: Vec<f64>) -> impl Iterator<Item = (isize, f32)> {
    let origin = (factor.len() / 2) as isize;
    (-origin..).zip(factor).filter(|(_, weight)| *weight != 0.0).map(|(offset, weight)| (offset, weight as f32))
}

/// Whether `size` has no prime factor above 7, so that its transform is fast.
pub(crate) fn is_fast(size: usize) -> bool {
    [2, 3, 5, 7].into_iter().fold(size, |mut rest, prime| {
        while rest.is_multiple_of(prime) {
            rest /= prime;
        }
        rest
    }) == 1
}

/// The first such size from `least` on.
pub(crate) fn fast_side(least: usize) -> usize {
    fast_multiple(least, 1)
}

/// The same among the multiples of a `step` that is fast itself.
pub(crate) fn fast_multiple(least: usize, step: usize) -> usize {
    (least.next_multiple_of(step)..).step_by(step).find(|&side| is_fast(side)).unwrap_or(least)
}

/// How far the kernel reaches along each axis.
pub(crate) fn reach(psf: &Psf) -> PerAxis {
    psf.sides().map(|side| side / 2)
}

#[derive(Clone)]
pub(crate) struct Blur {
    pub psf: Psf,
    /// Of the grid.
    pub sides: PerAxis,
    /// `|H|²`.
    pub norm_squared: f64,
    /// The kernel as taps, unless there are too many.
    pub passes: Option<Vec<Vec<Tap>>>,
    /// In a volume, its factors if it has few enough.
    pub sliced: Option<Sliced>,
}

impl Blur {
    pub fn new(psf: Psf, sides: PerAxis) -> Self {
        let has_negative_lobes = psf.weights.iter().any(|&weight| weight < 0.0);
        // Without them, no frequency passes better than the mean does.
        let gains = if has_negative_lobes { transfer(&psf, sides) } else { Vec::new() };
        let norm_squared = gains.iter().map(|gain| f64::from(gain.norm_sqr())).fold(1.0, f64::max);
        let passes = if sides[0] == 1 { direct_passes(&psf, DIRECT_TAPS) } else { None };
        let sliced = if sides[0] == 1 { None } else { sliced(&psf) };
        Self { psf, sides, norm_squared, passes, sliced }
    }

    /// The pixels of the grid.
    pub fn points(&self) -> usize {
        self.sides.iter().product()
    }

    /// For each `axial` profile, each profile down and each across, the share of their product's energy that passes.
    pub fn visibility(&self, axial: &[Vec<f64>], profiles: &[Vec<f64>]) -> Vec<Vec<Vec<f32>>> {
        let powers: Vec<f32> = transfer(&self.psf, self.sides).iter().map(Complex32::norm_sqr).collect();
        visibility(&powers, self.sides, axial, profiles)
    }

    /// The gain of the filter that turns white noise into noise of covariance `L - HᵀH`, where `H` has this `gain`.
    pub fn complement(&self, gain: Complex32) -> f32 {
        (self.norm_squared as f32 - gain.norm_sqr()).max(0.0).sqrt()
    }
}

/// [`Blur::visibility`] for any operator that passes these `powers` of the frequencies of a grid.
pub(crate) fn visibility(
    powers: &[f32],
    [depth, height, width]: PerAxis,
    axial: &[Vec<f64>],
    profiles: &[Vec<f64>],
) -> Vec<Vec<Vec<f32>>> {
    let spectra = |profiles: &[Vec<f64>], len: usize| {
        let fft = FftPlanner::new().plan_fft_forward(len);
        let power = |profile: &Vec<f64>| {
            let mut line = vec![Complex32::ZERO; len];
            profile.iter().enumerate().for_each(|(at, &value)| line[at % len] += value as f32);
            fft.process(&mut line);
            let total: f32 = line.iter().map(Complex32::norm_sqr).sum();
            line.iter().map(|value| value.norm_sqr() / total.max(f32::MIN_POSITIVE)).collect::<Vec<f32>>()
        };
        profiles.iter().map(power).collect::<Vec<_>>()
    };
    // Sums over the first of the axes that are left.
    let passed = |powers: &[f32], spectrum: &[f32]| {
        let mut sums = vec![0.0; powers.len() / spectrum.len()];
        for (powers, share) in powers.chunks(sums.len()).zip(spectrum) {
            sums.iter_mut().zip(powers).for_each(|(sum, power)| *sum += share * power);
        }
        sums
    };
    let (down, across) = (spectra(profiles, height), spectra(profiles, width));
    let of_row = |row: Vec<f32>| across.iter().map(|across| passed(&row, across)[0]).collect();
    let of_slice = |slice: Vec<f32>| down.iter().map(|down| of_row(passed(&slice, down))).collect();
    spectra(axial, depth).iter().map(|deep| of_slice(passed(powers, deep))).collect()
}

/// The kernel on a grid, with its origin at the first pixel.
pub(crate) fn wrapped(psf: &Psf, [depth, height, width]: PerAxis) -> Vec<f32> {
    let mut kernel = vec![0.0; depth * height * width];
    for ([z, y, x], weight) in psf.voxels() {
        kernel[(wrap(z, depth) * height + wrap(y, height)) * width + wrap(x, width)] += weight as f32;
    }
    kernel
}

/// The gain at each frequency of a grid, row after row.
pub(crate) fn transfer(psf: &Psf, sides: PerAxis) -> Vec<Complex32> {
    let mut gains: Vec<Complex32> = wrapped(psf, sides).into_iter().map(Complex32::from).collect();
    let mut planner = FftPlanner::new();
    for len in sides.into_iter().rev().filter(|&len| len > 1) {
        planner.plan_fft_forward(len).process(&mut gains);
        let mut turned = Vec::with_capacity(gains.len());
        (0..len).for_each(|first| turned.extend(gains[first..].iter().step_by(len)));
        gains = turned;
    }
    gains
}
