//! The folder of a result that was run in parts. It holds one part in memory at a time, and at most one whole map.

use std::path::Path;

use super::cut::finer_spans;
use super::export::Export;
use super::joined::Joined;
use super::names::{self, Format};
use super::parts::{Parts, RESTORED};
use super::result::record_of;
use super::{Folder, Record, drift, tables};
use crate::api::labels::WHOLE_FRAME;
use crate::api::message::message;
use crate::api::shape;
use crate::io::export::ZarrImage;
use crate::model::space::{self, Space};
use crate::report::{self, Film, Measures};
use crate::{Array, Error, Posterior, Result, SetAside, Summary, io};

/// The drift is measured on so many frames. From the second number of pixels on, it gets a warning.
const DRIFT_FRAMES: usize = 8;
const LEAST_DRIFT: f64 = 2.0;

/// All of a result but its maps.
struct Overview {
    /// The first frame, or the middle piece of that, with the summary of the whole.
    shown: Posterior,
    /// Of each frame.
    measures: Vec<Measures>,
    set_aside: Vec<Vec<SetAside>>,
    /// Of the maps that all parts have.
    stems: Vec<String>,
}

impl Parts {
    fn shown(&self) -> usize {
        self.cut
            .pieces
            .as_ref()
            .map_or(if self.cut.is_stack { self.cut.count() / 2 } else { 0 }, |pieces| pieces.middle())
    }

    /// That of one frame of a map, and how many times finer than the data it is.
    fn frame_shape(&self, stem: &str) -> Result<(Vec<usize>, usize)> {
        let maps = self.record(0)?.maps;
        let of = |stem: &str| maps.iter().find(|own| own.0 == stem).map(|own| own.1.clone()).unwrap_or_default();
        let (own, data) = (of(stem), of("observed"));
        Ok(match (&self.cut.pieces, &own[..], &data[..]) {
            (Some(pieces), &[_, _, fine, channels], &[_, _, width, _]) => {
                let ([depth, height, across], finer) = (pieces.sides, fine / width.max(1));
                let sides = (depth > 1).then_some(depth).into_iter().chain([height * finer, across * finer]);
                (sides.chain((channels > 1).then_some(channels)).collect(), finer)
            }
            _ => (own.clone(), shape::upscale(&own, &data).unwrap_or(1)),
        })
    }

    fn with_frames(&self, shape: &[usize]) -> Vec<usize> {
        self.cut.frames.into_iter().chain(shape.iter().copied()).collect()
    }

    /// Of the whole.
    pub fn summary(&self) -> Result<Summary> {
        Ok(self.overview()?.shown.summary)
    }

    fn overview(&self) -> Result<Overview> {
        let (mut shown, frames) = (self.load(self.shown())?, self.cut.frames.unwrap_or(1));
        let (mut joined, mut measures, mut set_aside) =
            (Joined::new(&shown.summary), Vec::new(), vec![Vec::new(); frames]);
        let mut stems: Vec<String> = shown.named_maps().into_iter().map(|own| own.0).collect();
        for part in 0..self.cut.count() {
            let record = self.record(part)?;
            joined.add(&record.summary);
            stems.retain(|stem| record.maps.iter().any(|own| own.0 == *stem));
            set_aside[part / self.cut.in_a_frame()].extend(record.set_aside);
            measures.extend(self.cut.pieces.is_none().then_some(record.measures));
        }
        let drift = self.drift(&shown, &measures)?;
        shown.summary = joined.finish(&self.cut, self.with_frames(&self.frame_shape("mean")?.0));
        shown.summary.warnings.extend((drift >= LEAST_DRIFT).then(|| {
            message!("the scene moves by up to {drift:.0} pixels, but the {REGIONS} stay in place, so light that leaves one looks like fading; give them a plane for each frame").to_string()
        }));
        Ok(Overview { shown, measures, set_aside, stems })
    }

    /// 0 unless the frames have regions, and all the same ones.
    fn drift(&self, first: &Posterior, measures: &[Measures]) -> Result<f64> {
        let are_alike = |pair: &[Measures]| {
            pair[0].regions.iter().map(|own| &own.outline).eq(pair[1].regions.iter().map(|own| &own.outline))
        };
        if measures.len() < 2
            || self.cut.is_stack
            || first.regions.iter().all(|own| own.name == WHOLE_FRAME)
            || !measures.windows(2).all(are_alike)
        {
            return Ok(0.0);
        }
        (1..measures.len()).rev().step_by(measures.len().div_ceil(DRIFT_FRAMES)).try_fold(0.0, |most: f64, frame| {
            let mean = self.map(frame, &self.record(frame)?, "mean")?.filter(|mean| mean.shape() == first.mean.shape());
            Ok(most.max(mean.map_or(0.0, |mean| drift::distance(&first.mean, &mean))))
        })
    }

    /// Calls `visit` with the frame of each part of a map, its box in that frame, and its values.
    fn each(
        &self,
        stem: &str,
        mut visit: impl FnMut(usize, [std::ops::Range<usize>; 3], Array) -> Result<()>,
    ) -> Result<()> {
        let (shape, finer) = self.frame_shape(stem)?;
        let (space, count) = (Space::of_image(&shape), self.cut.in_a_frame());
        for part in 0..self.cut.count() {
            let spans = self
                .cut
                .pieces
                .as_ref()
                .map_or(space.whole().spans, |own| finer_spans(own.core_of(part % count), finer));
            let values = spans.iter().map(|span| span.len()).product::<usize>() * space.channels;
            match self.map(part, &self.record(part)?, stem)? {
                Some(map) if map.values().len() == values => visit(part / count, spans, map)?,
                _ => {
                    return Err(Error::Data(format!(
                        "the maps of {} are not shaped like the others",
                        self.cut.name_of(part)
                    )));
                }
            }
        }
        Ok(())
    }

    fn whole(&self, stem: &str) -> Result<Array> {
        let shape = self.frame_shape(stem)?.0;
        let (space, mut whole) = (Space::of_image(&shape), Array::zeros(&self.with_frames(&shape)));
        self.each(stem, |frame, [slices, rows, columns], part| {
            let starts = space::places([slices, rows, columns.start..columns.start + 1]);
            for (start, row) in starts.zip(part.values().chunks(columns.len() * space.channels)) {
                whole.values_mut()[frame * space.values() + space.index(start)..][..row.len()].copy_from_slice(row);
            }
            Ok(())
        })?;
        Ok(whole)
    }

    fn write_map(&self, folder: &Path, stem: &str, export: &Export) -> Result<()> {
        let (shape, finer) = self.frame_shape(stem)?;
        if export.format != Format::Zarr {
            return export.write(folder, stem, &self.whole(stem)?, finer);
        }
        // A chunk that two pieces shared would be written twice.
        let chunk = self.cut.pieces.as_ref().map(|own| [own.core[0], own.core[1] * finer, own.core[2] * finer]);
        let image = ZarrImage::create(
            &folder.join(Format::Zarr.file(stem)),
            &self.with_frames(&shape),
            chunk,
            export.layout(finer),
        )?;
        self.each(stem, |frame, spans, part| image.fill(frame, spans, &part))
    }

    /// Every file that their folder may hold.
    pub(crate) fn file_names(&self, format: Format) -> Result<Vec<String>> {
        let mut names = self.load(self.shown())?.file_names(format);
        names.extend(self.cut.frames.map(|_| names::OF_A_FILM.map(String::from)).into_iter().flatten());
        Ok(names)
    }
}

impl Folder {
    /// As [`Folder::publish_result`], with the summary too. `describe` gives the context and the extra keys for a summary.
    pub(crate) fn publish_parts(
        self,
        parts: &Parts,
        export: &Export,
        describe: impl FnOnce(&Summary) -> (report::Context, Record),
    ) -> Result<(Record, Summary)> {
        let (stage, Overview { mut shown, measures, set_aside, stems }) = (self.stage(), parts.overview()?);
        let export = &Export { is_film: parts.cut.film().is_some(), ..*export };
        stems.iter().try_for_each(|stem| parts.write_map(&stage, stem, export))?;
        let values = shown.summary.shape.iter().product::<usize>();
        if parts.cut.pieces.is_none() && (export.format != Format::Zarr || values <= crate::api::limits::PIXELS / 16) {
            let finer = parts.frame_shape(RESTORED)?.1;
            shown.summary.warnings.extend(export.write_restored(&self, parts.whole(RESTORED)?, finer)?);
        }
        shown.psf.iter().try_for_each(|psf| io::write_npy(&stage.join(names::FITTED_PSF), psf))?;
        let (mut context, extra) = describe(&shown.summary);
        tables::write_measures(&stage, &measures, &context.unit_of_files)?;
        tables::write_set_aside(&stage, &parts.frame_shape("observed")?.0, &set_aside, export.is_film)?;

        context.part = Some(parts.cut.name_of(parts.shown()));
        let load = |frame: usize| parts.load(frame * parts.cut.in_a_frame() + parts.shown());
        let seconds = export.original.and_then(|original| original.seconds);
        let film = parts.cut.film().map(|frames| Film { frames, measures: &measures, seconds, load: &load });
        report::write_all(&shown, &context, film.as_ref(), &stage)?;
        let mut record = record_of(&shown.summary);
        record.extend(extra);
        Ok((self.publish(names::SUMMARY, record)?, shown.summary))
    }
}
