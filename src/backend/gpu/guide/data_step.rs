//! Moves an image towards its data, with the operator's own dispatches.

use crate::api::failure::Result;
use crate::backend::device::DataStepper;
use crate::backend::gpu::bound::{Bound, encode, named};
use crate::backend::gpu::context::{Context, too_large};
use crate::backend::gpu::dispatch::{Dispatch, Extent};
use crate::backend::gpu::kernels::{Kernels, Source, shaders};
use crate::backend::gpu::layout::{self, Fit, Op, PIXELS, SPARE, Wave, X};
use crate::backend::gpu::stages::Stages;
use crate::backend::gpu::{forward, loss};
use crate::backend::patch::PatchData;
use crate::model::guide::DataStep;
use crate::model::target::Target;

/// The plane of `work` that holds the last move, after those that the operator may use.
const MOVES: u32 = SPARE[1] + 1;

pub(in crate::backend::gpu) fn source() -> Source {
    Source::new(false).with(shaders!("guide/data_step"))
}

/// For a target whose data lie on its grid.
pub(in crate::backend::gpu) fn stepper<'a>(
    context: &'a Context,
    kernels: &'a Kernels,
    target: &'a Target,
    data: &PatchData,
) -> Result<DataStepper<'a>> {
    let slots = target.slots();
    let mut stages = Stages::new(target, false, context.subgroups);
    let gradient = forward::pixel_gradient(&mut stages, &target.forward, PIXELS, SPARE[0])?.into_plane(&mut stages);
    let buffers = upload(context, target, &stages, data)?;
    let bind = move |dispatch: &Dispatch, buffers: &[(&'static str, wgpu::Buffer)]| {
        Bound::new(context, kernels, dispatch, [1, 1], |name| named(buffers, name))
    };
    let operator: Vec<Bound> =
        stages.dispatches.iter().map(|dispatch| bind(dispatch, &buffers)).collect::<Result<_>>()?;

    let run = move |DataStep { image, stiffness, steps }: DataStep| {
        let work = named(&buffers, "work");
        context.write(
            named(&buffers, "fit"),
            0,
            &[Fit { stiffness, lipschitz: target.lipschitz() as f32, ..Fit::default() }],
        );
        [X, PIXELS].into_iter().for_each(|plane| context.write(work, plane as usize * slots, image));
        for step in 0..steps {
            let op = Op { source: gradient, destination: MOVES, extra: [step, 0, 0, 0], ..Op::default() };
            let descend =
                bind(&Dispatch { op, ..Dispatch::new(&source(), "descend", Extent::PerChain(slots / 4)) }, &buffers)?;
            context.queue.submit([encode(context, operator.iter().chain([&descend])).finish()]);
        }
        context.read(work, MOVES as usize * slots..(MOVES as usize + 1) * slots)
    };
    Ok(Box::new(move |step| context.guard(|| run(step))))
}

/// The buffers of a wave of one chain, as far as an operator and its loss bind them.
fn upload(
    context: &Context,
    target: &Target,
    stages: &Stages,
    data: &PatchData,
) -> Result<Vec<(&'static str, wgpu::Buffer)>> {
    let slots = stages.slots;
    let sizes = [
        ("chains", size_of::<layout::Chain>() / 4),
        ("views", 4 * slots),
        ("table", stages.table.len()),
        ("spectra", stages.spectra),
        ("work", (MOVES as usize + 1) * slots),
    ];
    let allocated = context.allocate_named(&sizes).ok_or_else(too_large)?;
    let wave = Wave { chains: 1, quads: slots as u32 / 4, data_quads: slots as u32 / 4, ..loss::wave(&target.noise) };
    let uniforms = [("wave", context.uniform(&wave)), ("fit", context.uniform(&Fit::default()))];
    let buffers: Vec<_> = allocated.into_iter().chain(uniforms).collect();
    context.write(named(&buffers, "views"), 2 * slots, &data.values[..]);
    context.write(named(&buffers, "views"), 3 * slots, &data.weights[..]);
    context.write(named(&buffers, "table"), 0, &stages.table);
    Ok(buffers)
}
