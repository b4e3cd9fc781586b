//! The flags about grids and optics.

use std::path::Path;

use clap::{ArgAction, Args};

use super::values::{self, Width};
use crate::io::{Geometry, Microscope};
use crate::{Mosaic, PsfFit};

#[derive(Debug, Args)]
#[command(next_help_heading = "Grid", allow_negative_numbers = true)]
pub(super) struct Grid {
    /// The pages or planes are the slices of a volume. A PSF with three axes implies it
    #[arg(long)]
    volume: bool,
    /// The sides of a voxel in µm, or Y,X for an image [default: from the file]
    #[arg(long, value_name = "Z,Y,X", action = ArgAction::Set, value_delimiter = ',', value_parser = values::number)]
    voxel: Option<Vec<f64>>,
    /// Make the maps K times finer than the data, which are then means over K×K pixels
    #[arg(long, value_name = "K", conflicts_with_all = ["simulate", "missing"])]
    upscale: Option<usize>,
    /// The data are a raw colour mosaic with this pattern, and the maps are RGB
    #[arg(long, value_name = "RGGB|BGGR|GRBG|GBRG", value_parser = values::mosaic, conflicts_with_all = ["simulate", "missing"])]
    mosaic: Option<Mosaic>,
}

#[derive(Debug, Default, Args)]
#[command(next_help_heading = "PSF", allow_negative_numbers = true)]
pub(super) struct Objective {
    /// The PSF is sampled K times finer than the data, down and across [default: from the headers, else 1]
    #[arg(long, value_name = "K")]
    psf_oversampling: Option<f64>,
    /// For --psf widefield or confocal: the numerical aperture
    #[arg(long, value_name = "NA")]
    na: Option<f64>,
    /// The wavelength of the emission, in nm
    #[arg(long, value_name = "NM")]
    wavelength: Option<f64>,
    /// The refractive index of the immersion [default: air, water or oil, to suit --na]
    #[arg(long, value_name = "N")]
    index: Option<f64>,
    /// The diameter of a confocal pinhole, in Airy units [default: 0, closed]
    #[arg(long, value_name = "AU")]
    pinhole: Option<f64>,
    /// The wavelength of a confocal microscope's laser, in nm [default: that of the emission]
    #[arg(long, value_name = "NM")]
    excitation: Option<f64>,
}

pub(super) fn geometry(grid: &Grid, objective: &Objective, psf: Option<&Path>, width: Option<Width>) -> Geometry {
    let &Objective { psf_oversampling, na, wavelength, index, pinhole, excitation } = objective;
    // A file may have such a name too.
    let microscope = match psf.filter(|path| na.is_some() || !path.exists()).and_then(Path::to_str) {
        Some("widefield") => Some(Microscope::Widefield),
        Some("confocal") => Some(Microscope::Confocal),
        Some(_) | None => None,
    };
    let of_stars = psf.filter(|path| *path == Path::new("stars") && !path.exists()).map(|_| PsfFit::Stars);
    let psf_fit = of_stars.or((width == Some(Width::Auto)).then_some(PsfFit::Gaussian));
    let &Grid { volume, upscale, mosaic, .. } = grid;
    Geometry {
        volume,
        voxel: grid.voxel.clone(),
        upscale,
        psf_oversampling,
        microscope,
        psf_fit,
        na,
        wavelength,
        index,
        pinhole,
        excitation,
        mosaic,
    }
}
