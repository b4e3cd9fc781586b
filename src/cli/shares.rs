//! The folder of one share of a run, and the `merge` command that joins them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::args::Merge;
use super::console::{self, Console};
use super::origin::{self, Origin};
use super::publish;
use crate::api::failure::ensure;
use crate::folder::{Cut, Folder, Format, Parts, Record, names, record_of};
use crate::{Array, Error, Result, Settings, Shard, Summary, io};

const FORMAT_VERSION: u32 = 1;

/// The content of `share.json`.
#[derive(Serialize, Deserialize)]
struct Share {
    format_version: u32,
    program_version: String,
    shard: Shard,
    seconds: f64,
    settings: Settings,
    /// The hash of `truth.npy`, if the run is to be scored.
    truth: Option<String>,
    /// If the shards have divided frames or pieces: their cut, and the fingerprint of the first, which all have read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    parts: Option<(Cut, String)>,
    #[serde(flatten)]
    origin: Origin,
}

pub(super) fn file_names(has_truth: bool) -> Vec<String> {
    [names::SHARE, names::SHARE_RECORD].into_iter().chain(has_truth.then_some(names::TRUTH)).map(String::from).collect()
}

/// Adds what `merge` needs to the staged share, and publishes the folder.
pub(super) fn publish(
    folder: Folder,
    shard: Shard,
    summary: &Summary,
    origin: Origin,
    truth: Option<&Array>,
) -> Result<Record> {
    if let Some(truth) = truth {
        io::write_npy(&folder.stage().join(names::TRUTH), truth)?;
    }
    let share = Share {
        format_version: FORMAT_VERSION,
        program_version: env!("CARGO_PKG_VERSION").into(),
        shard,
        seconds: summary.seconds,
        settings: summary.settings.clone(),
        truth: truth.map(hash),
        parts: None,
        origin,
    };
    folder.publish(names::SHARE_RECORD, record_of(&share))
}

/// Marks a folder whose parts are finished. The `settings` are as given.
pub(super) fn publish_parts(
    folder: Folder,
    shard: Shard,
    (settings, cut, first): (Settings, Cut, String),
    origin: Origin,
    console: &Console,
) -> Result<Record> {
    let (path, parts) = (folder.path().to_owned(), Parts::new(cut.clone(), vec![folder.parts(true)?]));
    let seconds = (shard.index..cut.count())
        .step_by(shard.count)
        .map(|part| Ok(parts.record(part)?.summary.seconds))
        .sum::<Result<_>>()?;
    let program_version = env!("CARGO_PKG_VERSION").into();
    let share = Share {
        format_version: FORMAT_VERSION,
        program_version,
        shard,
        seconds,
        settings,
        truth: None,
        parts: Some((cut, first)),
        origin,
    };
    let record = folder.publish(names::SHARE_RECORD, record_of(&share))?;
    console.note(&format!("Wrote {}. `hld-gpu merge` joins all {} shares.", path.display(), shard.count));
    Ok(record)
}

/// The `shares` are in the order of their numbers.
fn merge_parts(
    mut folder: Folder,
    shares: &[(&PathBuf, Share)],
    mut origin: Origin,
    console: &Console,
) -> Result<Record> {
    let (first_path, first) = &shares[0];
    for (path, share) in shares {
        let is_alike = (&share.parts, share.shard.count) == (&first.parts, first.shard.count);
        ensure!(
            is_alike,
            Data,
            "{} and {} are of other data, settings or pieces",
            path.display(),
            first_path.display()
        );
    }
    let (count, has) =
        (first.shard.count, |index: usize| shares.iter().filter(|own| own.1.shard.index == index).count());
    if let Some(index) = (0..count).find(|&index| has(index) != 1) {
        return Err(Error::Data(format!(
            "{} share {index}/{count}",
            if has(index) == 0 { "missing" } else { "duplicate" }
        )));
    }
    let cut = first.parts.clone().map(|own| own.0).ok_or_else(|| Error::Data("the shares hold no parts".into()))?;
    let parts = Parts::new(cut.clone(), shares.iter().map(|(path, _)| path.join(names::PARTS)).collect());
    let mut data = blake3::Hasher::new();
    for part in 0..cut.count() {
        data.update(parts.record(part)?.data.as_bytes());
    }
    origin.fingerprint = origin::fingerprint(&data, &first.settings);
    folder.reserve(&parts.file_names(origin.format)?)?;
    publish::parts(folder, &parts, &origin, console)
}

pub(super) fn merge(args: &Merge) -> Result<()> {
    let mut shares = args.shares.iter().map(|path| Ok((path, read(path)?))).collect::<Result<Vec<_>>>()?;
    shares.sort_by_key(|(_, share)| share.shard.index);
    let (first_path, first) = &shares[0];
    let mut origin = first.origin.clone();
    origin.format = args.format.unwrap_or(origin.format);
    if origin.format == Format::Fits && origin.full_scale.is_none() {
        let cause = "these shares are too old to hold the input's header and units";
        origin.warnings.push(format!("{cause}, so the maps have no coordinates, and integers stay scaled to [0, 1]"));
    }

    let mut folder = Folder::open(&args.out)?;
    if !args.publishing.force {
        publish::require_empty(&folder)?;
    }
    let console = Console { quiet: args.publishing.quiet, subject: None };
    if shares.iter().any(|(_, share)| share.parts.is_some()) {
        let record = merge_parts(folder, &shares, origin, &console)?;
        return if args.publishing.json { console::print_json(record) } else { Ok(()) };
    }
    let files: Vec<PathBuf> = shares.iter().map(|(path, _)| path.join(names::SHARE)).collect();
    let posterior = crate::merge(&files)?;
    let truth =
        first.truth.as_deref().map(|expected| read_truth(first_path, expected, posterior.mean.shape())).transpose()?;
    // The data and the settings agree by now, which leaves what only the command line knows.
    for (path, share) in &shares {
        let (path, first_path) = (path.display(), first_path.display());
        ensure!(share.truth == first.truth, Data, "{path} and {first_path} were not given the same --truth");
        let same_format = args.format.is_some() || share.origin.format == origin.format;
        ensure!(same_format, Data, "{path} and {first_path} ask for different file types; choose one with --format");
    }
    folder.reserve(&posterior.file_names(origin.format))?;

    origin.warnings.iter().for_each(|warning| console.warn(warning));
    let record = publish::result(folder, posterior, truth, &origin, &console, &args.publishing)?;
    if args.publishing.json { console::print_json(record) } else { Ok(()) }
}

fn read(folder: &Path) -> Result<Share> {
    folder.metadata().map_err(Error::file(folder))?;
    let path = folder.join(names::SHARE_RECORD);
    let advice = match [names::CHECKPOINT, names::PARTS].iter().any(|name| folder.join(name).exists()) {
        true => "finish it with --resume",
        false => "merge takes the folders that --shard writes",
    };
    ensure!(path.exists(), Data, "{} holds no finished share; {advice}", folder.display());
    let damaged = |cause| Error::Data(format!("{} is damaged: {cause}", path.display()));
    let bytes = std::fs::read(&path).map_err(Error::file(&path))?;
    let record: serde_json::Value = serde_json::from_slice(&bytes).map_err(damaged)?;
    if let Some(version) = record["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION.into()) {
        return Err(Error::Data(format!("{} has format {version}, which needs a newer hld-gpu", path.display())));
    }
    serde_json::from_value(record).map_err(damaged)
}

fn read_truth(folder: &Path, expected: &str, shape: &[usize]) -> Result<Arc<Array>> {
    let path = folder.join(names::TRUTH);
    let truth =
        io::read_picture(&path, &io::Selection { joining: io::Joining::for_shape(shape), ..io::Selection::default() })?
            .array;
    ensure!(hash(&truth) == expected, Data, "{} has changed since the share was written", path.display());
    Ok(Arc::new(truth))
}

fn hash(array: &Array) -> String {
    blake3::hash(bytemuck::cast_slice(array.values())).to_hex().to_string()
}
