//! The `bench` command: runs an experiment for each seed, and publishes its tables and figures.

use std::path::Path;

use clap::ValueEnum;
use hld_gpu_chart::Figure;
use serde_json::{Value, json};

use super::args::Bench;
use super::console::{self, Console};
use super::publish;
use super::signals::Signals;
use crate::api::failure::ensure;
use crate::bench::table::Table;
use crate::bench::{self, Draws, Equipment, Experiment, Findings, ImageOptions, Lab, Race, Tuning, Tunings};
use crate::folder::{Folder, Record, names, record_of};
use crate::{Control, Error, Result, io};

const TABLE: &str = names::OF_BENCH[0];
const CURVES: &str = names::OF_BENCH[1];
const VECTOR_FIGURE: &str = names::OF_BENCH[2];
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The fewest that have a median and a range. In the full setting each takes minutes, so the user must ask for more.
const SEEDS_OF_A_RACE: u16 = 3;

pub(super) fn run(args: &Bench) -> Result<()> {
    let name = args.experiment.to_possible_value().expect("no experiment is hidden").get_name().to_owned();
    let device = args.device.settings()?;
    let console = Console { quiet: args.publishing.quiet, subject: None };
    let is_race = args.experiment == Experiment::Compare;
    let count = args.seeds.unwrap_or(if is_race && !args.full { SEEDS_OF_A_RACE } else { 1 });
    let seeds: Option<Vec<u64>> = (0..count).map(|index| args.seed.checked_add(index.into())).collect();
    let seeds = seeds.ok_or_else(|| Error::Setting("--seed is too large for that many --seeds".into()))?;
    let options = args.image_options(&name, &console)?;
    let signals = Signals::install();
    let equipment = Equipment::new(&device, is_race)?;
    let path = args.out.clone().unwrap_or_else(|| format!("bench-{name}").into());
    let folder = open(Folder::open(&path)?, args.publishing.force, is_race)?;

    let progress = console.progress();
    let control = Control::default().on_event(progress.listener()).cancel_on(signals.cancel.clone());
    let mut runs = Vec::<Findings>::new();
    let mut stored = Value::Null;
    for (index, &seed) in seeds.iter().enumerate() {
        let lab = Lab::new(&equipment, control.clone(), seed, args.full).part(index, seeds.len());
        let findings = args.experiment.run(&lab, &options, args.metropolis)?;
        if index == 0 {
            stored = write_figures_and_draws(&folder, &findings)?;
        }
        runs.push(Findings { figures: Vec::new(), draws: Vec::new(), ..findings });
        signals.check()?;
    }
    drop(progress);

    let machine = equipment.machine();
    let caption = [&runs[0].caption[..], &[format!("hld-gpu {VERSION} on {machine}")]].concat();
    let races = Vec::from_iter(runs.iter().filter_map(|run| run.race.as_ref()));
    if is_race {
        write_figure(&folder, bench::OVERVIEW, &Race::figure(&races, &caption))?;
        Race::write_csv(&folder.stage().join(CURVES), &races)?;
    }
    let text = format!("{}\n{}\n{}", args.heading(&name, &seeds), caption.join("\n"), tables(&runs));
    write(&folder, TABLE, text.as_bytes())?;
    let mut device = record_of(&device);
    device.insert("name".into(), equipment.engine.adapter().into());
    device.insert("threads".into(), equipment.threads.current_num_threads().into());
    device.insert("machine".into(), machine.into());
    let image = args.image.as_ref().map(|path| path.to_string_lossy());
    let record = json!({
        "format_version": bench::FORMAT_VERSION,
        "program_version": VERSION,
        "experiment": name,
        "seed": args.seed,
        "settings": {
            "full": args.full, "seeds": count, "image": image, "size": args.size, "max_steps": args.max_steps,
            "lambda": args.lambda, "metropolis": args.metropolis, "task": args.task, "beta": args.beta,
        },
        "device": device,
        "draws": stored,
        "runs": seeds.into_iter().zip(runs).map(describe).collect::<Value>(),
    });
    let record = folder.publish(names::SUMMARY, record_of(&record))?;
    if args.publishing.json {
        console::print_json(record)?;
    } else if !args.publishing.quiet {
        console::print(&text)?;
    }
    console.note(&format!("Wrote {}", path.join(bench::OVERVIEW).display()));
    Ok(())
}

impl Bench {
    fn image_options(&self, name: &str, console: &Console) -> Result<ImageOptions> {
        let taken: &[&str] = match self.experiment {
            Experiment::Compare => &["an IMAGE", "--max-steps", "--size", "--task", "--beta", "--tuned"],
            Experiment::Tune => &["an IMAGE", "--max-steps", "--size", "--task", "--beta"],
            Experiment::Inpaint => &["--size", "--lambda"],
            Experiment::Rate => &["--metropolis"],
            Experiment::Mixing | Experiment::Synthetic | Experiment::Deconvolution => &[],
        };
        for (what, is_given) in [
            ("an IMAGE", self.image.is_some()),
            ("--max-steps", self.max_steps.is_some()),
            ("--size", self.size.is_some()),
            ("--task", self.task.is_some()),
            ("--beta", self.beta.is_some()),
            ("--tuned", self.tuned.is_some()),
            ("--lambda", self.lambda.is_some()),
            ("--metropolis", self.metropolis),
        ] {
            ensure!(taken.contains(&what) || !is_given, Setting, "bench {name} does not take {what}");
        }
        let lambda = self.lambda;
        ensure!(
            lambda.is_none_or(|lambda| (1e-4..=10.0).contains(&lambda)),
            Setting,
            "--lambda must be from 0.0001 to 10"
        );
        let picture =
            self.image.as_deref().map(|path| io::read_picture(path, &io::Selection::default())).transpose()?;
        picture.iter().flat_map(|picture| &picture.notes).for_each(|note| console.warn(note));
        if let Some(cause) = picture.as_ref().and_then(io::Picture::vanishing_counts) {
            console.warn(&format!("{cause}; save the data as floats to keep their units"));
        }
        let image = picture.map(|picture| picture.array);
        ensure!(
            self.beta.is_none_or(|beta| beta > 0.0 && beta.is_finite()),
            Setting,
            "--beta must be a positive number"
        );
        let damage = self.task.unwrap_or_default();
        let sigma = self.beta.map_or(damage.noise() * image.as_ref().map_or(1.0, io::peak), |beta| beta.sqrt().recip());
        let tunings = self.tuned.as_deref().map(read_tunings).transpose()?;
        Ok(ImageOptions {
            image,
            damage,
            sigma,
            tunings,
            size: self.size.map(usize::from),
            max_steps: self.max_steps,
            lambda,
        })
    }

    fn heading(&self, name: &str, seeds: &[u64]) -> String {
        let seeds = match seeds {
            [first, .., last] => format!("seeds {first} to {last}: median (range)"),
            _ => format!("seed {}", self.seed),
        };
        format!("bench {name}, {} setting, {seeds}", if self.full { "full" } else { "quick" })
    }
}

fn read_tunings(folder: &Path) -> Result<Tunings> {
    let path = folder.join(names::SUMMARY);
    let found = Tuning::from_summary(&std::fs::read(&path).map_err(Error::file(&path))?);
    found.ok_or_else(|| Error::Data(format!("--tuned: {} is no result of `hld-gpu bench tune`", folder.display())))
}

/// Makes sure that the results will replace nothing but those of an earlier run, and those only by `force`.
fn open(mut folder: Folder, force: bool, is_race: bool) -> Result<Folder> {
    if !force {
        publish::require_empty(&folder)?;
    }
    let files = bench::FIGURES
        .into_iter()
        .chain([names::SUMMARY, names::DRAWS, TABLE, VECTOR_FIGURE])
        .chain(is_race.then_some(CURVES));
    folder.reserve(&files.map(String::from).collect::<Vec<_>>())?;
    Ok(folder)
}

fn write(folder: &Folder, name: &str, content: &[u8]) -> Result<()> {
    let path = folder.stage().join(name);
    std::fs::write(&path, content).map_err(Error::file(path))
}

fn write_figure(folder: &Folder, name: &str, figure: &Figure) -> Result<()> {
    if name == bench::OVERVIEW
        && let Some(text) = figure.svg()?
    {
        write(folder, VECTOR_FIGURE, text.as_bytes())?;
    }
    write(folder, name, &figure.png()?)
}

/// Returns the name and the ESS of each run in the file of draws.
fn write_figures_and_draws(folder: &Folder, Findings { figures, draws, .. }: &Findings) -> Result<Value> {
    for (name, figure) in figures {
        write_figure(folder, name, figure)?;
    }
    if !draws.is_empty() {
        io::write_npy(&folder.stage().join(names::DRAWS), &Draws::stack(draws))?;
    }
    Ok(draws.iter().map(|run| json!({"sampler": run.label, "ess": run.ess})).collect())
}

fn tables(runs: &[Findings]) -> String {
    let table = |index: usize| {
        let seeds: Vec<&Table> = runs.iter().map(|run| &run.tables[index]).collect();
        format!("\n{}\n{}", seeds[0].title, console::table(Table::cells(&seeds), 1))
    };
    (0..runs[0].tables.len()).map(table).collect()
}

fn describe((seed, Findings { settings, tables, details, .. }): (u64, Findings)) -> Value {
    let tables: Record = tables.iter().map(Table::to_json).collect();
    json!({"seed": seed, "settings": settings, "tables": tables, "details": details})
}
