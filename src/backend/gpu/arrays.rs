//! Arithmetic on arrays of a GPU, as dispatches of `shaders/arrays.wgsl`.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use super::bound::Bound;
use super::context::{Context, Named, too_large};
use super::denoiser;
use super::dispatch::{Dispatch, Extent};
use super::forward::Place;
use super::kernels::{Kernels, Source, shaders};
use super::layout::{Lattice, Op};
use super::tape::Tape;
use crate::api::failure::Result;
use crate::backend::array::{Arrays, DeviceArray, Pilot};
use crate::model::matching::{GROUP_FLOATS, Matching};
use crate::numerics::iterate::{Algebra, Factor};
use crate::numerics::simd::CHUNK;

/// The terms that one invocation sums.
const FOLDED: usize = 64;

pub(super) struct GpuArrays<'a> {
    context: &'a Context,
    tape: RefCell<Tape<'a>>,
    /// By their sizes, which differ from one level of a sum to the next.
    partial_sums: RefCell<HashMap<usize, wgpu::Buffer>>,
    /// Of the denoiser.
    lattices: RefCell<HashMap<Matching, wgpu::Buffer>>,
    votes: RefCell<HashMap<usize, wgpu::Buffer>>,
}

pub(super) fn source() -> Source {
    Source::new(false).with(shaders!("arrays"))
}

/// For kernels that work on arrays like this one.
pub(super) fn op_for(array: &DeviceArray, extra: [u32; 4]) -> Op {
    Op { height: array.count as u32, width: (array.stride() / 4) as u32, extra, ..Op::default() }
}

fn unpadded(array: &DeviceArray, mut values: Vec<f32>) -> Vec<f32> {
    for member in 1..if array.len < array.stride() { array.count } else { 0 } {
        values.copy_within(member * array.stride()..member * array.stride() + array.len, member * array.len);
    }
    values.truncate(array.count * array.len);
    values
}

impl<'a> GpuArrays<'a> {
    pub fn new(context: &'a Context, kernels: &'a Kernels) -> Self {
        let (partial_sums, lattices, votes) = Default::default();
        Self { context, tape: RefCell::new(Tape::new(context, kernels)), partial_sums, lattices, votes }
    }

    pub fn record(
        &self,
        (source, entry): (&Source, &'static str),
        op: Op,
        invocations: usize,
        buffers: Vec<Named>,
    ) -> Result<()> {
        self.record_work((source, entry), op, [invocations, 4], buffers)
    }

    /// Each invocation works as long as if it wrote so many `floats`.
    fn record_work(
        &self,
        (source, entry): (&Source, &'static str),
        op: Op,
        [invocations, floats]: [usize; 2],
        buffers: Vec<Named>,
    ) -> Result<()> {
        let dispatch = Dispatch { op, ..Dispatch::new(source, entry, Extent::Fixed(invocations)) };
        self.context.guard(|| self.tape.borrow_mut().record(dispatch, buffers, floats * invocations))
    }

    fn lattice(&self, matching: &Matching) -> Result<wgpu::Buffer> {
        let upload = || self.context.uniform(&Lattice::from(matching));
        self.context.guard(|| Ok(self.lattices.borrow_mut().entry(*matching).or_insert_with(upload).clone()))
    }

    /// Dispatches that write so many `floats` each.
    pub fn play(&self, dispatches: &[Rc<Bound>], floats: usize) -> Result<()> {
        self.context
            .guard(|| dispatches.iter().try_for_each(|bound| self.tape.borrow_mut().push(bound.clone(), floats)))
    }

    /// On the result and its operands, in the order of the shader's bindings.
    fn run(&self, entry: &'static str, op: Op, invocations: usize, buffers: &[&wgpu::Buffer]) -> Result<()> {
        let named = ["result", "first", "second", "third"].into_iter().zip(buffers.iter().copied().cloned());
        self.record((&source(), entry), op, invocations, named.collect())
    }

    fn elementwise(&self, entry: &'static str, extra: [u32; 4], arrays: &[&DeviceArray]) -> Result<()> {
        let buffers: Vec<_> = arrays.iter().map(|array| array.buffer()).collect();
        self.run(entry, op_for(arrays[0], extra), arrays[0].count * arrays[0].stride() / 4, &buffers)
    }

    /// Sums each vector of `terms`, or its products with `factors`. If it `takes_maximum`, see the kernel `fold`.
    pub fn fold(
        &self,
        terms: &DeviceArray,
        factors: Option<&DeviceArray>,
        takes_maximum: bool,
        out: &DeviceArray,
    ) -> Result<()> {
        let (mut from, mut factors) = (terms.buffer().clone(), factors.map(DeviceArray::buffer));
        let mut width = terms.stride() / 4;
        loop {
            let parts = width.div_ceil(FOLDED);
            let to = if parts == 1 {
                out.buffer().clone()
            } else {
                self.room_for(&self.partial_sums, 4 * parts * terms.count)?
            };
            let extra = [parts as u32, factors.is_some().into(), takes_maximum.into(), 0];
            let op = Op { width: width as u32, ..op_for(terms, extra) };
            self.run("fold", op, parts * terms.count, &[&to, &from, factors.take().unwrap_or(&from)])?;
            if parts == 1 {
                return Ok(());
            }
            (from, width) = (to, parts);
        }
    }

    fn room_for(&self, by_size: &RefCell<HashMap<usize, wgpu::Buffer>>, floats: usize) -> Result<wgpu::Buffer> {
        let mut known = by_size.borrow_mut();
        if let Some(buffer) = known.get(&floats) {
            return Ok(buffer.clone());
        }
        Ok(known.entry(floats).or_insert(self.allocate(floats)?).clone())
    }

    fn allocate(&self, floats: usize) -> Result<wgpu::Buffer> {
        self.context.guard(|| Ok(self.context.allocate_named(&[("", floats)]).ok_or_else(too_large)?.swap_remove(0).1))
    }

    /// Copies some `members` of an `array` to a `place` in `buffer`, where they lie as far apart as in the array.
    pub fn load(&self, array: &DeviceArray, members: Range<usize>, place: Place, buffer: &wgpu::Buffer) -> Result<()> {
        self.transfer(("load_array", "first"), array, members, place, buffer)
    }

    /// The way back.
    pub fn store(
        &self,
        array: &mut DeviceArray,
        members: Range<usize>,
        place: Place,
        buffer: &wgpu::Buffer,
    ) -> Result<()> {
        self.transfer(("store_array", "result"), array, members, place, buffer)
    }

    fn transfer(
        &self,
        (entry, binding): (&'static str, &'static str),
        array: &DeviceArray,
        members: Range<usize>,
        place: Place,
        buffer: &wgpu::Buffer,
    ) -> Result<()> {
        let [even, odd] = place.factors.map(f32::to_bits);
        let op = Op {
            source: members.start as u32,
            destination: place.first as u32,
            height: members.len() as u32,
            ..op_for(array, [even, odd, array.len as u32, 0])
        };
        let buffers = vec![(binding, array.buffer().clone()), ("work", buffer.clone())];
        self.record((&source(), entry), op, members.len() * array.stride() / 4, buffers)
    }
}

impl Algebra for GpuArrays<'_> {
    type Batch = DeviceArray;

    fn zeros_like(&self, batch: &DeviceArray) -> Result<DeviceArray> {
        self.zeros(batch.count, batch.len)
    }

    fn numbers_for(&self, batch: &DeviceArray) -> Result<DeviceArray> {
        self.zeros(batch.count, 1)
    }

    fn dot(&self, a: &DeviceArray, b: &DeviceArray, out: &mut DeviceArray) -> Result<()> {
        self.fold(a, Some(b), false, out)
    }

    fn combine(
        &self,
        y: &mut DeviceArray,
        kept: Factor<DeviceArray>,
        added: Factor<DeviceArray>,
        x: &DeviceArray,
    ) -> Result<()> {
        let [kept, added] = [kept, added].map(|factor| match factor {
            Factor::Constant(constant) => (constant.to_bits(), 0, x),
            Factor::Each(constant, own) => (constant.to_bits(), 1, own),
        });
        self.elementwise("combine", [kept.0, added.0, kept.1, added.1], &[y, x, kept.2, added.2])
    }

    fn divide(
        &self,
        top: &DeviceArray,
        bottom: &DeviceArray,
        floor: &DeviceArray,
        out: &mut DeviceArray,
    ) -> Result<()> {
        self.run("divide", op_for(out, [0; 4]), out.count, &[&*out, top, bottom, floor].map(DeviceArray::buffer))
    }

    fn inverse_root(&self, square: &DeviceArray, out: &mut DeviceArray) -> Result<()> {
        self.run("inverse_root", op_for(out, [0; 4]), out.count, &[out.buffer(), square.buffer()])
    }

    fn peek(&self, batch: &DeviceArray) -> Result<Option<Vec<f32>>> {
        let values =
            self.context.guard(|| self.tape.borrow_mut().peek(batch.buffer(), 0..batch.count * batch.stride()))?;
        Ok(values.map(|values| unpadded(batch, values)))
    }
}

impl Arrays for GpuArrays<'_> {
    fn zeros(&self, count: usize, len: usize) -> Result<DeviceArray> {
        Ok(DeviceArray::on_gpu(count, len, self.allocate(count * len.next_multiple_of(CHUNK))?))
    }

    fn upload(&self, vectors: &[&[f32]]) -> Result<DeviceArray> {
        let array = self.zeros(vectors.len(), vectors[0].len())?;
        let mut padded = vec![0.0; array.count * array.stride()];
        padded.chunks_mut(array.stride()).zip(vectors).for_each(|(to, from)| to[..from.len()].copy_from_slice(from));
        self.context.guard(|| {
            self.context.write(array.buffer(), 0, &padded);
            Ok(array)
        })
    }

    fn download(&self, array: &DeviceArray) -> Result<Vec<f32>> {
        let values =
            self.context.guard(|| self.tape.borrow_mut().read(array.buffer(), 0..array.count * array.stride()))?;
        Ok(unpadded(array, values))
    }

    fn multiply(&self, array: &mut DeviceArray, factors: &DeviceArray) -> Result<()> {
        self.elementwise("multiply_elements", [factors.count as u32, 0, 0, 0], &[array, factors])
    }

    fn add_laplacian(&self, sums: &mut DeviceArray, factor: f32, images: &DeviceArray, width: usize) -> Result<()> {
        self.elementwise("add_laplacian", [factor.to_bits(), images.len as u32, width as u32, 0], &[sums, images])
    }

    fn multiply_by_root(&self, array: &mut DeviceArray, top: &DeviceArray, bottom: &DeviceArray) -> Result<()> {
        self.elementwise("multiply_by_root", [0; 4], &[array, top, bottom])
    }

    fn raise(&self, array: &mut DeviceArray, floors: &DeviceArray) -> Result<()> {
        self.elementwise("raise_elements", [0; 4], &[array, floors])
    }

    fn rotate(&self, channels: &mut DeviceArray, is_back: bool) -> Result<()> {
        let op = op_for(channels, [is_back.into(), 0, 0, 0]);
        self.run("rotate_channels", op, channels.stride() / 4, &[channels.buffer()])
    }

    fn match_patches(&self, matching: &Matching, pilot: Pilot) -> Result<DeviceArray> {
        let groups = self.zeros(1, GROUP_FLOATS * matching.groups())?;
        for (op, work) in denoiser::matching(matching, pilot) {
            self.record_work(
                (&denoiser::source(), "match_patches"),
                op,
                work,
                denoiser::buffers(self.lattice(matching)?, pilot, &groups),
            )?;
        }
        Ok(groups)
    }

    fn shrink_patches(
        &self,
        matching: &Matching,
        groups: &DeviceArray,
        pilot: Pilot,
        values: &mut DeviceArray,
    ) -> Result<()> {
        let (source, floats) = (denoiser::source(), values.count * values.stride());
        let mut buffers = denoiser::buffers(self.lattice(matching)?, pilot, groups);
        buffers.extend([("values", values.buffer().clone()), ("votes", self.room_for(&self.votes, 3 * floats)?)]);
        for (op, work) in denoiser::shrinking(matching, pilot) {
            self.record_work((&source, "shrink_patches"), op, work, buffers.clone())?;
        }
        self.record((&source, "count_votes"), denoiser::op_for(pilot, 0), floats, buffers)
    }
}
