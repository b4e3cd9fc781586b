//! What a file that goes with the data holds for one frame or slice.

use std::path::{Path, PathBuf};

use super::slices;
use crate::api::failure::ensure;
use crate::io::{self, Selection};
use crate::{Error, Result};

/// Its plane of a file, or its file of a folder. One plane serves all. The `frame` counts from 0, and may know their number.
pub(super) fn of_frame(
    path: &Path,
    selection: &Selection,
    frame: Option<(usize, Option<usize>)>,
) -> Result<(PathBuf, Selection)> {
    let Some((frame, frames)) = frame else { return Ok((path.into(), selection.clone())) };
    let require = |count: usize, things: &str| -> Result<()> {
        let (frames, name) = (frames.unwrap_or(count.max(1)), path.display());
        ensure!(count == frames, Data, "{name} has {count} {things}, but the data have {frames} frames");
        Ok(())
    };
    if path.is_dir() && !io::is_zarr(path) {
        let entries = std::fs::read_dir(path)
            .and_then(Iterator::collect::<std::io::Result<Vec<_>>>)
            .map_err(Error::file(path))?;
        let mut files: Vec<PathBuf> =
            entries.iter().map(|entry| entry.path()).filter(|file| io::looks_readable(file)).collect();
        files.sort_by_cached_key(|file| slices::natural(file));
        return require(files.len(), "files").map(|()| (files.swap_remove(frame), selection.clone()));
    }
    let groups = io::groups(path, selection).ok().map(|own| own.1).filter(|own| own.len() > 1);
    groups.iter().try_for_each(|groups| require(groups.len(), "planes"))?;
    Ok((path.into(), Selection { pages: groups.map(|groups| groups[frame].pages.clone()), ..selection.clone() }))
}
