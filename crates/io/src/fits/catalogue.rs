//! The columns of the first table in a FITS file.

use super::table::Table;
use super::unit::Unit;
use crate::catalogue::Columns;
use crate::fault::{Fault, Parsed, quoted, refuse, require};
use crate::source::Source;
use hld_gpu_base::limits;

pub(crate) fn read(source: &mut Source, is_wanted: &dyn Fn(&str) -> bool) -> Parsed<Columns> {
    let mut unit = Unit::read(source, 0)?;
    while !matches!(unit.text("XTENSION"), "BINTABLE" | "TABLE") || unit.is_compressed() {
        unit = unit.next(source)?.ok_or(Fault("the FITS file holds no table".into()))?;
    }
    let [width, rows] = *unit.axes.as_slice() else { refuse!("the FITS table has not two axes") };
    require!(rows <= limits::SOURCES as u64, "it lists {rows} sources; the limit is {}", limits::SOURCES);
    let table = (unit.text("XTENSION") == "BINTABLE").then(|| Table::read(source, &unit, rows as usize)).transpose()?;
    let text = if table.is_none() { source.bytes(unit.data_start, width.saturating_mul(rows))? } else { Vec::new() };
    let mut columns = Columns::new();
    for index in 1..=unit.required::<u16>("TFIELDS")? {
        let of = |keyword: &str| format!("{keyword}{index}");
        let name = unit.text(&of("TTYPE"));
        let cell = |row: usize| match &table {
            Some(table) => Ok(table.number(row, name)?.unwrap_or(f64::NAN)),
            None => {
                let size =
                    unit.text(&of("TFORM")).get(1..).and_then(|form| form.split('.').next()?.parse::<usize>().ok());
                let start = row * width as usize + unit.required::<u16>(&of("TBCOL"))?.saturating_sub(1) as usize;
                let cell = size.and_then(|size| text.get(start..)?.get(..size)).map(String::from_utf8_lossy);
                let number = cell.and_then(|cell| cell.trim().replace('D', "E").parse().ok());
                number.ok_or_else(|| Fault(format!("row {} of column {} is not a number", row + 1, quoted(name))))
            }
        };
        let [scale, zero] =
            [("TSCAL", 1.0), ("TZERO", 0.0)].map(|(key, usual)| unit.number(&of(key)).ok().flatten().unwrap_or(usual));
        let values = (0..if is_wanted(name) { rows as usize } else { 0 }).map(|row| Ok(zero + scale * cell(row)?));
        columns.push((name.into(), unit.text(&of("TUNIT")).into(), values.collect()));
    }
    Ok(columns)
}
