//! Guards the folder of a result, and fills it.

use std::sync::Arc;

use super::console::{self, Console};
use super::flags::Publishing;
use super::origin::Origin;
use crate::folder::{Coefficients, Folder, Record};
use crate::{Array, Error, Posterior, Result, report};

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

/// Scores a posterior, writes its folder and tells the user.
pub(super) fn result(
    folder: Folder,
    mut posterior: Posterior,
    truth: Option<Arc<Array>>,
    origin: &Origin,
    console: &Console,
    publishing: &Publishing,
) -> Result<Record> {
    // The truth is freed here, before the pictures need memory.
    if let Some(truth) = truth {
        posterior.score(&truth)?;
    }
    posterior.summary.warnings.iter().for_each(|warning| console.warn(warning));
    posterior.summary.warnings.splice(0..0, origin.warnings.iter().cloned());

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
    console.conclude(summary);
    console.note(&format!("Wrote {}", path.join("report.html").display()));
    Ok(record)
}
