//! The time course of a film.

use hld_gpu_chart::{Axis, Figure, PALETTE, Panel, Plot, Series};
use serde::{Deserialize, Serialize};

use crate::{Contrast, ContrastKind, Posterior, RegionSum, Result, Source};

/// The tables of one image, or of one frame of a film.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Measures {
    pub regions: Vec<RegionSum>,
    pub contrasts: Vec<Contrast>,
    pub sources: Vec<Source>,
}

impl Measures {
    pub fn of(Posterior { regions, contrasts, sources, .. }: &Posterior) -> Self {
        Self { regions: regions.clone(), contrasts: contrasts.clone(), sources: sources.clone() }
    }
}

pub(crate) struct Film<'a> {
    pub frames: usize,
    /// Of each, unless they were run in pieces.
    pub measures: &'a [Measures],
    /// From one to the next.
    pub seconds: Option<f64>,
    pub load: &'a dyn Fn(usize) -> Result<Posterior>,
}

/// A name, and a value with the ends of its interval.
type Row = (String, [f64; 3]);

impl Film<'_> {
    /// With the values multiplied by a `factor` that gives them this `unit`. `None` if nothing was measured.
    pub(super) fn course(&self, (unit, factor): &(String, f64)) -> Option<Figure> {
        let regions = |own: &Measures| {
            let row = |sum: RegionSum| (sum.name, [sum.average, sum.average_q05, sum.average_q95]);
            own.regions.iter().map(|sum| row(sum.times(*factor, *factor))).collect()
        };
        let ratios = |own: &Measures| {
            let ratios = own.contrasts.iter().filter(|pair| pair.kind == ContrastKind::Ratio);
            ratios.map(|pair| (format!("{} / {}", pair.a, pair.b), [pair.q50, pair.q05, pair.q95])).collect()
        };
        let sources = |own: &Measures| {
            let row = |(row, own): (usize, Source)| {
                (format!("source {row}"), [own.mean, own.interval()[0], own.interval()[1]])
            };
            (1..).zip(own.sources.iter().map(|source| source.times(*factor))).map(row).collect()
        };
        let panels =
            [self.panel("average", &regions), self.panel("ratio of averages", &ratios), self.panel("flux", &sources)];
        let (panels, are_all): (Vec<Panel>, Vec<bool>) = panels.into_iter().flatten().unzip();
        let mut figure = (!panels.is_empty()).then(|| Figure::new("", 1, panels))?;
        figure.notes.push(format!("Bands are 90% intervals, for each frame by itself. Unit: {unit}."));
        figure.notes.extend(
            are_all
                .contains(&false)
                .then(|| format!("Only the first {} are drawn; the tables have all.", PALETTE.len())),
        );
        Some(figure)
    }

    /// With whether it shows all of its rows.
    fn panel(&self, label: &str, of: &dyn Fn(&Measures) -> Vec<Row>) -> Option<(Panel, bool)> {
        let frames: Vec<Vec<Row>> = self.measures.iter().map(of).collect();
        let mut names: Vec<&String> = Vec::new();
        for (name, _) in frames.iter().flatten() {
            if names.len() <= PALETTE.len() && !names.contains(&name) {
                names.push(name);
            }
        }
        let time = |frame: usize| self.seconds.map_or(frame as f64 + 1.0, |seconds| frame as f64 * seconds);
        let axis =
            if self.seconds.is_some() { Axis::linear("seconds") } else { Axis::index("frame", 1..self.frames + 1) };
        let mut plot = Plot::new("", axis, Axis::linear(label)).sized(1200, 520);
        for (name, colour) in names.iter().zip(PALETTE) {
            let values = || {
                frames
                    .iter()
                    .map(|rows| rows.iter().find(|row| row.0 == **name).map_or([f64::NAN; 3], |row| row.1))
                    .enumerate()
            };
            plot = plot.with(Series::band(
                "",
                colour,
                values().map(|(frame, [_, low, high])| [time(frame), low, high]).collect(),
            ));
            plot = plot.with(Series::line(
                name,
                colour,
                values().map(|(frame, [value, ..])| (time(frame), value)).collect(),
            ));
        }
        (!names.is_empty()).then(|| (plot.into(), names.len() <= PALETTE.len()))
    }
}
