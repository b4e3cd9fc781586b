//! What the user says of the grids of the data, the maps and the PSF, and the PSF that follows.

use std::path::Path;

use serde::Deserialize;

use crate::api::failure::{Result, ensure, failure};
use crate::api::message::{Message, message};
use crate::api::problem::check_upscale;
use crate::api::shape;
use crate::api::volume::check_voxel;
use crate::model::forward::resample::check_oversampling;
use crate::{Optics, Psf, PsfFit};
use hld_gpu_io::fault::{Fault, Parsed};
use hld_gpu_io::picture::{self, Picture};
use hld_gpu_io::sampling::{self, Measure, PixelSize, Sampling};
use hld_gpu_io::source::{self, Source};
use hld_gpu_io::{Joining, Selection};

/// The usual immersions: the aperture up to which each is used, its refractive index, and its name.
const IMMERSIONS: [(f64, f64, &str); 3] = [(0.99, 1.0, "air"), (1.27, 1.333, "water"), (f64::MAX, 1.515, "oil")];

/// A PSF that is wider than the image comes of a wrong unit, unless it has no more pixels than this.
const SMALL_IMAGE: usize = 24;

/// A kind of microscope whose PSF can be computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Microscope {
    /// All light reaches the camera.
    Widefield,
    /// It passes a pinhole.
    Confocal,
}

/// The flags of the same names.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Geometry {
    pub(crate) volume: bool,
    pub(crate) voxel: Option<Vec<f64>>,
    pub(crate) upscale: Option<usize>,
    pub(crate) psf_oversampling: Option<f64>,
    /// If `--psf` names one.
    pub(crate) microscope: Option<Microscope>,
    /// If `--blur` is `auto`, or `--psf` is `stars`.
    pub(crate) psf_fit: Option<PsfFit>,
    pub(crate) na: Option<f64>,
    pub(crate) wavelength: Option<f64>,
    pub(crate) index: Option<f64>,
    pub(crate) pinhole: Option<f64>,
    pub(crate) excitation: Option<f64>,
    pub(crate) mosaic: Option<crate::Mosaic>,
}

/// A PSF, with what its file says about its pixels.
#[derive(Clone, Debug)]
pub(crate) struct Kernel {
    pub psf: Psf,
    pub sampling: Sampling,
    /// Whether it is the mean of colours that differ, and so may have been meant as slices.
    pub is_tinted: bool,
}

/// Reads a blur kernel from an image, a stack or a table of numbers.
pub(crate) fn read_psf(path: &Path, selection: &Selection) -> crate::Result<Kernel> {
    source::read(path, "PSF", |source| parse_psf(source, selection))
}

pub(super) fn parse_psf(source: &mut Source, selection: &Selection) -> Parsed<Kernel> {
    let picture::Kernel { weights, sampling, is_tinted } = picture::parse_psf(source, selection)?;
    Ok(Kernel { psf: Psf::new(&weights).map_err(|error| Fault(error.to_string()))?, sampling, is_tinted })
}

/// Where a PSF comes from.
pub(crate) enum Blur {
    Measured(Kernel),
    /// Its deviation, in the data's pixels.
    Gaussian(f64),
    Computed(Optics),
}

impl Geometry {
    /// Checks the flags, and makes one blur of what was given, if anything was.
    pub(crate) fn blur(
        &self,
        kernel: Option<Kernel>,
        gaussian: Option<f64>,
        notes: &mut Vec<Message>,
    ) -> Result<Option<Blur>> {
        check_upscale(self.upscale())?;
        self.psf_oversampling.map(check_oversampling).transpose()?;
        if let Some(sides) = &self.voxel {
            ensure!(matches!(sides.len(), 2 | 3), Setting, "{VOXEL} takes Z,Y,X in µm, or Y,X for an image");
            check_voxel(sides)?;
        }
        ensure!(
            kernel.is_some() || self.psf_oversampling.is_none(),
            Setting,
            "{PSF_OVERSAMPLING} is for a measured {PSF}"
        );
        let is_confocal = self.microscope == Some(Microscope::Confocal);
        ensure!(is_confocal || self.pinhole.is_none(), Setting, "{PINHOLE} is for {PSF} confocal");
        ensure!(is_confocal || self.excitation.is_none(), Setting, "{EXCITATION} is for {PSF} confocal");
        let Some(microscope) = self.microscope else {
            let is_silent = [self.na, self.wavelength, self.index].iter().all(Option::is_none);
            ensure!(is_silent, Setting, "{NA}, {WAVELENGTH} and {INDEX} are for {PSF} widefield or confocal");
            gaussian.map(Psf::check_deviation).transpose()?;
            return Ok(kernel.map(Blur::Measured).or(gaussian.map(Blur::Gaussian)));
        };
        let (Some(aperture), Some(wavelength)) = (self.na, self.wavelength) else {
            return Err(failure!(Setting, "a computed {PSF} needs {NA} and {WAVELENGTH}"));
        };
        let index = self.index.unwrap_or_else(|| {
            let (_, index, name) = IMMERSIONS.into_iter().find(|usual| aperture <= usual.0).unwrap_or(IMMERSIONS[2]);
            notes.push(message!("the immersion is taken to be {name}, of index {index}; {INDEX} gives another"));
            index
        });
        Ok(Some(Blur::Computed(match microscope {
            Microscope::Widefield => Optics::widefield(aperture, wavelength, index),
            Microscope::Confocal => {
                notes.extend(self.excitation.is_none().then(|| {
                    message!("the laser is taken to have the emission's wavelength, which widens the PSF a little; {EXCITATION} gives its own")
                }));
                let optics = Optics::confocal(aperture, wavelength, index, self.pinhole.unwrap_or(0.0));
                self.excitation.into_iter().fold(optics, Optics::with_excitation)
            }
        })))
    }

    pub(crate) fn upscale(&self) -> usize {
        self.upscale.unwrap_or(1)
    }

    /// How the pages of the files are read, which the blur has a say in.
    pub(crate) fn joining(&self, blur: Option<&Blur>) -> Joining {
        match blur {
            _ if self.volume => Joining::Always,
            Some(Blur::Measured(kernel)) if kernel.psf.depth > 1 => Joining::Always,
            Some(Blur::Computed(_)) => Joining::WhereDeep,
            Some(Blur::Measured(_) | Blur::Gaussian(_)) | None => Joining::Never,
        }
    }

    /// That of a file, unless the user overrules it.
    pub(crate) fn sampling(&self, of_file: Sampling) -> Sampling {
        let (depth, height, width) = match self.voxel.as_deref() {
            Some(&[depth, height, width]) => (Some(depth), height, width),
            Some(&[height, width]) => (of_file.micrometres().and(of_file.depth), height, width),
            _ => return of_file,
        };
        Sampling { pixel: PixelSize::new([width, height], Measure::Micrometres), depth, ..of_file }
    }

    /// The PSF on the grid of the maps.
    pub(crate) fn psf(&self, blur: &Blur, picture: &Picture, warnings: &mut Vec<Message>) -> Result<Psf> {
        let upscale = self.upscale() as f64;
        let longest = shape::of_pixels(picture.array.shape()).iter().copied().fold(SMALL_IMAGE, usize::max) as f64;
        match blur {
            Blur::Gaussian(sigma) if *sigma > longest => {
                Err(failure!(Setting, "{BLUR} {sigma} is wider than the whole image; it is a deviation in pixels"))
            }
            // The maps are finer down and across, but have the slices of the data.
            Blur::Gaussian(sigma) if shape::is_volume(picture.array.shape()) => {
                Psf::try_gaussian(sigma * upscale)?.deepened_by(&Psf::try_gaussian(*sigma)?)
            }
            Blur::Gaussian(sigma) => Psf::try_gaussian(sigma * upscale),
            Blur::Measured(kernel) => self.resampled(kernel, picture.sampling, warnings),
            Blur::Computed(optics) => {
                let sides = picture.array.shape();
                let slices = if shape::is_volume(sides) { sides[0] } else { 1 };
                let depth = picture.sampling.depth.or((slices == 1).then_some(1.0));
                let (Some([width, height]), Some(depth)) = (picture.sampling.micrometres(), depth) else {
                    return Err(failure!(
                        Setting,
                        "a computed {PSF} needs {VOXEL}, as the data do not say how large theirs are"
                    ));
                };
                let core = optics.core()? / width.min(height);
                ensure!(
                    core <= longest.max(2.0 * SMALL_IMAGE as f64),
                    Setting,
                    "the core of the PSF spans {core:.0} pixels, which is more than the image; check {NA}, {VOXEL} in µm, and {WAVELENGTH} in nm"
                );
                optics.try_psf([depth, height / upscale, width / upscale], slices)
            }
        }
    }

    /// A measured PSF as it is, with its samples for each of the data's pixels down and across.
    pub(crate) fn as_measured(&self, blur: &Blur, data: Sampling) -> Option<(Psf, [f64; 2])> {
        let Blur::Measured(kernel) = blur else { return None };
        let [_, down, across] = self.oversampling(kernel, data, &mut Vec::new());
        Some((kernel.psf.clone(), [down, across]))
    }

    fn oversampling(&self, kernel: &Kernel, data: Sampling, warnings: &mut Vec<Message>) -> [f64; 3] {
        match self.psf_oversampling {
            Some(factor) => [1.0, factor, factor],
            None => sampling::oversampling(kernel.sampling, data, kernel.psf.depth > 1, warnings),
        }
    }

    fn resampled(&self, kernel: &Kernel, data: Sampling, warnings: &mut Vec<Message>) -> Result<Psf> {
        let [deep, down, across] = self.oversampling(kernel, data, warnings);
        match self.upscale() {
            upscale @ 2.. if [down, across] == [1.0; 2] => kernel.psf.resampled([deep, 1.0, 1.0])?.refined(upscale),
            upscale => kernel.psf.resampled([deep, down / upscale as f64, across / upscale as f64]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Array;
    use hld_gpu_io::Depth;

    #[test]
    fn a_gaussian_blur_is_as_wide_in_the_datas_voxels_at_any_upscale() {
        let picture = Picture {
            array: Array::zeros(&[6, 8, 8]),
            depth: Depth::Float,
            full_scale: 1.0,
            header: None,
            sampling: Sampling::default(),
            annotations: Default::default(),
            original: None,
            had_channels: false,
            notes: Vec::new(),
        };
        for upscale in 1..=3 {
            let geometry = Geometry { upscale: Some(upscale), ..Geometry::default() };
            let psf = geometry.psf(&Blur::Gaussian(1.25), &picture, &mut Vec::new()).unwrap().in_a_volume().unwrap();
            for (axis, pixels) in [1, upscale, upscale].into_iter().enumerate() {
                let variance: f64 = psf.voxels().map(|(place, weight)| weight * place[axis].pow(2) as f64).sum();
                // The cut at four deviations takes 0.05% off the width.
                assert!((variance.sqrt() / pixels as f64 - 1.25).abs() < 1e-3, "{upscale} {axis}: {variance}");
            }
        }
    }
}
