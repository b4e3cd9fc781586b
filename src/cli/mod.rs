//! The command line: parses, runs, and turns the outcome into an exit status.

mod allocator;
mod args;
mod batch;
mod bench;
mod combined;
mod console;
mod devices;
mod flags;
mod geometry;
mod help;
mod imaging;
mod input;
mod origin;
mod parted;
mod planes;
mod process;
mod publish;
mod reader;
mod reconstruct;
mod regions;
mod regress;
mod regress_args;
mod runs;
mod shares;
mod signals;
mod slices;
mod status;
mod values;

use std::ffi::OsString;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};

use self::args::{Cli, Command};
use self::reader::Request;
use self::status::{FAILED, INTERRUPTED, WRONG_USAGE};
use crate::{Error, Result};

/// Runs the `hld-gpu` command and returns its exit status. The first of `args` is the name of the program.
pub fn main(args: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = Cli::try_parse_from(args);
    let can_resume = !matches!(cli, Ok(Cli { command: Command::Bench(_) }));
    let outcome = match cli {
        Ok(cli) => run(cli.command),
        Err(help) if !help.use_stderr() || help.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            let _ = help.print();
            return if help.use_stderr() { WRONG_USAGE } else { 0 };
        }
        Err(error) => Err(Error::Setting(args::one_line(&error))),
    };
    match outcome {
        Ok(()) => 0,
        Err(Error::Interrupted) => {
            let advice =
                if can_resume { "to go on, run the same command with --resume" } else { "nothing was written" };
            console::eprint_line(&format!("interrupted: {advice}"));
            INTERRUPTED
        }
        Err(error) => {
            console::eprint_line(&format!("error: {error}"));
            if matches!(error, Error::Setting(_)) { WRONG_USAGE } else { FAILED }
        }
    }
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Inpaint(args) => imaging::run(&Request::inpaint(args)),
        Command::Deconvolve(args) => imaging::run(&Request::deconvolve(args)),
        Command::Denoise(args) => imaging::run(&Request::denoise(args)),
        Command::Reconstruct(args) => reconstruct::run(&args),
        Command::Regress(args) => regress::run(&args),
        Command::Bench(args) => bench::run(&args),
        Command::Merge(args) => shares::merge(&args),
        Command::Devices { json, check: false } => devices::list(json),
        Command::Devices { json, check: true } => devices::check(json),
        Command::Completions { shell } => {
            // Into memory first, because the generator panics when it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), origin::PROGRAM, &mut script);
            console::print(&String::from_utf8_lossy(&script))
        }
    }
}
