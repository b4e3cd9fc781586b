//! Many inputs in one call: finding them, naming their folders, and saying how each went.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::console::{self, Console};
use super::input::Input;
use super::process::{Completed, InputProcessor, LoadedInput};
use crate::api::failure::ensure;
use crate::folder::Record;
use crate::io::{self, Selection};
use crate::{Error, Result};

pub(super) enum Inputs {
    One(Box<Input>),
    Many(Batch),
}

impl Inputs {
    pub(super) fn all(&self) -> &[Input] {
        match self {
            Self::One(input) => std::slice::from_ref(&**input),
            Self::Many(batch) => &batch.inputs,
        }
    }
}

/// A Zarr store is one input.
fn is_folder(path: &Path) -> bool {
    path.is_dir() && !io::is_zarr(path)
}

pub(super) struct Batch {
    inputs: Vec<Input>,
    /// Files in the given folders that are not images.
    passed_over: Vec<PathBuf>,
}

/// Expands folders and multi-page files. `aids`, such as the mask, are no inputs when they merely lie in a folder.
pub(super) fn find(
    paths: &[PathBuf],
    selection: &Selection,
    page: Option<NonZeroUsize>,
    aids: &[&Path],
) -> Result<Inputs> {
    let aids: Vec<PathBuf> = aids.iter().filter_map(|path| path.canonicalize().ok()).collect();
    let is_image = |path: &PathBuf| io::looks_readable(path) && !path.canonicalize().is_ok_and(|p| aids.contains(&p));
    let mut batch = Batch { inputs: Vec::new(), passed_over: Vec::new() };
    for path in paths {
        if !is_folder(path) {
            batch.inputs.extend(Input::parts(path, selection, page));
            continue;
        }
        let images = visible_files(path).and_then(|files| {
            let (images, others): (Vec<_>, Vec<_>) = files.into_iter().partition(is_image);
            batch.passed_over.extend(others);
            ensure!(!images.is_empty(), Data, "{} holds no images; subfolders are not searched", path.display());
            Ok(images)
        });
        match images {
            Ok(images) => match Input::of_slices(path, &images, selection) {
                Some(volume) if paths.len() == 1 => return Ok(Inputs::One(volume.into())),
                Some(volume) => batch.inputs.push(volume),
                None => batch.inputs.extend(images.iter().flat_map(|image| Input::parts(image, selection, page))),
            },
            Err(error) if paths.len() == 1 => return Err(error),
            Err(error) => batch.inputs.push(Input::faulty(path, error.to_string())),
        }
    }
    // A folder is a batch even with one image in it, so that scripts find the same layout every time.
    if batch.inputs.len() == 1 && !is_folder(&paths[0]) {
        return Ok(Inputs::One(batch.inputs.remove(0).into()));
    }
    make_stems_distinct(&mut batch.inputs);
    Ok(Inputs::Many(batch))
}

fn visible_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = entries.map_err(Error::file(folder))?;
    files.retain(|path| !is_folder(path) && !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."));
    files.sort();
    Ok(files)
}

/// Numbers the later of equal stems from 2. Case does not count, because it does not on macOS and Windows.
fn make_stems_distinct(inputs: &mut [Input]) {
    let key = |stem: &OsStr| stem.to_string_lossy().to_lowercase();
    let mut taken: HashSet<String> = inputs.iter().map(|input| key(&input.stem)).collect();
    let mut last_number = HashMap::new();
    for input in inputs {
        let stem = key(&input.stem);
        let number = last_number.entry(stem.clone()).and_modify(|number| *number += 1).or_insert(1usize);
        if *number > 1 {
            while !taken.insert(format!("{stem}-{number}")) {
                *number += 1;
            }
            input.stem.push(format!("-{number}"));
            input.alias.iter_mut().for_each(|alias| alias.push(format!("-{number}")));
        }
    }
}

impl Batch {
    /// Runs every input, whatever becomes of the others.
    pub(super) fn run(&self, processor: &InputProcessor, read: impl Fn(&Input) -> Result<LoadedInput>) -> Result<()> {
        ensure!(
            processor.flags.long_runs.model_file.is_none(),
            Setting,
            "{MODEL} is the model of one input, and cannot serve a batch"
        );
        let output = &processor.flags.output;
        let quiet = output.publishing.quiet;
        let total = self.inputs.len();
        let console = Console { quiet, subject: None };
        let root = output.out.clone().unwrap_or_default();
        std::fs::create_dir_all(&root).map_err(Error::file(&root))?;
        self.passed_over.iter().for_each(|path| console.note(&format!("Passing over {}.", path.display())));

        // For each folder that holds inputs, the last of them: until that one is read, nothing there may be replaced.
        let home = |input: &Input| Some(input.path.canonicalize().ok()?.parent()?.to_owned());
        let last_in: HashMap<_, _> =
            self.inputs.iter().enumerate().filter_map(|(i, input)| Some((home(input)?, i))).collect();

        let mut rows = Vec::new();
        for (index, input) in self.inputs.iter().enumerate() {
            let label = input.label();
            let folder = root.join(processor.folder_name(&input.stem));
            let outcome = processor.signals.check().and_then(|()| {
                console.note(&format!("[{}/{total}] {label}", index + 1));
                let last = folder.canonicalize().ok().and_then(|folder| last_in.get(&folder).copied());
                if let Some(later) = last.filter(|&last| last > index) {
                    let (folder, later) = (folder.display(), self.inputs[later].label());
                    return Err(Error::Data(format!(
                        "{folder} holds {later}, which is yet to be read; choose another --out"
                    )));
                }
                processor.run(read(input)?, &folder, &Console { quiet, subject: Some(label.clone()) })
            });
            if let (Ok(_), Some(alias)) = (&outcome, &input.alias) {
                link(&processor.folder_name(&input.stem), &root.join(processor.folder_name(alias)));
            }
            let row = Row { input, folder, outcome };
            if let Some(cause) = row.failure() {
                console::eprint_line(&format!("error: {label}: {cause}"));
            }
            rows.push(row);
        }

        let failed = rows.iter().filter(|row| row.failure().is_some()).count();
        if !quiet || failed > 0 {
            let header = ["input", "status", "result"].map(String::from).to_vec();
            console::eprint_line("");
            console::table(std::iter::once(header).chain(rows.iter().map(Row::cells)), 3)
                .lines()
                .for_each(console::eprint_line);
        }
        if output.publishing.json {
            console::print_json(rows.iter().map(Row::json).collect::<Value>())?;
        }
        if rows.iter().any(|row| matches!(row.outcome, Err(Error::Interrupted))) {
            return Err(Error::Interrupted);
        }
        ensure!(failed == 0, Data, "{failed} of {total} inputs failed");
        Ok(())
    }
}

/// A second name for a folder beside it. It replaces nothing, and the result is whole without it.
fn link(folder: &Path, name: &Path) {
    #[cfg(unix)]
    let _ = std::os::unix::fs::symlink(folder, name);
    #[cfg(windows)]
    let _ = std::os::windows::fs::symlink_dir(folder, name);
}

/// How one input went.
struct Row<'a> {
    input: &'a Input,
    folder: PathBuf,
    outcome: Result<Completed>,
}

impl Row<'_> {
    fn status(&self) -> &'static str {
        match &self.outcome {
            Ok(Completed { skipped: true, .. }) => "skipped",
            Ok(_) => "done",
            Err(Error::Interrupted) => "interrupted",
            Err(_) => "failed",
        }
    }

    /// The cause, without the name of the input that it may start with.
    fn failure(&self) -> Option<String> {
        let error = self.outcome.as_ref().err().filter(|error| !matches!(error, Error::Interrupted))?.to_string();
        Some(error.strip_prefix(&format!("{}: ", self.input.path.display())).unwrap_or(&error).into())
    }

    fn cells(&self) -> Vec<String> {
        let done = self.outcome.as_ref().ok();
        let result = done.map(|Completed { record, .. }| format!("{}{}", self.folder.display(), remark(record)));
        vec![self.input.label(), self.status().into(), result.or(self.failure()).unwrap_or_default()]
    }

    fn json(&self) -> Value {
        let mut row = json!({
            "input": self.input.path.to_string_lossy(),
            "page": self.input.page,
            "folder": self.folder.to_string_lossy(),
            "status": self.status(),
            "error": self.failure(),
            "summary": self.outcome.as_ref().ok().map(|outcome| &outcome.record),
        });
        self.input.place.iter().for_each(|(axis, at)| row[axis.name()] = json!(at));
        row
    }
}

/// What the reader of the closing table should know about a result.
fn remark(record: &Record) -> &'static str {
    let is_denied = |verdict: &str| record.get(verdict) == Some(&Value::Bool(false));
    let has_warnings = record.get("warnings").and_then(Value::as_array).is_some_and(|list| !list.is_empty());
    match (is_denied("converged"), is_denied("model_fits")) {
        (true, true) => " (not converged, and the model does not fit)",
        (true, false) => " (not converged)",
        (false, true) => " (the model does not fit)",
        (false, false) if has_warnings => " (with warnings)",
        (false, false) => "",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closing_table_gives_both_verdicts() {
        let of = |converged: bool, fits: Option<bool>| {
            remark(json!({"converged": converged, "model_fits": fits, "warnings": []}).as_object().unwrap())
        };
        assert_eq!([of(true, Some(true)), of(true, None)], ["", ""]);
        assert_eq!([of(true, Some(false)), of(false, None)], [" (the model does not fit)", " (not converged)"]);
        assert!(["not converged", "does not fit"].iter().all(|words| of(false, Some(false)).contains(words)));
    }

    #[test]
    fn a_numbered_stem_never_takes_the_name_of_another_input() {
        let mut inputs =
            ["a.png", "x/A.tif", "a-2.png", "y/a.png", "b.png", "A-2.jpg"].map(|name| Input::new(name.as_ref()));
        make_stems_distinct(&mut inputs);
        assert_eq!(inputs.map(|input| input.stem), ["a", "A-3", "a-2", "a-4", "b", "A-2-2"]);
    }
}
