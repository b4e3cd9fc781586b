//! The tables of regions, contrasts, sources, and data that were set aside.

use std::path::Path;

use super::names;
use crate::io::{self, Cell};
use crate::model::space::Space;
use crate::report::Measures;
use crate::{Contrast, RegionSum, Result, SetAside, Source};

/// Writes those that would have rows, with the values multiplied by a `factor` that gives them this `unit`.
pub(super) fn write_measures(folder: &Path, frames: &[Measures], (unit, factor): &(String, f64)) -> Result<()> {
    let regions = (1..).zip(frames).flat_map(|(frame, own)| own.regions.iter().map(move |sum| (frame, sum)));
    let rows: Vec<Vec<Cell>> = regions.map(|(frame, sum)| of_region(sum, frame, unit, *factor)).collect();
    let header = "label,pixels,mean,std,q05,q50,q95,ess,name,frame,unit,average,average_std,average_q05,average_q95";
    write_any(&folder.join(names::REGIONS), header, rows)?;

    let contrasts = (1..).zip(frames).flat_map(|(frame, own)| own.contrasts.iter().map(move |pair| (frame, pair)));
    let rows = contrasts.map(|(frame, contrast)| of_contrast(contrast, frame, *factor)).collect();
    write_any(&folder.join(names::CONTRASTS), "a,b,frame,kind,mean,std,q05,q50,q95,p_greater", rows)?;

    let sources = (1..).zip(frames).flat_map(|(frame, own)| own.sources.iter().map(move |source| (frame, source)));
    let sources: Vec<_> = sources.map(|(frame, source)| (frame, source.times(*factor), source.flag_names())).collect();
    let rows = sources.iter().map(|(frame, source, flags)| of_source(source, unit, flags, *frame)).collect();
    write_any(&folder.join(names::SOURCES), "x,y,ra,dec,mean,std,q05,q50,q95,unit,flags,frame", rows)
}

/// For data of this `shape`. Places count from 0, and channels and frames from 1, as `--channel` does.
pub(super) fn write_set_aside(folder: &Path, shape: &[usize], frames: &[Vec<SetAside>], is_film: bool) -> Result<()> {
    let space = Space::of_image(shape);
    let row = |frame: u64, &SetAside { index, cause }: &SetAside| {
        let [z, y, x] = space.place(index);
        let place = [x, y, z, index % space.channels + 1].map(|at| Cell::Count(at as u64));
        place.into_iter().chain([Cell::Text(cause.name())]).chain(is_film.then_some(Cell::Count(frame))).collect()
    };
    let rows = (1..).zip(frames).flat_map(|(frame, own)| own.iter().map(move |datum| row(frame, datum)));
    let header = ["x", "y", "z", "channel", "cause", "frame"];
    match frames.iter().all(Vec::is_empty) {
        true => Ok(()),
        false => io::write_table(&folder.join(names::SET_ASIDE), &header[..5 + usize::from(is_film)], rows),
    }
}

fn of_source<'a>(source: &Source, unit: &'a str, flags: &'a str, frame: u64) -> Vec<Cell<'a>> {
    let ([ra, dec], [low, high]) =
        (source.sky.map_or([Cell::Text(""); 2], |place| place.map(Cell::Number)), source.interval());
    let flux = [source.mean, source.std, low, source.mean, high].map(Cell::Number);
    [
        &[Cell::Number(source.x), Cell::Number(source.y), ra, dec][..],
        &flux,
        &[Cell::Text(unit), Cell::Text(flags), Cell::Count(frame)],
    ]
    .concat()
}

fn write_any(path: &Path, header: &str, rows: Vec<Vec<Cell>>) -> Result<()> {
    if rows.is_empty() { Ok(()) } else { io::write_table(path, &Vec::from_iter(header.split(',')), rows.into_iter()) }
}

fn of_region<'a>(region: &'a RegionSum, frame: u64, unit: &'a str, factor: f64) -> Vec<Cell<'a>> {
    let own = region.times(factor, factor);
    [
        &[Cell::Count(own.label.into()), Cell::Count(own.pixels)][..],
        &[own.mean, own.std, own.q05, own.q50, own.q95, own.ess].map(Cell::Number),
        &[Cell::Text(&region.name), Cell::Count(frame), Cell::Text(unit)],
        &[own.average, own.average_std, own.average_q05, own.average_q95].map(Cell::Number),
    ]
    .concat()
}

fn of_contrast(contrast: &Contrast, frame: u64, factor: f64) -> Vec<Cell<'_>> {
    let Contrast { kind, mean, std, q05, q50, q95, p_greater, .. } = contrast.times(factor);
    let names = [Cell::Text(&contrast.a), Cell::Text(&contrast.b), Cell::Count(frame), Cell::Text(kind.name())];
    names.into_iter().chain([mean, std, q05, q50, q95, p_greater].map(Cell::Number)).collect()
}
