//! The `regress` command.

use std::sync::Arc;

use super::origin::{self, Origin};
use super::process::{InputProcessor, LoadedInput};
use super::regress_args::{Regress, WAVELET_SETTINGS};
use crate::{Problem, Result, Task, io};

pub(super) fn run(args: &Regress) -> Result<()> {
    let (settings, device) = args.common.settings()?;
    let io::Design { matrix, names } = io::read_design(&args.design)?;
    let mut problem = Problem::regress(matrix, io::read_response(&args.response)?)?;
    if let Some(path) = &args.groups {
        problem = problem.with_groups(&io::read_groups(path)?)?;
    }
    let truth = args.truth.as_deref().map(io::read_response).transpose()?.map(Arc::new);

    let title = args.design.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let mut origin = Origin::new(Task::Regress, title, args.common.output.format);
    origin.add_file("design", Some(&args.design));
    origin.add_file("response", Some(&args.response));
    origin.add_file("groups", args.groups.as_deref());
    origin.add_file("truth", args.truth.as_deref());
    origin.predictors = names;
    for key in origin::changed_fields(&settings).keys().filter(|key| WAVELET_SETTINGS.contains(&key.as_str())) {
        origin.warnings.push(format!("--{} is for images, and has no effect on regress", key.replace('_', "-")));
    }

    let loaded = LoadedInput { problem, settings, truth, origin, notes: Vec::new() };
    InputProcessor::new(&args.common, device)?.run_alone(loaded, args.design.file_stem().unwrap_or_default())
}
