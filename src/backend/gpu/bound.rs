//! A dispatch with its kernel compiled and its buffers bound.

use std::sync::Arc;

use super::context::Context;
use super::dispatch::Dispatch;
use super::kernels::{Kernel, Kernels};
use crate::api::failure::Result;

pub(super) struct Bound {
    kernel: Arc<Kernel>,
    group: wgpu::BindGroup,
    workgroups: [u32; 3],
}

impl Bound {
    /// For so many chains and teams. `find` gives each buffer but `op`, by its name in the shaders.
    pub fn new<'a>(
        context: &Context,
        kernels: &Kernels,
        dispatch: &Dispatch,
        [chains, teams]: [u32; 2],
        find: impl Fn(&str) -> &'a wgpu::Buffer,
    ) -> Result<Self> {
        let kernel = kernels.get(context, &dispatch.source, dispatch.entry)?;
        let op = context.uniform_of_op(&dispatch.op);
        let entry = |(name, binding): &(String, u32)| {
            let buffer = if name == "op" { &op } else { find(name) };
            wgpu::BindGroupEntry { binding: *binding, resource: buffer.as_entire_binding() }
        };
        let group = context.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: Some(dispatch.entry),
            layout: &kernel.pipeline.get_bind_group_layout(0),
            entries: &kernel.bindings.iter().map(entry).collect::<Vec<_>>(),
        });
        let workgroups = dispatch.extent.workgroups(chains as usize, teams as usize, context.workgroups);
        Ok(Self { kernel, group, workgroups: workgroups.map(|count| count as u32) })
    }
}

pub(super) fn encode<'a>(context: &Context, dispatches: impl IntoIterator<Item = &'a Bound>) -> wgpu::CommandEncoder {
    let mut encoder = context.encoder();
    let mut pass = encoder.begin_compute_pass(&Default::default());
    for Bound { kernel, group, workgroups: [x, y, z] } in dispatches {
        pass.set_pipeline(&kernel.pipeline);
        pass.set_bind_group(0, group, &[]);
        pass.dispatch_workgroups(*x, *y, *z);
    }
    drop(pass);
    encoder
}

/// The buffer of this name.
pub(super) fn named<'a>(buffers: &'a [(&'static str, wgpu::Buffer)], name: &str) -> &'a wgpu::Buffer {
    &buffers.iter().find(|buffer| buffer.0 == name).expect("the shaders bind only buffers that exist").1
}
