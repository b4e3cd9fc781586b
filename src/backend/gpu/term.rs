//! The data term of some patches, with the dispatches of the chains' gradient, and the steps of FISTA on it.

use std::cell::OnceCell;

use super::arrays::{self, GpuArrays, op_for};
use super::context::Context;
use super::forward::Place;
use super::kernels::{Kernels, Source, shaders};
use super::layout::{self, GRADIENT, PIXELS, Wave, X, push_view};
use super::operator::BoundStages;
use super::stages::{Abilities, Stages};
use super::{basis, direct, loss, program};
use crate::api::failure::Result;
use crate::backend::array::{Arrays, DeviceArray};
use crate::backend::operator::{DataTerm, Search, Term};
use crate::backend::patch::PatchData;
use crate::model::basis::Basis;
use crate::model::noise::DatumLoss;
use crate::model::noise::bounds::Bounds;
use crate::model::target::Target;

pub(super) struct GpuTerm<'a> {
    arrays: GpuArrays<'a>,
    target: &'a Target,
    stages: BoundStages,
    /// The plane that they leave the pixels in.
    pixels: u32,
    /// What a step of FISTA finds of each four groups, and of each patch.
    findings: OnceCell<[DeviceArray; 2]>,
}

/// The stages of the gradient, and the plane of the pixels.
pub(super) fn lower(target: &Target, basis: Basis, term: Term, abilities: Abilities) -> Result<(Stages, u32)> {
    let mut stages = match (term, Stages::new(target, false, abilities)) {
        (Term::Loss, stages) => stages,
        (Term::Quadratic, stages) => Stages { loss: DatumLoss::Squared, bounds: Bounds::default(), ..stages },
    };
    if stages.is_tiled {
        direct::add_tile_gradient(&mut stages, basis);
        return Ok((stages, PIXELS));
    }
    let pixels = program::add_grid_gradient(&mut stages, target, basis, term)?;
    Ok((stages, pixels))
}

/// For groups of so many planes.
pub(super) fn fista_source(group: usize) -> Source {
    arrays::source().with(shaders!("fista")).number("GROUP", group)
}

impl<'a> GpuTerm<'a> {
    /// `None` if the patches do not fit, or if their groups are other than the channels.
    pub fn new(
        context: &'a Context,
        kernels: &'a Kernels,
        target: &'a Target,
        patches: &[&PatchData],
        term: Term,
    ) -> Result<Option<Self>> {
        let basis = target.prior.bases[patches[0].basis];
        let (stages, pixels) = lower(target, basis, term, Abilities::of(context))?;
        if target.prior.groups.as_ref().is_some_and(|groups| !groups.across_channels) {
            return Ok(None);
        }
        let (mut chains, mut views) = (Vec::new(), Vec::new());
        for (run, data) in (0..).zip(patches) {
            let origin = [1, 2].map(|axis| data.origin[axis] as u32);
            chains.push(layout::Chain { run, origin, ..bytemuck::Zeroable::zeroed() });
            push_view(&mut views, data, term, stages.is_tiled);
        }
        let more = vec![("cosines", context.uniform(&basis::cosines(basis)))];
        let wave = Wave { chains: patches.len() as u32, ..loss::wave(&target.noise) };
        let Some(stages) = BoundStages::new(context, kernels, &stages, wave, more)? else { return Ok(None) };
        context.write(stages.buffer("chains"), 0, &chains);
        context.write(stages.buffer("views"), 0, &views);
        Ok(Some(Self { arrays: GpuArrays::new(context, kernels), target, stages, pixels, findings: OnceCell::new() }))
    }

    /// Copies a `plane` of the evaluation at `x` to `out`.
    fn evaluate(&self, x: &DeviceArray, plane: u32, out: &mut DeviceArray) -> Result<()> {
        let place = |plane: u32| Place { buffer: "work", first: plane as usize * x.count * x.len, factors: [1.0; 2] };
        self.stages.apply(&self.arrays, [X, plane].map(place), 0..x.count, x, out)
    }
}

impl DataTerm for GpuTerm<'_> {
    fn arrays(&self) -> &dyn Arrays {
        &self.arrays
    }

    fn gradient(&self, x: &DeviceArray, gradient: &mut DeviceArray) -> Result<()> {
        self.evaluate(x, GRADIENT, gradient)
    }

    fn pixels(&self, x: &DeviceArray, pixels: &mut DeviceArray) -> Result<()> {
        self.evaluate(x, self.pixels, pixels)
    }

    fn proximal_step(&self, search: &mut Search, gradient: &mut DeviceArray) -> Result<()> {
        let Search { scale, stiffness, x, ahead, standings, tolerance, resolution } = &*search;
        let group = if self.target.prior.groups.is_some() { self.target.space.channels } else { 1 };
        let [of_groups, of_patches] = match self.findings.get() {
            Some(findings) => findings,
            None => {
                let findings = [self.arrays.zeros(x.count, x.len / group)?, self.arrays.zeros(x.count, 2)?];
                self.findings.get_or_init(|| findings)
            }
        };
        let op = op_for(x, [self.target.noise.beta as f32, *resolution, *tolerance, 0.0].map(f32::to_bits));
        let names = ["scales", "stiffnesses", "present", "ahead", "next", "standings", "result", "first"];
        let arrays = [scale, stiffness, x, ahead, gradient, standings, of_groups, of_patches];
        let buffers: Vec<_> = names.into_iter().zip(arrays.map(|array| array.buffer().clone())).collect();
        let source = fista_source(group);
        let run = |entry, invocations| self.arrays.record((&source, entry), op, x.count * invocations, buffers.clone());
        run("shrink", x.len / group / 4)?;
        self.arrays.fold(of_groups, None, true, of_patches)?;
        run("judge_step", 1)?;
        run("extrapolate", x.len / 4)
    }
}
