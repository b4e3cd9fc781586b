//! The `reconstruct` command.

use std::path::Path;
use std::sync::Arc;

use super::args::Reconstruct;
use super::origin::Origin;
use super::planes::of_frame;
use super::process::{InputProcessor, LoadedInput};
use super::runs::Runs;
use crate::api::failure::ensure;
use crate::folder::Cut;
use crate::io::scan::ScanFiles;
use crate::io::{self, Selection};
use crate::{Problem, Result, Settings, Task};

pub(super) fn run(args: &Reconstruct) -> Result<()> {
    let (settings, device) = args.common.settings()?;
    let (data, stem) =
        (|| io::read_data(&args.data, args.dataset.as_deref()), args.data.file_stem().unwrap_or_default());
    let problem = if let Some(path) = &args.matrix {
        let data = data()?;
        io::of_matrix(io::read_matrix(path)?, data, &args.shape)?
    } else if args.fourier {
        io::of_spectrum(data()?, args.coils.as_deref().map(|path| io::read_data(path, None)).transpose()?)?
    } else {
        let files = scan_files(args);
        std::fs::metadata(&args.data).map_err(crate::Error::file(&args.data))?;
        ensure!(
            files.angles.is_some() || files.is_data_exchange(),
            Setting,
            "give {FOURIER}, {ANGLES} or {MATRIX}; only a Data Exchange file says by itself how it was measured"
        );
        let mut stack = files.read()?;
        let count = stack.slices();
        if count > 1 {
            ensure!(
                args.common.long_runs.model_file.is_none(),
                Setting,
                "{MODEL} is the model of one run, and cannot serve slices"
            );
            stack.align()?;
            let (cut, stem) = (Cut { frames: Some(count), pieces: None, is_stack: true }, stem.into());
            let runs = Runs {
                flags: &args.common,
                settings: settings.clone(),
                device,
                cut,
                camera: None,
                stem,
                film: None,
                is_unordered: false,
            };
            return runs.run(&mut |slice| load(args, stack.slice(slice)?, &settings, Some((slice, Some(count)))));
        }
        stack.slice(0)?
    };
    let loaded = load(args, problem, &settings, None)?;
    InputProcessor::new(&args.common, device)?.run_alone(loaded, stem)
}

fn scan_files(args: &Reconstruct) -> ScanFiles<'_> {
    ScanFiles {
        data: &args.data,
        dataset: args.dataset.as_deref(),
        crop: args.crop.as_ref().map(|own| &own.1),
        angles: args.angles.as_deref(),
        flats: args.flats.as_deref(),
        darks: args.darks.as_deref(),
        centre: args.centre,
    }
}

/// Adds the files that go with the data, or their planes for one `slice` of so many.
fn load(
    args: &Reconstruct,
    mut problem: Problem,
    settings: &Settings,
    slice: Option<(usize, Option<usize>)>,
) -> Result<LoadedInput> {
    let plane = |path: &Path| of_frame(path, &Selection { is_series: slice.is_some(), ..Selection::default() }, slice);
    let picture = |path: &Path| plane(path).and_then(|own| io::read_picture(&own.0, &own.1)).map(|own| own.array);
    if let Some(path) = &args.regions.file {
        let measuring = io::Measuring { frame: slice.map(|own| own.0 + 1), ..args.regions.measuring() };
        problem =
            measuring.give_to(Some(&plane(path).and_then(|own| io::read_drawing(&own.0, &own.1))?), [0; 3], problem)?;
    }
    if let Some(path) = &args.guide {
        problem = problem.try_with_guide(picture(path)?)?;
    }
    let truth = args.truth.as_deref().map(picture).transpose()?.map(Arc::new);

    let title = args.data.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let mut origin = Origin::new(Task::Reconstruct, title, args.common.output.format);
    origin.add_image(&args.data);
    origin.add_flag("dataset", args.dataset.as_deref());
    origin.add_flag("crop", args.crop.as_ref().map(|own| own.0.as_str()));
    origin.add_flag("fourier", args.fourier);
    for (flag, path) in
        [("coils", &args.coils), ("angles", &args.angles), ("flats", &args.flats), ("darks", &args.darks)]
    {
        origin.add_file(flag, path.as_deref());
    }
    origin.add_flag("centre", args.centre);
    origin.add_file("matrix", args.matrix.as_deref());
    origin.add_flag("shape", args.matrix.as_ref().map(|_| args.shape.clone()));
    args.regions.record(&mut origin);
    origin.add_file("guide", args.guide.as_deref());
    origin.add_file("truth", args.truth.as_deref());
    Ok(LoadedInput { problem, settings: settings.clone(), truth, origin, notes: Vec::new() })
}
