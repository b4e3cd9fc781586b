//! The same readers for a `.npy` file held in memory. Errors begin with the array's role.

use std::sync::Arc;

use super::{
    Aids, Geometry, Header, Joining, Listing, MaskRule, Measuring, Observation, Picture, Reading, Selection, Units,
};
use crate::api::failure::{self, ensure};
use crate::api::message::Message;
use crate::api::problem::ForeignDenoiser;
use crate::api::reconstruct::check_sides;
use crate::api::scan::Angles;
use crate::api::sensing::{ForeignOperator, Sensing};
use crate::{Array, Error, Problem, Result, Scan, Settings, Task};
use hld_gpu_io::fault::Parsed;
use hld_gpu_io::frame::column::Column;
use hld_gpu_io::source::Source;
use hld_gpu_io::{catalogue, labels, mask, matrix, picture, regression};

fn read<T>(role: &str, npy: Vec<u8>, parse: impl FnOnce(&mut Source) -> Parsed<T>) -> Result<T> {
    parse(&mut Source::from_bytes(npy)).map_err(|fault| Error::Data(format!("{role}: {}", fault.0)))
}

fn read_part<T>(
    role: &str,
    npy: Option<&[u8]>,
    joining: Joining,
    parse: fn(&mut Source, &Selection) -> Parsed<T>,
) -> Result<Option<T>> {
    let selection = Selection { joining, ..Selection::default() };
    npy.map(|npy| read(role, npy.to_vec(), |source| parse(source, &selection))).transpose()
}

/// An image and what goes with it, as the flags of the same names give them.
pub struct ImageArrays<'a> {
    /// A signal, an image or a volume.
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
    /// Labels, or an archive of outlines or masks.
    pub regions: Option<&'a [u8]>,
    /// What is asked of them.
    pub measuring: Measuring,
    /// A catalogue's file, or no bytes for sources that are to be detected.
    pub sources: Option<&'a [u8]>,
    /// The cards of its coordinates.
    pub header: Option<&'a str>,
    /// The user's own.
    pub guide: OwnGuide<'a>,
    /// The grids, and the optics of a computed kernel.
    pub geometry: Geometry,
    /// Its fill value, its gamma, and the growth of its holes.
    pub reading: Reading,
    /// Whether the image is the truth, and is to be degraded.
    pub simulate: bool,
    /// The share of its pixels that it then loses.
    pub missing: Option<f64>,
}

/// A problem that has been read.
pub struct Posed {
    /// Ready to run.
    pub problem: Problem,
    /// The notes and the warnings about its inputs.
    pub warnings: Vec<Message>,
    /// If it is simulated.
    pub truth: Option<Array>,
}

/// The data of a linear instrument. With no matrix, operator or angles, they are a spectrum.
pub struct InstrumentArrays<'a> {
    /// Real or complex.
    pub data: &'a [u8],
    /// Of the image.
    pub shape: &'a [usize],
    /// A `.npy` or a sparse `.npz`.
    pub matrix: Option<&'a [u8]>,
    /// With its rows and columns. It gives two parts for each row if the data are complex.
    pub foreign: Option<([usize; 2], Arc<dyn ForeignOperator>)>,
    /// The sensitivities.
    pub coils: Option<&'a [u8]>,
    /// Those of a scan.
    pub angles: Option<Angles>,
    /// Its flats and its darks.
    pub fields: [Option<&'a [u8]>; 2],
    /// Its centre.
    pub centre: Option<f64>,
    /// Labels, or an archive of outlines or masks.
    pub regions: Option<&'a [u8]>,
    /// What is asked of them.
    pub measuring: Measuring,
    /// The user's own.
    pub guide: OwnGuide<'a>,
}

/// What may take the place of the built-in guide.
pub struct OwnGuide<'a> {
    /// In the units of the maps.
    pub image: Option<&'a [u8]>,
    /// Or what makes one.
    pub denoiser: Option<Arc<dyn ForeignDenoiser>>,
}

impl OwnGuide<'_> {
    fn give_to(self, mut problem: Problem, units: Units, reading: Reading) -> failure::Result<Problem> {
        if let Some(image) =
            read_part("guide", self.image, Joining::for_shape(problem.shape()), picture::parse_picture)?
        {
            problem = problem.try_with_guide(reading.of_picture(image, units).array)?;
        }
        self.denoiser.into_iter().try_fold(problem, Problem::try_with_denoiser)
    }
}

impl InstrumentArrays<'_> {
    /// Checks all but the operator's adjoint.
    pub fn into_problem(self) -> failure::Result<Problem> {
        let data = read("data", self.data.to_vec(), matrix::parse_data)?;
        let problem = match (self.matrix, self.foreign) {
            (Some(file), _) => {
                super::of_matrix(read("operator", file.to_vec(), matrix::parse_matrix)?, data, self.shape)?
            }
            (None, Some(([rows, columns], operator))) => {
                let is_complex = data.is_complex;
                let data = data.suit(is_complex)?;
                check_sides([rows, columns], data.values().len() >> u32::from(is_complex), self.shape)?;
                Problem::sensed(Sensing::Foreign(operator), data, self.shape)?
            }
            (None, None) => {
                let given =
                    |role, npy: Option<&[u8]>| npy.map(|npy| read(role, npy.to_vec(), matrix::parse_data)).transpose();
                let real =
                    |role, npy| -> failure::Result<_> { given(role, npy)?.map(|own| own.suit(false)).transpose() };
                let (flats, darks) = (real("flats", self.fields[0])?, real("darks", self.fields[1])?);
                match self.angles {
                    Some(angles) => {
                        Problem::try_tomography(data.suit(false)?, &Scan { angles, flats, darks, centre: self.centre })?
                    }
                    None => super::of_spectrum(data, given("coils", self.coils)?)?,
                }
            }
        };
        let problem = self.guide.give_to(problem, Units::Raw, Reading::default())?;
        self.measuring.give_to(
            read_part("regions", self.regions, Joining::Never, labels::parse_drawing)?.as_ref(),
            [0; 3],
            problem,
        )
    }
}

impl ImageArrays<'_> {
    /// A noise level in counts is put right in `settings`.
    pub fn into_problem(self, task: Task, settings: &mut Settings) -> failure::Result<Posed> {
        ensure!(self.simulate || self.missing.is_none(), Setting, "{MISSING} needs {SIMULATE}");
        ensure!(!self.simulate || self.geometry.mosaic.is_none(), Setting, "{SIMULATE} makes no {MOSAIC}");
        self.rule.validate()?;
        let given = [
            self.psf.is_some(),
            self.blur.is_some(),
            self.geometry.microscope.is_some(),
            self.geometry.psf_fit.is_some(),
        ];
        let has_one_blur = given.into_iter().filter(|&is_given| is_given).count() == 1;
        ensure!(has_one_blur || task != Task::Deconvolve, Setting, "give exactly one of {PSF} and {BLUR}");
        let kernel = read_part("psf", self.psf, self.geometry.joining(None), super::geometry::parse_psf)?;
        let mut aids = Aids::new((self.geometry, self.reading), kernel, self.blur, self.mend_psf)?;
        let selection = Selection { joining: aids.joining(), ..Selection::default() };
        let picture = read("image", self.image.to_vec(), |source| picture::parse_picture(source, &selection))?;
        let joining = Joining::for_shape(picture.array.shape());
        aids.holes = read_part("mask", self.mask, joining, mask::parse_mask)?.map(|mask| mask.holes(self.rule));
        aids.variance = read_part("variance", self.variance, joining, picture::parse_variance)?;
        aids.regions = read_part("regions", self.regions, joining, labels::parse_drawing)?;
        aids.measuring = self.measuring;
        aids.sources = match self.sources {
            Some([]) => Some(Listing::Detected),
            Some(file) => Some(Listing::Listed(read("sources", file.to_vec(), catalogue::parse_catalogue)?)),
            None => None,
        };
        let picture = Picture { header: self.header.map(Header::of_text), ..picture };
        let mut observation = Observation::new(Picture { full_scale: self.full_scale, ..picture }, self.units, &aids)?;
        observation.check_noise_level(settings, self.simulate);
        let simulated = self.simulate.then(|| observation.simulate(task, &aids, self.missing, settings)).transpose()?;
        let (problem, warnings) = observation.into_problem(task, &aids, settings)?;
        Ok(Posed {
            problem: self.guide.give_to(problem, self.units, self.reading)?,
            warnings: [aids.notes(), warnings].concat(),
            truth: simulated.map(|simulated| simulated.truth),
        })
    }
}

/// The image that a result of this `shape` is scored against.
pub fn read_truth(npy: Vec<u8>, (units, reading): (Units, Reading), shape: &[usize]) -> Result<Array> {
    let selection = Selection { joining: Joining::for_shape(shape), ..Selection::default() };
    Ok(reading.of_picture(read("truth", npy, |source| picture::parse_picture(source, &selection))?, units).array)
}

/// The response of a regression.
pub(crate) fn read_response_column(npy: Vec<u8>) -> Result<Column> {
    read("response", npy, regression::parse_response_column)
}

/// One row or column of numbers, unscaled.
pub fn read_line(role: &str, npy: Vec<u8>) -> Result<Array> {
    read(role, npy, regression::parse_response)
}
