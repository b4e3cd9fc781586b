//! The same readers for a `.npy` file held in memory. Errors begin with the array's role.

use super::fault::Parsed;
use super::source::Source;
use super::{Aids, Design, Kernel, MaskRule, Observation, Picture, Units, mask, picture, regression};
use crate::api::failure::{self, failure};
use crate::api::message::Message;
use crate::{Array, Error, Problem, Psf, Result, Settings, Task};

fn read<T>(role: &str, npy: Vec<u8>, parse: fn(&mut Source) -> Parsed<T>) -> Result<T> {
    parse(&mut Source::from_bytes(npy)).map_err(|fault| Error::Data(format!("{role}: {}", fault.0)))
}

/// An image and what goes with it, as the flags of the same names give them.
pub struct ImageArrays<'a> {
    /// A signal or an image.
    pub image: &'a [u8],
    /// The counts that a value of 1 stands for. The file cannot say if its integers were already scaled.
    pub full_scale: f64,
    /// Of the image, the settings and the maps.
    pub units: Units,
    /// In the image's squared counts.
    pub variance: Option<&'a [u8]>,
    /// Marks the holes.
    pub mask: Option<&'a [u8]>,
    /// How it does so.
    pub rule: MaskRule,
    /// A blur kernel.
    pub psf: Option<&'a [u8]>,
    /// Or the deviation of a Gaussian one.
    pub blur: Option<f64>,
    /// Whether the kernel is to be mended.
    pub mend_psf: bool,
}

impl ImageArrays<'_> {
    /// The problem, and the notes and warnings about its inputs. A noise level in counts is put right in `settings`.
    pub fn into_problem(self, task: Task, settings: &mut Settings) -> failure::Result<(Problem, Vec<Message>)> {
        self.rule.validate()?;
        let picture = read("image", self.image.to_vec(), picture::parse_picture)?;
        let mask = self.mask.map(|npy| read("mask", npy.to_vec(), mask::parse_mask)).transpose()?;
        let kernel = match (self.psf, self.blur) {
            _ if task != Task::Deconvolve => None,
            (Some(npy), None) => Some(read("psf", npy.to_vec(), picture::parse_psf)?),
            (None, Some(blur)) => Some(Kernel::from(Psf::try_gaussian(blur)?)),
            (Some(_), Some(_)) | (None, None) => return Err(failure!(Setting, "give exactly one of {PSF} and {BLUR}")),
        };
        let variance = self.variance.map(|npy| read("variance", npy.to_vec(), picture::parse_variance)).transpose()?;
        let mut aids = Aids { kernel, holes: mask.map(|mask| mask.holes(self.rule)), variance };
        let notes = aids.prepare(self.mend_psf);

        let mut observation = Observation::new(Picture { full_scale: self.full_scale, ..picture }, self.units);
        observation.check_noise_level(settings, false);
        let (problem, warnings) = observation.into_problem(task, &aids)?;
        Ok((problem, [notes, warnings].concat()))
    }
}

/// The image that a result is scored against.
pub fn read_truth(npy: Vec<u8>, units: Units) -> Result<Array> {
    Ok(read("truth", npy, picture::parse_picture)?.in_units(units).array)
}

/// The matrix of a regression, unscaled.
pub fn read_design(npy: Vec<u8>) -> Result<Array> {
    read("design", npy, regression::parse_design).map(|Design { matrix, .. }| matrix)
}

/// One row or column of numbers, unscaled.
pub fn read_line(role: &str, npy: Vec<u8>) -> Result<Array> {
    read(role, npy, regression::parse_response)
}
