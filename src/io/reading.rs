//! What the user says of the values in an image's file.

use serde::Deserialize;

use crate::api::failure::{Result, ensure};
use crate::api::message::{Message, message};
use crate::model::holes;
use hld_gpu_io::{Picture, Units};

/// The flags of the same names.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Reading {
    pub(crate) nodata: Option<f64>,
    pub(crate) grow_mask: Option<usize>,
    pub(crate) linearise: bool,
}

impl Reading {
    /// The data in the units of the run, with holes for their fill value.
    pub(crate) fn of_data(self, mut picture: Picture, units: Units, warnings: &mut Vec<Message>) -> Result<Picture> {
        ensure!(
            !self.linearise || units == Units::Scaled,
            Setting,
            "{LINEARISE} gives light from 0 to 1, so it takes no {UNITS} raw"
        );
        if let Some(fill) = self.nodata {
            // Decoders round a count to within one step.
            let value = ((fill / picture.full_scale) as f32).clamp(f32::MIN, f32::MAX);
            let slack = if picture.full_scale > 1.0 { f32::EPSILON * value.abs() } else { 0.0 };
            if holes::cut_out(&mut picture.array, |datum| (datum - value).abs() <= slack || f64::from(datum) == fill)
                == 0
            {
                warnings.push(message!("no value is {NODATA} {fill}, which is in the file's own counts"));
            }
        }
        Ok(self.of_picture(picture, units))
    }

    /// The same for a truth or a guide, which have no fill value.
    pub(crate) fn of_picture(self, picture: Picture, units: Units) -> Picture {
        if self.linearise { picture.linearised() } else { picture.in_units(units) }
    }
}
