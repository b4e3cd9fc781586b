//! `--operators host`: the CPU takes the gradient of one batch while the shaders update and record the other.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::batch::Batch;
use super::context::Download;
use super::layout::{GRADIENT, PIXELS, X};
use super::resources::Resources;
use crate::api::failure::Result;
use crate::backend::cpu::stepper::{Chain, Fetched, Stepper};
use crate::backend::device::Monitor;
use crate::numerics::simd::{Floats, Level};

/// Steps between two checks of the chains.
const INSPECTION: u32 = 256;

/// Takes the batches to step `steps`, or until the monitor asks for a pause.
pub(super) fn advance(resources: &Resources, batches: &mut [Batch], steps: u32, monitor: &dyn Monitor) -> Result<()> {
    let Resources { context, pass, .. } = resources;
    let slots = resources.target().slots();
    let together = resources.target().forward.batches(rayon::current_num_threads());
    let fetch = |batch: &Batch, encoder, staging| {
        context.download(encoder, batch.buffer("work"), batch.in_work(X, 0..batch.chains()), staging)
    };
    let first = |batch: &Batch| fetch(batch, context.encoder(), context.staging((4 * slots * batch.chains()) as u64));
    let mut downloads: Vec<Download> = batches.iter().map(first).collect();
    let largest = batches.iter().map(Batch::chains).max().unwrap_or(0);
    let (mut gradients, mut pixels) = (vec![0.0; largest * slots], vec![0.0; largest * slots]);
    let idle = Mutex::new(Vec::<(Stepper, Vec<(Floats, Fetched)>)>::new());
    let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);

    while batches[0].step < steps && !monitor.should_pause() {
        for batch in batches.iter_mut() {
            let step = batch.step;
            let members: Vec<_> = batch.members().collect();
            let schedule = &members[0].1.schedule;
            let len = members.len() * slots;
            let draw = Some(schedule.draws_before(step)).filter(|&draw| step == schedule.step_of(draw));
            let evaluate = |all: &[f32]| {
                let outputs = gradients.chunks_mut(slots).zip(pixels.chunks_mut(slots));
                let mut chains: Vec<_> = members.iter().zip(all.chunks(slots)).zip(outputs).collect();
                let size = together.map_or(1, |batches| members.len().div_ceil(batches.at_once).min(batches.chains));
                chains.par_chunks_mut(size).for_each(|chains| {
                    let spare = idle().pop();
                    let (mut stepper, mut rooms) =
                        spare.unwrap_or_else(|| (Stepper::new(pass.lowered, pass.scheme, Level::new()), Vec::new()));
                    rooms.resize_with(rooms.len().max(chains.len()), || (Floats::zeros(slots), Fetched::new(slots)));
                    rooms.iter_mut().zip(&*chains).for_each(|((x, _), ((_, source), _))| x.copy_from_slice(source));
                    if together.is_some() {
                        let patches = chains.iter().map(|(((_, run, _), _), _)| &run.patch);
                        stepper.fetch(patches.zip(&mut rooms).map(|(patch, (x, fetched))| (patch, &*x, fetched)));
                    }
                    for (((member, _), (gradient, pixels)), (x, fetched)) in chains.iter_mut().zip(&mut rooms) {
                        let (team, run, name) = **member;
                        if together.is_some() {
                            stepper.take_fetched(fetched);
                        }
                        let chain = Chain { patch: &run.patch, schedule, key: pass.key, index: name };
                        gradient.copy_from_slice(stepper.gradient(&chain, x, step));
                        if let Some(draw) = draw {
                            pixels.copy_from_slice(&stepper.pixels);
                            if monitor.next_wanted(team, name, draw) == Some(draw) {
                                monitor.observe(team, name, draw, pixels);
                            }
                        }
                    }
                    idle().push((stepper, rooms));
                });
            };
            let staging = context.receive(downloads.remove(0), evaluate)?;
            context.write(batch.buffer("work"), batch.in_work(GRADIENT, 0..0).start, &gradients[..len]);
            if draw.is_some() {
                context.write(batch.buffer("work"), batch.in_work(PIXELS, 0..0).start, &pixels[..len]);
            }
            let encoder = batch.encode_steps(step + 1);
            downloads.push(fetch(batch, encoder, staging));
            monitor.advanced(batch.first_team, members.len() as u64);
            if batch.step == batch.horizon() {
                batch.count_bins();
            }
            if batch.step.is_multiple_of(INSPECTION) {
                batch.inspect()?;
            }
        }
    }
    Ok(())
}
