//! Guards the folder of a result, and fills it.

use std::sync::Arc;

use super::console::{self, Console};
use super::flags::Publishing;
use super::origin::Origin;
use crate::folder::{Coefficients, Folder, Parts, Record};
use crate::{Array, Error, Posterior, Result, io, report};

/// Without `--force` or `--resume`, a folder that holds anything is left alone.
pub(super) fn require_empty(folder: &Folder) -> Result<()> {
    let problem = if folder.record().is_some() {
        "already holds a result; add --force to replace it, or choose another --out"
    } else if folder.has_checkpoint() {
        "holds an unfinished run; add --resume to go on, or --force to start again"
    } else if !folder.is_empty()? {
        "is not empty; add --force to write beside its files, or choose another --out"
    } else {
        return Ok(());
    };
    Err(Error::Data(format!("{} {problem}", folder.path().display())))
}

/// Adds what only the command knows: the score, the places of the sources, and the warnings about the inputs.
pub(super) fn complete(posterior: &mut Posterior, truth: Option<Arc<Array>>, origin: &Origin) -> Result<()> {
    // The truth is freed here, before the pictures need memory.
    truth.map(|truth| posterior.score(&truth)).transpose()?;
    io::locate(&mut posterior.sources, origin.header.as_ref(), origin.corner());
    posterior.summary.warnings.splice(0..0, origin.warnings.iter().cloned());
    Ok(())
}

/// Writes the folder of finished `parts`, and tells the user.
pub(super) fn parts(folder: Folder, parts: &Parts, origin: &Origin, console: &Console) -> Result<Record> {
    let path = folder.path().join("report.html");
    let (record, summary) =
        folder.publish_parts(parts, &origin.export(), |summary| (origin.context(summary), origin.record(summary)))?;
    summary.warnings.iter().for_each(|warning| console.warn(warning));
    console.conclude(&summary);
    console.note(&format!("Wrote {}", path.display()));
    Ok(record)
}

/// Scores a posterior, writes its folder and tells the user.
pub(super) fn result(
    folder: Folder,
    mut posterior: Posterior,
    truth: Option<Arc<Array>>,
    origin: &Origin,
    console: &Console,
    publishing: &Publishing,
) -> Result<Record> {
    posterior.summary.warnings.iter().for_each(|warning| console.warn(warning));
    complete(&mut posterior, truth, origin)?;

    let summary = &posterior.summary;
    let path = folder.path().to_owned();
    let record =
        folder.publish_result(&posterior, &origin.context(summary), &origin.export(), origin.record(summary))?;
    if report::has_predictors(summary.task) && !publishing.quiet && !publishing.json {
        let Coefficients { header, rows } = Coefficients::new(&posterior, &origin.predictors);
        let cells = |(name, values): (String, Vec<f64>)| {
            std::iter::once(name).chain(values.into_iter().map(console::rounded)).collect()
        };
        console::print(&console::table(std::iter::once(header).chain(rows.into_iter().map(cells)), 1))?;
    }
    let of_writing = record["warnings"].as_array().into_iter().flatten().skip(summary.warnings.len());
    of_writing.filter_map(|warning| warning.as_str()).for_each(|warning| console.warn(warning));
    console.conclude(summary);
    if origin.original.is_some() && posterior.keeps_its_data() {
        console.note("The data are clean, so the restored picture differs from them only in the holes.");
    }
    console.note(&format!("Wrote {}", path.join("report.html").display()));
    if origin.has_made_up_holes {
        console
            .note("The holes and the noise were made up, since no mask was given: nothing of your image was mended.");
        console.note("To mend it, paint the damage white on a black image of the same size, and add --mask FILE.");
    }
    Ok(record)
}
