//! The errors of a comparison against its cost, over all seeds: as a figure, and as `curves.csv`.

use std::path::Path;

use hld_gpu_chart::{Axis, Colour, Figure, GREY, Panel, Plot, Series};

use super::ladder::Rung;
use super::numbers::{median, quantiles};
use crate::io::{self, Cell};
use crate::{Backend, Result};

const PANEL: (u32, u32) = (820, 620);
/// Points along a line that sums up several seeds.
const POINTS: u32 = 32;

/// What one seed has shown. Every seed has the same methods, in the same order.
pub(crate) struct Race {
    pub(super) seed: u64,
    pub(super) goal: f64,
    pub(super) curves: Vec<Curve>,
}

pub(super) struct Curve {
    pub method: &'static str,
    pub backend: Backend,
    pub colour: Colour,
    pub rungs: Vec<Rung>,
    /// Its kind, steps and seconds.
    pub arrival: (&'static str, f64, f64),
}

impl Curve {
    /// The seconds and the error in percent at so many `steps`, between two runs on log scales.
    fn at(&self, steps: f64) -> (f64, f64) {
        let next = self.rungs.partition_point(|rung| rung.steps < steps).min(self.rungs.len() - 1);
        let (before, after) = (self.rungs[next.saturating_sub(1)], self.rungs[next]);
        let share = if next == 0 { 0.0 } else { (steps / before.steps).log(after.steps / before.steps) };
        let between = |from: f64, to: f64| from.powf(1.0 - share) * to.powf(share);
        (between(before.seconds, after.seconds), 100.0 * between(before.errors.std, after.errors.std))
    }
}

/// The steps, the median seconds, and the least, median and greatest error, along the lengths that all seeds ran.
fn summed_up(seeds: &[&Curve]) -> Vec<(f64, f64, [f64; 3])> {
    let first = seeds.iter().map(|curve| curve.rungs[0].steps).fold(0.0, f64::max);
    let last = seeds.iter().map(|curve| curve.rungs[curve.rungs.len() - 1].steps).fold(f64::MAX, f64::min);
    let point = |index: u32| {
        let steps = first * (last / first).powf(f64::from(index) / f64::from(POINTS));
        let (seconds, mut errors): (Vec<_>, Vec<_>) = seeds.iter().map(|curve| curve.at(steps)).unzip();
        (steps, median(seconds), quantiles(&mut errors, [0.0, 0.5, 1.0]))
    };
    (0..=POINTS).map(point).collect()
}

impl Race {
    pub fn write_csv(path: &Path, races: &[&Self]) -> Result<()> {
        let header = ["method", "backend", "seed", "gradient_steps", "seconds", "mean_error", "std_error"];
        let rows = races.iter().flat_map(|race| race.curves.iter().map(move |curve| (race.seed, curve)));
        let rows = rows.flat_map(|(seed, curve)| {
            let names = [curve.method, Backend::NAMES[curve.backend as usize]].map(Cell::Text);
            curve.rungs.iter().map(move |&Rung { steps, seconds, errors }| {
                let counts = [seed, steps as u64].map(Cell::Count);
                [&names[..], &counts, &[seconds, errors.mean, errors.std].map(Cell::Number)].concat()
            })
        });
        io::write_table(path, &header, rows)
    }

    /// The first line of `caption` is the title.
    pub fn figure(races: &[&Self], caption: &[String]) -> Figure {
        let Self { goal, curves, .. } = races[0];
        let has_both = curves.iter().any(|curve| curve.backend != curves[0].backend);
        let label = |curve: &Curve| {
            if has_both { format!("{} ({})", curve.method, curve.backend) } else { curve.method.into() }
        };
        let seeds = |index: usize| Vec::from_iter(races.iter().map(|race| &race.curves[index]));

        let arrivals = |title: &str, unit: &str, cost: fn(&Curve) -> f64| {
            let plot = Plot::new(title, Axis::log(unit), Axis::names(curves.iter().rev().map(label).collect()));
            curves.iter().enumerate().fold(
                plot.sized(PANEL.0, 130 + 36 * curves.len() as u32),
                |plot, (index, curve)| {
                    let mut costs = Vec::from_iter(seeds(index).into_iter().map(cost).filter(|cost| cost.is_finite()));
                    let [least, middle, most] = quantiles(&mut costs, [0.0, 0.5, 1.0]);
                    let dot = Series::points("", curve.colour, vec![(middle, (curves.len() - 1 - index) as f64)]);
                    plot.with(dot.with_x_errors(vec![(least, most)]))
                },
            )
        };
        let errors = |title: &str, unit: &str, cost: fn(f64, f64) -> f64| {
            let plot = Plot::new(title, Axis::log(unit), Axis::log("rms error of the deviation map, %"));
            let plot = plot.sized(PANEL.0, PANEL.1).with(Series::horizontal("", GREY, 100.0 * goal));
            curves.iter().enumerate().fold(plot, |plot, (index, curve)| {
                let points = summed_up(&seeds(index)).into_iter().map(|(steps, seconds, [least, middle, most])| {
                    ([cost(steps, seconds), least, most], (cost(steps, seconds), middle))
                });
                let (band, line) = points.unzip();
                plot.with(Series::band("", curve.colour, band)).with(Series::line(&label(curve), curve.colour, line))
            })
        };
        let percent = 100.0 * goal;
        let panels = [
            arrivals(&format!("Time to {percent}%"), "seconds", |curve| curve.arrival.2),
            arrivals(&format!("Steps to {percent}%"), "gradient steps", |curve| curve.arrival.1),
            errors("Error against time", "seconds", |_, seconds| seconds),
            errors("Error against steps", "gradient steps", |steps, _| steps),
        ];
        let mut figure = Figure::new(&caption[0], 2, panels.map(Panel::from).into());
        figure.notes.push(format!(
            "Medians and ranges over {} seed{}. Times are of whole runs, with the fit of lambda and the warm-up. A method without a dot does not get there.",
            races.len(),
            if races.len() == 1 { "" } else { "s" }
        ));
        figure.notes.push(caption[1..].join(". ") + ".");
        figure
    }
}

#[cfg(test)]
mod tests {
    use super::super::ladder::Errors;
    use super::*;

    #[test]
    fn seeds_that_ran_other_lengths_are_compared_at_the_same_ones() {
        // The errors are 1, 2 and 4 over the root of the steps.
        let curves = [(1.0, [4.0, 400.0]), (4.0, [1.0, 100.0]), (2.0, [2.0, 900.0])].map(|(size, lengths)| {
            let rung = |steps: f64| Rung {
                steps,
                seconds: size * steps,
                errors: Errors { mean: 0.0, std: size / steps.sqrt() },
            };
            Curve {
                method: "",
                backend: Backend::Cpu,
                colour: GREY,
                rungs: lengths.map(rung).into(),
                arrival: ("", 0.0, 0.0),
            }
        });
        let points = summed_up(&curves.each_ref());
        assert_eq!((points[0].0, points[POINTS as usize].0), (4.0, 100.0));
        for (steps, seconds, errors) in points {
            let found = [seconds / steps, errors[0] * steps.sqrt(), errors[1] * steps.sqrt(), errors[2] * steps.sqrt()];
            assert!(
                found.iter().zip([2.0, 100.0, 200.0, 400.0]).all(|(found, exact)| (found - exact).abs() < 1e-9),
                "{found:?}"
            );
        }
    }
}
