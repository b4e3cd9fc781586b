//! An operator alone, with the dispatches that the chains' gradient has for it.

use std::rc::Rc;

use super::arrays::GpuArrays;
use super::bound::{Bound, named};
use super::context::{Context, Named};
use super::dispatch::Dispatch;
use super::forward::{self, Place};
use super::kernels::Kernels;
use super::layout::{self, Wave};
use super::stages::{Abilities, Stages};
use crate::api::failure::Result;
use crate::backend::array::{Arrays, DeviceArray};
use crate::backend::operator::{LinearOp, Operator};

/// Some stages, bound to buffers of their own.
pub(super) struct BoundStages {
    buffers: Vec<Named>,
    dispatches: Vec<Rc<Bound>>,
    /// In one plane.
    floats: usize,
}

impl BoundStages {
    /// For so many chains of this `wave`, each with a patch of its own, and with `more` buffers. `None` if they do not fit.
    pub fn new(
        context: &Context,
        kernels: &Kernels,
        stages: &Stages,
        wave: Wave,
        more: Vec<Named>,
    ) -> Result<Option<Self>> {
        let chains = wave.chains as usize;
        let sides = |dispatch: &Dispatch| dispatch.extent.workgroups(chains, 1, context.workgroups);
        if stages.dispatches.iter().flat_map(sides).any(|side| side > context.workgroups as usize) {
            return Ok(None);
        }
        let sizes = [
            ("chains", chains * size_of::<layout::Chain>() / 4),
            ("views", chains * layout::view_words(stages.slots, stages.data_slots)),
            ("spectra", chains * stages.spectra),
            ("work", chains * stages.work()),
            ("table", stages.table.len()),
        ];
        let Some(mut buffers) = context.allocate_named(&sizes) else { return Ok(None) };
        let wave = Wave { quads: stages.slots as u32 / 4, data_quads: stages.data_slots as u32 / 4, ..wave };
        buffers.extend(more.into_iter().chain([("wave", context.uniform(&wave))]));
        context.write(named(&buffers, "table"), 0, &stages.table);
        let bind = |dispatch| {
            Bound::new(context, kernels, dispatch, [wave.chains, 1], |name| named(&buffers, name)).map(Rc::new)
        };
        let dispatches = stages.dispatches.iter().map(bind).collect::<Result<_>>()?;
        Ok(Some(Self { buffers, dispatches, floats: chains * stages.slots }))
    }

    pub fn buffer(&self, name: &str) -> &wgpu::Buffer {
        named(&self.buffers, name)
    }

    /// Takes some `members` of the `inputs` from the first place to the second.
    pub fn apply(
        &self,
        arrays: &GpuArrays,
        [from, to]: [Place; 2],
        members: std::ops::Range<usize>,
        inputs: &DeviceArray,
        outputs: &mut DeviceArray,
    ) -> Result<()> {
        arrays.load(inputs, members.clone(), from, self.buffer(from.buffer))?;
        arrays.play(&self.dispatches, self.floats)?;
        arrays.store(outputs, members, to, self.buffer(to.buffer))
    }
}

pub(super) struct GpuOperator<'a> {
    arrays: GpuArrays<'a>,
    lengths: [usize; 2],
    forward: (BoundStages, [Place; 2]),
    adjoint: (BoundStages, [Place; 2]),
}

impl<'a> GpuOperator<'a> {
    /// `None` if the operator has no shaders, or does not fit.
    pub fn new(context: &'a Context, kernels: &'a Kernels, operator: Operator) -> Result<Option<Self>> {
        let bind = |is_adjoint| -> Result<_> {
            let Some((stages, places)) = forward::product(operator, is_adjoint, Abilities::of(context))? else {
                return Ok(None);
            };
            let wave = Wave { chains: 1, ..bytemuck::Zeroable::zeroed() };
            Ok(BoundStages::new(context, kernels, &stages, wave, Vec::new())?.map(|bound| (bound, places)))
        };
        let (arrays, lengths) = (GpuArrays::new(context, kernels), operator.lengths());
        Ok(bind(false)?.zip(bind(true)?).map(|(forward, adjoint)| Self { arrays, lengths, forward, adjoint }))
    }

    fn product(
        &self,
        (stages, places): &(BoundStages, [Place; 2]),
        inputs: &DeviceArray,
        outputs: &mut DeviceArray,
    ) -> Result<()> {
        (0..inputs.count)
            .try_for_each(|member| stages.apply(&self.arrays, *places, member..member + 1, inputs, outputs))
    }
}

impl LinearOp for GpuOperator<'_> {
    fn arrays(&self) -> &dyn Arrays {
        &self.arrays
    }

    fn lengths(&self) -> [usize; 2] {
        self.lengths
    }

    fn apply(&self, images: &DeviceArray, data: &mut DeviceArray) -> Result<()> {
        self.product(&self.forward, images, data)
    }

    fn adjoint(&self, data: &DeviceArray, images: &mut DeviceArray) -> Result<()> {
        self.product(&self.adjoint, data, images)
    }
}
