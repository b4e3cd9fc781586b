//! The problem of a volume.

use super::failure::{self, ensure};
use super::limits;
use super::problem::Measurement;
use super::shape::LEAST_VOLUME_SIDE;
use crate::{Array, Problem, Psf, Result, Task};

impl Problem {
    /// [`Problem::inpaint`] for a grey volume of shape `[depth, height, width]`.
    pub fn inpaint_volume(volume: Array) -> Result<Self> {
        Ok(Self::volume(Task::Inpaint, volume, Measurement::Identity)?)
    }

    /// [`Problem::denoise`] for a volume.
    pub fn denoise_volume(volume: Array) -> Result<Self> {
        Ok(Self::volume(Task::Denoise, volume, Measurement::Identity)?)
    }

    /// [`Problem::deconvolve`] for a volume. A Gaussian blurs along all three axes, and a flat PSF within each slice.
    pub fn deconvolve_volume(volume: Array, psf: &Psf) -> Result<Self> {
        Ok(Self::volume(Task::Deconvolve, volume, Measurement::Blur(psf.clone()))?)
    }

    /// Gives the depth, the height and the width of a volume's voxels, in any one unit. Without it they are cubes.
    pub fn with_voxel(self, sides: [f64; 3]) -> Result<Self> {
        check_voxel(&sides)?;
        Ok(Self { voxel: Some(sides), ..self })
    }

    pub(crate) fn volume(task: Task, volume: Array, mut measurement: Measurement) -> failure::Result<Self> {
        check_shape(volume.shape())?;
        if let Measurement::Blur(psf) = &mut measurement {
            *psf = psf.in_a_volume()?;
        }
        Self::observing(task, volume, measurement)
    }

    /// The depth of a voxel of the maps over its width.
    pub(crate) fn aspect(&self) -> f64 {
        self.voxel.map_or(1.0, |[depth, height, width]| depth * self.upscale() as f64 / (height * width).sqrt())
    }
}

pub(crate) fn check_voxel(sides: &[f64]) -> failure::Result<()> {
    let is_sane = |side: &f64| (1e-9..=1e9).contains(side);
    ensure!(sides.iter().all(is_sane), Setting, "{VOXEL} takes positive numbers, not {sides:?}");
    Ok(())
}

pub(super) fn check_shape(shape: &[usize]) -> failure::Result<()> {
    ensure!(
        matches!(*shape, [depth, height, width] if depth > 1 && height.min(width) >= LEAST_VOLUME_SIDE),
        Data,
        "a {VOLUME} is grey, with at least 2 slices of {LEAST_VOLUME_SIDE}×{LEAST_VOLUME_SIDE} pixels, but this has shape \
         {shape:?}"
    );
    let voxels: usize = shape.iter().product();
    ensure!(voxels <= limits::PIXELS, Data, "the volume has {voxels} voxels; the limit is {}", limits::PIXELS);
    Ok(())
}
