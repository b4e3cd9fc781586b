//! Everything that is printed: notes, warnings, tables and the progress bar. A closed pipe is never an error.

use std::io::{ErrorKind, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use unicode_width::UnicodeWidthStr;

use crate::{Error, Event, Result, Summary};

const BAR_LENGTH: u64 = 10_000;

/// Standard error, as one input of a run sees it.
#[derive(Clone, Default)]
pub(super) struct Console {
    pub(super) quiet: bool,
    /// In a batch, the name of the input, so that a warning in a quiet log can be traced.
    pub(super) subject: Option<String>,
}

impl Console {
    pub(super) fn note(&self, text: &str) {
        if !self.quiet {
            eprint_line(&format!("{}{text}", if self.subject.is_some() { "  " } else { "" }));
        }
    }

    pub(super) fn warn(&self, text: &str) {
        match &self.subject {
            Some(subject) => eprint_line(&format!("warning: {subject}: {text}")),
            None => eprint_line(&format!("warning: {text}")),
        }
    }

    /// The closing lines of a result.
    pub(super) fn conclude(&self, summary: &Summary) {
        let Summary { chains, steps, seconds, adapter, .. } = summary;
        let verdict = if summary.converged { "Converged" } else { "Not converged" };
        self.note(&format!("{verdict} after {seconds:.1} s: {chains} chains of {steps} steps on {adapter}."));
        if let Some([width, error]) = summary.psf_width {
            self.note(&format!(
                "The fitted PSF has a deviation of {width:.2} ± {error:.2} pixels, which the intervals allow for."
            ));
        }
        if let Some(share) = summary.acceptance {
            self.note(&format!("{:.1}% of the steps were accepted.", 100.0 * share));
        }
        match summary.model_fits {
            Some(true) => self.note("The model fits the data."),
            Some(false) => self.note("The model does not fit the data, so the result may be wrong."),
            None => self.note("The model was not checked."),
        }
        if let (Some(psnr), Some(coverage)) = (summary.psnr, summary.coverage) {
            let holes = summary.coverage_in_holes.map(|share| format!(" ({:.1}% in the holes)", 100.0 * share));
            let (percent, holes) = (100.0 * coverage, holes.unwrap_or_default());
            self.note(&format!("PSNR {psnr:.2} dB. The 90% intervals hold {percent:.1}% of the true values{holes}."));
        }
    }

    /// A bar that is drawn only on a terminal. It is wiped when it is dropped.
    pub(super) fn progress(&self) -> Progress {
        let bar = if self.quiet { ProgressBar::hidden() } else { ProgressBar::new(BAR_LENGTH) };
        let style = ProgressStyle::with_template("{msg:<26} {wide_bar} {percent:>3}%  {elapsed:>3}, {eta:>3} left");
        bar.set_style(style.expect("the template is valid"));
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(250));
        }
        Progress { console: self.clone(), bar }
    }
}

pub(super) struct Progress {
    console: Console,
    bar: ProgressBar,
}

impl Progress {
    pub(super) fn listener(&self) -> impl Fn(&Event) + Send + Sync + 'static {
        let (console, bar) = (self.console.clone(), self.bar.clone());
        move |event| match event {
            Event::Note(text) => bar.suspend(|| console.note(text)),
            Event::Progress { stage, fraction } => {
                bar.set_position((fraction * BAR_LENGTH as f64) as u64);
                bar.set_message(*stage);
            }
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Writes exactly one line to standard error.
pub(super) fn eprint_line(text: &str) {
    let _ = std::io::stderr().write_all(format!("{}\n", plain(text)).as_bytes());
}

/// Writes to standard output. A reader that has seen enough is no failure, but a full disk is.
pub(super) fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => Err(Error::file("standard output")(cause)),
        _ => Ok(()),
    }
}

pub(super) fn print_json(value: impl Into<serde_json::Value>) -> Result<()> {
    print(&format!("{:#}\n", value.into()))
}

/// Spells out control characters, so that a file or column name can neither break a line nor steer the terminal.
fn plain(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// Lines up rows of equal length. The first `text_columns` are flush left, and the rest flush right.
pub(super) fn table(rows: impl IntoIterator<Item = Vec<String>>, text_columns: usize) -> String {
    let rows: Vec<Vec<String>> = rows.into_iter().map(|row| row.iter().map(|cell| plain(cell)).collect()).collect();
    let widest = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(widest).collect();
    let pad = |(column, cell): (usize, &String)| {
        let space = " ".repeat(widths[column] - cell.width());
        if column < text_columns { format!("{cell}{space}") } else { format!("{space}{cell}") }
    };
    let line = |row: &Vec<String>| row.iter().enumerate().map(pad).collect::<Vec<_>>().join("  ");
    rows.iter().map(|row| format!("{}\n", line(row).trim_end())).collect()
}

/// About four significant digits, for people.
pub(super) fn rounded(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e-3..1e6 => format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.3e}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_line_up_wide_letters_and_disarm_control_characters() {
        let rows = [["年齢", "1"], ["a\n\x1b", "10"]].map(|row| row.map(String::from).to_vec());
        assert_eq!(table(rows, 1), "年齢        1\na\\n\\u{1b}  10\n");
    }

    #[test]
    fn numbers_keep_four_digits_at_any_size() {
        let texts = [0.0, -0.012345678, 1.5, 12345.6, 2.5e-7, f64::NAN].map(rounded);
        assert_eq!(texts, ["0", "-0.01235", "1.500", "12346", "2.500e-7", "NaN"]);
    }
}
