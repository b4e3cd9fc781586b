//! A result folder that never looks whole unless it is, whenever the process dies.
//!
//! New files are written to a hidden stage and flushed. Renaming the stage commits them: before that the earlier result
//! is untouched, and after it the files move into place, the marker last. The next run completes a move that was cut
//! short.

mod assembly;
mod cut;
mod drift;
mod export;
mod joined;
pub(crate) mod names;
mod parts;
mod result;
mod tables;

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

pub use cut::Cut;
pub(crate) use cut::Pieces;
pub(crate) use export::Export;
pub(crate) use names::Format;
pub use parts::Parts;
pub(crate) use result::{Coefficients, record_of};

use crate::api::failure::{self, ensure};
use crate::{Error, Result};

/// The content of a marker: `summary.json` or `share.json`.
pub(crate) type Record = serde_json::Map<String, serde_json::Value>;

const STAGE: &str = ".hld-staging";
const COMMITTED: &str = ".hld-committed";
/// In the stage: the files of the earlier result that no new file replaces, one a line.
const STALE: &str = ".stale";

/// A folder that this process alone writes to. Dropping it removes whatever was not published.
#[derive(Debug)]
pub(crate) struct Folder {
    path: PathBuf,
    lock: Option<File>,
    created: bool,
    uses_checkpoint: bool,
}

impl Folder {
    /// Creates the folder if need be, locks it, and tidies up after a run that was killed.
    pub(crate) fn open(path: &Path) -> failure::Result<Self> {
        let created = !path.exists();
        ensure!(created || path.is_dir(), Data, "{} is a file, so it cannot be the output folder", path.display());
        fs::create_dir_all(path).map_err(unwritable(path))?;
        // Windows and some network file systems cannot lock a folder. Runs there go without.
        let lock = File::open(path).ok();
        let taken = matches!(lock.as_ref().map(File::try_lock), Some(Err(TryLockError::WouldBlock)));
        ensure!(!taken, Data, "another run is writing to {}; choose another {OUT}", path.display());

        let folder = Self { path: path.into(), lock, created, uses_checkpoint: false };
        remove(&folder.stage(), fs::remove_dir_all)?;
        remove(&path.join(names::PARTIAL_CHECKPOINT), fs::remove_file)?;
        if path.join(COMMITTED).is_dir() {
            folder.move_into_place()?;
        }
        Ok(folder)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Where new files are written, after [`Folder::reserve`].
    pub(crate) fn stage(&self) -> PathBuf {
        self.path.join(STAGE)
    }

    /// Where the run keeps its checkpoint, which publishing then removes.
    pub(crate) fn use_checkpoint(&mut self) -> PathBuf {
        self.uses_checkpoint = true;
        self.path.join(names::CHECKPOINT)
    }

    /// Where a run in parts keeps them. Unless it `goes_on`, those of an earlier run are removed.
    pub(crate) fn parts(&self, goes_on: bool) -> Result<PathBuf> {
        if !goes_on {
            // A share is whole only with its parts.
            let is_share = self.path.join(names::PARTS).exists() && !self.has_file(names::SHARE);
            is_share.then(|| self.remove_own(names::SHARE_RECORD)).transpose()?;
            self.remove_own(names::PARTS)?;
        }
        Ok(self.path.join(names::PARTS))
    }

    fn remove_own(&self, name: &str) -> Result<()> {
        remove(&self.path.join(name), if names::is_of_a_folder(name) { fs::remove_dir_all } else { fs::remove_file })
    }

    /// Whether a file of this name would replace nothing of a user's.
    fn may_write(&self, name: &str) -> bool {
        self.path.join(name).symlink_metadata().is_err() || self.own_files().iter().any(|own| own == name)
    }

    pub(crate) fn has_checkpoint(&self) -> bool {
        [names::CHECKPOINT, names::DRAFT, names::PARTS].iter().any(|name| self.path.join(name).exists())
    }

    pub(crate) fn is_empty(&self) -> Result<bool> {
        Ok(list(&self.path)?.is_empty())
    }

    /// The marker of the whole result or share that the folder holds.
    pub(crate) fn record(&self) -> Option<Record> {
        let read = |marker| serde_json::from_slice::<Record>(&fs::read(self.path.join(marker)).ok()?).ok();
        names::MARKERS.into_iter().filter_map(read).find(|record| record.contains_key("program_version"))
    }

    /// The files that the marker lists, or `None` if it is lost or damaged. Only these are ever removed, since a name
    /// alone proves nothing: `mean.tif` may be a user's export.
    fn listed_files(&self) -> Option<Vec<String>> {
        let listed = self.record()?.remove("files")?;
        let names = listed.as_array()?.iter().filter_map(|name| Some(name.as_str()?.to_owned()));
        Some(names.filter(|name| names::is_known(name) && name != names::CHECKPOINT && self.has_file(name)).collect())
    }

    fn has_file(&self, name: &str) -> bool {
        self.path.join(name).symlink_metadata().is_ok() && self.path.join(name).is_dir() == names::is_of_a_folder(name)
    }

    /// The files of an earlier result, which a new one may replace.
    pub(crate) fn own_files(&self) -> Vec<String> {
        self.listed_files().unwrap_or_else(|| {
            // A full set of maps is no accident, so the files that come with such a set without any flag count too.
            let has_maps = |format: &Format| names::MAPS.iter().all(|stem| self.has_file(&format.file(stem)));
            let of_share = self.has_file(names::SHARE).then_some([names::SHARE, names::SHARE_RECORD].map(String::from));
            let usual = Format::all().filter(has_maps).flat_map(names::without_flags);
            usual.chain(of_share.into_iter().flatten()).filter(|name| self.has_file(name)).collect()
        })
    }

    /// Makes sure that files of these names would replace nothing of a user's, and that the folder takes data.
    pub(crate) fn reserve(&mut self, names: &[String]) -> Result<()> {
        let own = self.own_files();
        for path in names.iter().filter(|name| !own.contains(name)).map(|name| self.path.join(name)) {
            match path.symlink_metadata() {
                Err(cause) if cause.kind() == ErrorKind::NotFound => {}
                Err(cause) => return Err(Error::file(path)(cause)),
                Ok(_) => {
                    let path = path.display();
                    return Err(Error::Data(format!("{path} is in the way, and no earlier result lists it; move it")));
                }
            }
        }
        let probe = self.stage().join(STALE);
        fs::create_dir(self.stage()).and_then(|()| fs::write(probe, "\n")).map_err(unwritable(&self.path))
    }

    /// Replaces the earlier result by the staged files, and marks them whole by `record` with their names added.
    pub(crate) fn publish(self, marker: &str, record: Record) -> Result<Record> {
        let record = self.commit(marker, record)?;
        self.move_into_place()?;
        Ok(record)
    }

    fn commit(&self, marker: &str, mut record: Record) -> Result<Record> {
        let stage = self.stage();
        let mut files = list(&stage)?;
        files.retain(|name| name != STALE);
        files.push(marker.into());
        let mut stale = self.listed_files().unwrap_or_default();
        stale.retain(|name| !files.contains(name));
        stale.extend([names::CHECKPOINT, names::PARTS].into_iter().filter(|_| self.uses_checkpoint).map(String::from));
        record.insert("files".into(), files.into());

        let text = format!("{:#}\n", serde_json::Value::Object(record.clone()));
        for (name, content) in [(marker, text), (STALE, stale.join("\n"))] {
            fs::write(stage.join(name), content).map_err(Error::file(stage.join(name)))?;
        }
        // A full disk or a quota may show only now.
        sync_tree(&stage)?;
        fs::rename(&stage, self.path.join(COMMITTED)).map_err(Error::file(stage))?;
        Ok(record)
    }

    /// Safe to cut short anywhere and to run again.
    fn move_into_place(&self) -> Result<()> {
        let committed = self.path.join(COMMITTED);
        let (markers, mut files): (Vec<_>, Vec<_>) =
            list(&committed)?.into_iter().partition(|name| names::MARKERS.contains(&name.as_str()));
        files.retain(|name| name != STALE);
        if !markers.is_empty() {
            let stale = fs::read_to_string(committed.join(STALE)).map_err(Error::file(&committed))?;
            let mut gone: Vec<&str> = stale.lines().chain(markers.iter().map(String::as_str)).collect();
            gone.retain(|name| names::is_known(name));
            gone.sort_by_key(|name| !names::MARKERS.contains(name));
            gone.into_iter().try_for_each(|name| self.remove_own(name))?;
        }
        for batch in [files, markers] {
            sync_folder(&self.path);
            for name in batch {
                // A folder is not renamed over another.
                names::is_of_a_folder(&name).then(|| self.remove_own(&name)).transpose()?;
                fs::rename(committed.join(&name), self.path.join(&name)).map_err(Error::file(self.path.join(name)))?;
            }
        }
        sync_folder(&self.path);
        remove(&committed, fs::remove_dir_all)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // Whatever cannot be removed now, the next run removes.
        let _ = fs::remove_dir_all(self.stage());
        if self.created {
            let _ = fs::remove_dir(&self.path);
        }
        // A child that another thread is spawning would otherwise hold the lock for a moment longer.
        let _ = self.lock.as_ref().map(File::unlock);
    }
}

/// The names in a folder, sorted.
fn list(folder: &Path) -> Result<Vec<String>> {
    let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
    let names = fs::read_dir(folder).and_then(|entries| entries.map(|entry| entry.map(name)).collect());
    let mut names: Vec<String> = names.map_err(Error::file(folder))?;
    names.sort();
    Ok(names)
}

fn remove<'a>(path: &'a Path, how: fn(&'a Path) -> std::io::Result<()>) -> Result<()> {
    match how(path) {
        // A read-only file system refuses to remove even what is not there.
        Err(cause) if path.symlink_metadata().is_ok() => Err(Error::file(path)(cause)),
        _ => Ok(()),
    }
}

fn sync_tree(folder: &Path) -> Result<()> {
    for path in list(folder)?.iter().map(|name| folder.join(name)) {
        match path.is_dir() {
            true => sync_tree(&path)?,
            false => {
                File::options().write(true).open(&path).and_then(|file| file.sync_all()).map_err(Error::file(&path))?
            }
        }
    }
    sync_folder(folder);
    Ok(())
}

/// Keeps renames in order across a power cut, on the systems that can.
fn sync_folder(path: &Path) {
    let _ = File::open(path).and_then(|folder| folder.sync_all());
}

fn unwritable(path: &Path) -> impl FnOnce(std::io::Error) -> Error {
    |cause| Error::file(&*path)(std::io::Error::new(cause.kind(), format!("cannot write to this folder: {cause}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn staged(path: &Path, files: &[&str], content: &str) -> (Folder, Record) {
        let mut folder = Folder::open(path).unwrap();
        folder.reserve(&files.iter().map(|name| name.to_string()).collect::<Vec<_>>()).unwrap();
        files.iter().for_each(|name| fs::write(folder.stage().join(name), content).unwrap());
        (folder, Record::from_iter([("program_version".into(), content.into())]))
    }

    #[test]
    fn a_replacement_that_is_cut_short_after_any_step_is_completed_by_the_next_run() {
        for steps in 0..=5 {
            let scratch = tempfile::tempdir().unwrap();
            let path = scratch.path();
            let (old, record) = staged(path, &["mean.npy", "q25.npy"], "old");
            old.publish(names::SUMMARY, record).unwrap();
            let (new, record) = staged(path, &["mean.npy", "std.npy"], "new");
            new.commit(names::SUMMARY, record).unwrap();
            drop(new);
            for (step, name) in
                [names::SUMMARY, "q25.npy", "mean.npy", "std.npy", names::SUMMARY][..steps].iter().enumerate()
            {
                match step {
                    0 | 1 => fs::remove_file(path.join(name)).unwrap(),
                    _ => fs::rename(path.join(COMMITTED).join(name), path.join(name)).unwrap(),
                }
            }

            let reopened = Folder::open(path).unwrap();
            assert_eq!(reopened.record().unwrap()["program_version"], "new");
            assert_eq!(list(path).unwrap(), ["mean.npy", "std.npy", "summary.json"]);
            assert_eq!(fs::read_to_string(path.join("mean.npy")).unwrap(), "new");
        }
    }

    #[test]
    fn a_move_that_fails_midway_leaves_no_marker() {
        let scratch = tempfile::tempdir().unwrap();
        let (old, record) = staged(scratch.path(), &["mean.npy"], "old");
        old.publish(names::SUMMARY, record).unwrap();
        let (new, record) = staged(scratch.path(), &["mean.npy", "std.npy"], "new");
        fs::create_dir(scratch.path().join("std.npy")).unwrap();
        assert!(new.publish(names::SUMMARY, record).is_err());
        assert!(!scratch.path().join(names::SUMMARY).exists());
    }

    #[cfg(unix)]
    #[test]
    fn two_runs_cannot_share_a_folder() {
        let scratch = tempfile::tempdir().unwrap();
        let (first, _) = staged(scratch.path(), &["mean.npy"], "first");
        assert!(Folder::open(scratch.path()).unwrap_err().to_string().contains("another run"));
        assert!(first.stage().join("mean.npy").exists());
    }
}
