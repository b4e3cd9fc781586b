//! A tomographic scan from its files: projections, angles, flats and darks. A Data Exchange file holds them all.

use std::path::Path;

use hld_gpu_io::catalogue::read_named_angles;
use hld_gpu_io::picture::{groups, read_picture};
use hld_gpu_io::{Crop, Joining, Selection, Units, Window};

use crate::api::failure::{Result, ensure, failure};
use crate::api::scan::Angles;
use crate::{Array, Problem, Scan};

const DATA: &str = "exchange/data";
const FLATS: &str = "exchange/data_white";
const DARKS: &str = "exchange/data_dark";
const THETA: &str = "exchange/theta";

/// The flags of the same names.
pub(crate) struct ScanFiles<'a> {
    pub data: &'a Path,
    pub dataset: Option<&'a str>,
    pub crop: Option<&'a Crop>,
    /// A file, 180 or 360.
    pub angles: Option<&'a Path>,
    pub flats: Option<&'a Path>,
    pub darks: Option<&'a Path>,
    pub centre: Option<f64>,
}

/// All arrays have three axes: exposures, slices and bins.
pub(crate) struct Stack {
    projections: Array,
    scan: Scan,
}

fn selection(dataset: Option<&str>, crop: Option<&Crop>) -> Selection {
    Selection {
        dataset: dataset.map(Into::into),
        crop: crop.cloned(),
        joining: Joining::Always,
        ..Selection::default()
    }
}

/// In the file's counts, with its place in the file.
fn read(path: &Path, dataset: Option<&str>, crop: Option<&Crop>) -> Result<(Array, Window)> {
    let picture = read_picture(path, &selection(dataset, crop))?.in_units(Units::Raw);
    let (window, shape) = (picture.original.map(|own| own.window).unwrap_or_default(), picture.array.shape());
    let is_grey = window.sides().iter().product::<usize>() == picture.array.values().len();
    ensure!(is_grey, Data, "{} has shape {shape:?}, but a scan is grey", path.display());
    Ok((picture.array, window))
}

impl ScanFiles<'_> {
    fn has(&self, dataset: &str) -> bool {
        self.data.is_file() && groups(self.data, &selection(Some(dataset), None)).is_ok()
    }

    pub fn is_data_exchange(&self) -> bool {
        self.dataset.is_none_or(|name| name.trim_matches('/') == DATA) && self.has(DATA)
    }

    pub fn read(&self) -> Result<Stack> {
        let is_exchange = self.is_data_exchange();
        let (projections, window) = read(self.data, if is_exchange { Some(DATA) } else { self.dataset }, self.crop)?;
        // A sinogram's rows are its angles.
        let order = if window.whole[0] == 1 { [1, 0, 2] } else { [0, 1, 2] };
        let Window { whole, spans } =
            Window { whole: order.map(|axis| window.whole[axis]), spans: order.map(|axis| window.spans[axis].clone()) };
        let companion = |given: Option<&Path>, dataset: &str| -> Result<Option<Array>> {
            let own = given.map(|path| read(path, None, None));
            Ok(own
                .or_else(|| (is_exchange && self.has(dataset)).then(|| read(self.data, Some(dataset), None)))
                .transpose()?
                .map(|own| own.0))
        };
        let field = |given: Option<&Path>, dataset: &str, name: &str| -> Result<Option<Array>> {
            let Some(own) = companion(given, dataset)? else { return Ok(None) };
            let (shape, count) = (own.shape(), own.values().len() / (whole[1] * whole[2]));
            let is_like = shape.ends_with(&whole[1..])
                || (whole[1] == 1 && matches!(shape, [bins] | [_, bins] if *bins == whole[2]));
            ensure!(
                is_like,
                Data,
                "the {name} have shape {shape:?}, but a projection has {:?}",
                &whole[usize::from(whole[1] == 1) + 1..]
            );
            let part =
                Window { whole: [count, whole[1], whole[2]], spans: [0..count, spans[1].clone(), spans[2].clone()] };
            Ok(Some(Array::new(&part.sides(), part.cut(own.values(), 1))?))
        };
        let range = self.angles.filter(|path| !path.exists()).and_then(|path| path.to_str()?.parse::<f64>().ok());
        let angles = match range {
            Some(degrees) => {
                ensure!(spans[0].len() == whole[0], Setting, "to {CROP} the projections, give {ANGLES} as a file");
                Angles::Over(degrees)
            }
            None => {
                let listed = match self.angles.map(read_named_angles).transpose()?.flatten() {
                    Some(named) => Array::new(&[named.len()], named.into_iter().map(|angle| angle as f32).collect())?,
                    None => companion(self.angles, THETA)?
                        .ok_or_else(|| failure!(Setting, "the file has no {THETA}; give {ANGLES}"))?,
                };
                let (shape, values) = (listed.shape(), listed.values());
                ensure!(shape.contains(&values.len()), Data, "{ANGLES} must be one row or column, not shape {shape:?}");
                let kept = if values.len() == whole[0] { &values[spans[0].clone()] } else { values };
                Angles::At(kept.iter().map(|&angle| angle.into()).collect())
            }
        };
        let (flats, darks) = (field(self.flats, FLATS, "flats")?, field(self.darks, DARKS, "darks")?);
        let centre = self.centre.map(|centre| centre - spans[2].start as f64);
        Ok(Stack {
            projections: projections.reshaped(&spans.map(|span| span.len()))?,
            scan: Scan { angles, flats, darks, centre },
        })
    }
}

impl Stack {
    pub fn slices(&self) -> usize {
        self.projections.shape()[1]
    }

    pub fn slice(&self, slice: usize) -> Result<Problem> {
        let of = |all: &Array| {
            let [count, slices, bins] = [0, 1, 2].map(|axis| all.shape()[axis]);
            Array::new(
                &[count, bins],
                all.values().chunks(bins).skip(slice).step_by(slices).flatten().copied().collect(),
            )
        };
        let Scan { angles, flats, darks, centre } = &self.scan;
        let (flats, darks) = (flats.as_ref().map(of).transpose()?, darks.as_ref().map(of).transpose()?);
        Problem::try_tomography(of(&self.projections)?, &Scan { angles: angles.clone(), flats, darks, centre: *centre })
    }

    /// Gives all slices the angles and the centre that the middle one shows, so that they lie above each other.
    pub fn align(&mut self) -> Result<()> {
        if let Some(found) = self.slice(self.slices() / 2)?.findings() {
            (self.scan.angles, self.scan.centre) = (Angles::At(found.angles.clone()), found.centre);
        }
        Ok(())
    }
}
