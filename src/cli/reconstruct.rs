//! The `reconstruct` command.

use std::sync::Arc;

use super::args::Reconstruct;
use super::origin::Origin;
use super::process::{InputProcessor, LoadedInput};
use crate::io::{self, Selection};
use crate::{Result, Task};

pub(super) fn run(args: &Reconstruct) -> Result<()> {
    let (settings, device) = args.common.settings()?;
    let data = io::read_data(&args.data, args.dataset.as_deref())?;
    let mut problem = match &args.matrix {
        Some(path) => io::of_matrix(io::read_matrix(path)?, data, &args.shape)?,
        None => io::of_spectrum(data)?,
    };
    let whole = Selection::default();
    problem = args.regions.measuring().give_to(args.regions.read(&whole)?.as_ref(), [0; 3], problem)?;
    if let Some(path) = &args.guide {
        problem = problem.try_with_guide(io::read_picture(path, &whole)?.array)?;
    }
    let truth = args.truth.as_deref().map(|path| io::read_picture(path, &whole)).transpose()?;

    let title = args.data.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let mut origin = Origin::new(Task::Reconstruct, title, args.common.output.format);
    origin.add_image(&args.data);
    origin.add_flag("dataset", args.dataset.as_deref());
    origin.add_flag("fourier", args.fourier);
    origin.add_file("matrix", args.matrix.as_deref());
    origin.add_flag("shape", args.matrix.as_ref().map(|_| args.shape.clone()));
    args.regions.record(&mut origin);
    origin.add_file("guide", args.guide.as_deref());
    origin.add_file("truth", args.truth.as_deref());
    let truth = truth.map(|picture| Arc::new(picture.array));
    let loaded = LoadedInput { problem, settings, truth, origin, notes: Vec::new() };
    InputProcessor::new(&args.common, device)?.run_alone(loaded, args.data.file_stem().unwrap_or_default())
}
