//! The `regress` command.

use std::path::Path;
use std::sync::Arc;

use super::origin::{self, Origin};
use super::process::{InputProcessor, LoadedInput};
use super::regress_args::{Regress, WAVELET_SETTINGS};
use crate::api::failure::ensure;
use crate::io::design::{Formula, Model, Response};
use crate::io::frame::column::Frame;
use crate::{Result, Task, io};

pub(super) fn run(args: &Regress) -> Result<()> {
    let (settings, device) = args.common.settings()?;
    let frame = io::read_frame(&args.design)?;
    let split = |lists: &[String]| lists.iter().flat_map(|list| frame.split_names(list)).collect::<Vec<_>>();
    let formula = Formula {
        response: response(&args.response, &frame)?,
        columns: Some(split(&args.columns)).filter(|names| !names.is_empty()),
        drop: split(&args.drop),
        groups: args.groups.as_deref().map(io::read_groups).transpose()?,
        intercept: args.intercept,
    };
    let model = Model::new(&frame, &format!("design {}", args.design.display()), &formula)?;
    let truth = args.truth.as_deref().map(io::read_response).transpose()?;
    let truth = truth.map(|truth| model.complete_truth(truth)).transpose()?.map(Arc::new);
    let Model { problem, names, warnings, notes, .. } = model;

    let title = args.design.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let mut origin = Origin::new(Task::Regress, title, args.common.output.format);
    origin.add_file("design", Some(&args.design));
    origin.add_file("response", Some(&args.response));
    origin.add_flag("columns", formula.columns);
    origin.add_flag("drop", Some(formula.drop).filter(|names| !names.is_empty()));
    origin.add_flag("intercept", args.intercept);
    origin.add_file("groups", args.groups.as_deref());
    origin.add_file("truth", args.truth.as_deref());
    origin.predictors = names;
    origin.warnings.extend(warnings.iter().map(ToString::to_string));
    if matches!(formula.response, Response::Given(_)) && !frame.matches(&args.response.to_string_lossy()).is_empty() {
        let name = args.response.display();
        origin.warnings.push(format!("the response is the file {name}, and not the design's column of that name"));
    }
    drop(frame);
    for key in origin::changed_fields(&settings).keys().filter(|key| WAVELET_SETTINGS.contains(&key.as_str())) {
        origin.warnings.push(format!("--{} is for images, and has no effect on regress", key.replace('_', "-")));
    }

    let loaded = LoadedInput { problem, settings, truth, origin, notes };
    InputProcessor::new(&args.common, device)?.run_alone(loaded, args.design.file_stem().unwrap_or_default())
}

/// The file at `path`, or if there is none, the column of that name.
fn response(path: &Path, frame: &Frame) -> Result<Response> {
    let is_file = path.try_exists().unwrap_or(true) && !path.is_dir();
    if is_file {
        return io::read_response_column(path).map(Response::Given);
    }
    let name = path.to_string_lossy();
    ensure!(
        !frame.matches(&name).is_empty(),
        Data,
        "response {}: there is no such file, nor such a column among the design's {}",
        path.display(),
        frame.list()
    );
    Ok(Response::Named(name.into()))
}
