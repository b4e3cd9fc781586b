//! The dispatches of views, step by step. `src/backend/cpu/forward/views/` has the twins.

use super::fft;
use crate::api::failure::Result;
use crate::api::views::{Filter, Kind, Rays, Step, Views};
use crate::backend::gpu::dispatch::Extent;
use crate::backend::gpu::kernels::{Source, shaders};
use crate::backend::gpu::layout::{GRADIENT, Op, SPARE};
use crate::backend::gpu::stages::Stages;

/// One vector for each chain in `work`, at `before · chains + stride · chain + first`.
#[derive(Clone, Copy)]
struct Vectors {
    before: usize,
    stride: usize,
    first: usize,
}

/// Some views whose numbers are in the table.
pub(super) struct Planned<'a> {
    views: &'a Views,
    /// For each step of each view.
    tables: Vec<Vec<u32>>,
    /// They take turns between the steps.
    rooms: [Vectors; 2],
}

impl<'a> Planned<'a> {
    pub fn new(stages: &mut Stages, views: &'a Views) -> Self {
        let mut put = |step: &Step| {
            let head: Vec<f32> = match step.kind {
                Kind::Modulate => vec![],
                Kind::Fourier { sides } => sides.map(|side| side as f32).into(),
                Kind::Filter(own @ Filter { from, taps, stride, origin }) => {
                    let sizes = [from, own.to(), taps, stride].into_iter().flatten().map(|size| size as f32);
                    sizes.chain(origin.map(|at| at as f32)).collect()
                }
                Kind::Rays(Rays { side, centre }) => vec![side as f32, centre, (step.table.len() / 2) as f32],
                Kind::Level { bins } => vec![bins as f32],
            };
            stages.constants(head.into_iter().chain(step.table.iter().copied()))
        };
        let tables = views.each.iter().map(|view| view.iter().map(&mut put).collect()).collect();
        let between = views.each.iter().flat_map(|view| &view[1..]).map(|step| step.lengths()[0]).max().unwrap_or(0);
        let before = stages.work();
        stages.scratch += 2 * between;
        Self { views, tables, rooms: [0, between].map(|first| Vectors { before, stride: 2 * between, first }) }
    }

    /// Between the image of each channel, which lies in the gradient's plane, and its data, which lie in the last one.
    pub fn product(&self, stages: &mut Stages, is_adjoint: bool) -> Result<()> {
        let (slots, channels) = (stages.slots, stages.space.channels);
        let mut data = Vectors { before: SPARE[1] as usize * slots, stride: stages.data_slots, first: 0 };
        for channel in 0..channels {
            let image = Vectors { before: GRADIENT as usize * slots, stride: slots, first: channel * slots / channels };
            for (number, ((view, tables), rows)) in
                self.views.each.iter().zip(&self.tables).zip(self.views.rows()).enumerate()
            {
                let input_of = |at: usize| match at {
                    0 => image,
                    _ if at == view.len() => data,
                    _ => self.rooms[at % 2],
                };
                for turn in 0..view.len() {
                    let at = if is_adjoint { view.len() - 1 - turn } else { turn };
                    let ends = if is_adjoint { [at + 1, at] } else { [at, at + 1] };
                    let adds = is_adjoint && at == 0 && number > 0;
                    push(stages, (&view[at], tables[at]), is_adjoint, ends.map(input_of), adds)?;
                }
                data.first += rows;
            }
        }
        Ok(())
    }
}

/// One step, whose numbers are at this place in the `table`. Unless it `adds` to its output, it overwrites that.
fn push(
    stages: &mut Stages,
    (step, table): (&Step, u32),
    is_adjoint: bool,
    [from, to]: [Vectors; 2],
    adds: bool,
) -> Result<()> {
    let len = step.lengths()[usize::from(!is_adjoint)];
    let op = Op {
        source: from.before as u32,
        destination: to.before as u32,
        extra: [from.stride, from.first, to.stride, to.first].map(|floats| floats as u32),
        table,
        height: adds.into(),
        width: len as u32,
        ..Op::default()
    };
    let source =
        |file| Source::new(false).with(shaders!("forward/views/vectors")).with(file).flag("IS_ADJOINT", is_adjoint);
    let (source, entry) = match step.kind {
        Kind::Modulate => (source(shaders!("forward/views/spectrum")).number("HALF", 0), "modulate"),
        Kind::Fourier { sides } => {
            let source = source(shaders!("forward/views/spectrum"));
            stages.push(&source.clone().number("HALF", 1), "to_spectra", Extent::PerChain(len), op);
            (source.number("HALF", fft::of_complex(stages, sides)? as usize), "from_spectra")
        }
        Kind::Filter(_) => (source(shaders!("forward/views/filter")), "apply_filter"),
        Kind::Rays(_) => (source(shaders!("forward/views/rays")), "trace_rays"),
        Kind::Level { .. } => (source(shaders!("forward/views/level")), "take_level"),
    };
    stages.push(&source, entry, Extent::PerChain(len), op);
    Ok(())
}
