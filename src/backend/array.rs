//! Arrays that stay where a back end keeps them, and the arithmetic on them.

use crate::api::failure::Result;
use crate::model::matching::Matching;
use crate::numerics::iterate::Algebra;
use crate::numerics::simd::{CHUNK, Floats};

/// A batch of `count` vectors of `len` floats. Only [`Arrays::download`] and [`Algebra::peek`] bring one to the host.
///
/// It belongs to the back end that made it, and is padded with zeros.
pub(crate) struct DeviceArray {
    pub count: usize,
    pub len: usize,
    storage: Storage,
}

enum Storage {
    Host(Vec<Floats>),
    /// The vectors lie [`DeviceArray::stride`] apart.
    Gpu(wgpu::Buffer),
}

impl DeviceArray {
    pub(super) fn on_host(len: usize, vectors: Vec<Floats>) -> Self {
        Self { count: vectors.len(), len, storage: Storage::Host(vectors) }
    }

    pub(super) fn on_gpu(count: usize, len: usize, buffer: wgpu::Buffer) -> Self {
        Self { count, len, storage: Storage::Gpu(buffer) }
    }

    /// The length of a vector with its padding.
    pub(super) fn stride(&self) -> usize {
        self.len.next_multiple_of(CHUNK)
    }

    pub(super) fn vectors(&self) -> &[Floats] {
        match &self.storage {
            Storage::Host(vectors) => vectors,
            Storage::Gpu(_) => unreachable!("the CPU was given an array of a GPU"),
        }
    }

    pub(super) fn vectors_mut(&mut self) -> &mut [Floats] {
        match &mut self.storage {
            Storage::Host(vectors) => vectors,
            Storage::Gpu(_) => unreachable!("the CPU was given an array of a GPU"),
        }
    }

    pub(super) fn buffer(&self) -> &wgpu::Buffer {
        match &self.storage {
            Storage::Gpu(buffer) => buffer,
            Storage::Host(_) => unreachable!("a GPU was given an array of the CPU"),
        }
    }
}

/// The image by which [the denoiser](crate::model::matching) judges, as a batch of channels.
#[derive(Clone, Copy)]
pub(crate) struct Pilot<'a> {
    pub image: &'a DeviceArray,
    /// The noise has this many times the `variances`, which are about 1.
    pub noise: f32,
    pub variances: &'a DeviceArray,
}

/// The arithmetic of one back end. A GPU only queues it, until something is downloaded.
pub(crate) trait Arrays: Algebra<Batch = DeviceArray> {
    fn zeros(&self, count: usize, len: usize) -> Result<DeviceArray>;

    /// The `vectors` have one length.
    fn upload(&self, vectors: &[&[f32]]) -> Result<DeviceArray>;

    /// One vector after another, without padding.
    fn download(&self, array: &DeviceArray) -> Result<Vec<f32>>;

    /// Element by element. The `factors` are one vector for all, or one for each.
    fn multiply(&self, array: &mut DeviceArray, factors: &DeviceArray) -> Result<()>;

    /// Adds `factor ∇ᵀ∇ images` to the `sums`, where `∇` takes the differences of neighbours down and across.
    fn add_laplacian(&self, sums: &mut DeviceArray, factor: f32, images: &DeviceArray, width: usize) -> Result<()>;

    /// Element by element, by `sqrt(top / bottom)`. Neither is negative, and a `bottom` of 0 needs a `top` of 0.
    fn multiply_by_root(&self, array: &mut DeviceArray, top: &DeviceArray, bottom: &DeviceArray) -> Result<()>;

    /// Element by element, to at least the `floors`.
    fn raise(&self, array: &mut DeviceArray, floors: &DeviceArray) -> Result<()>;

    /// Turns a batch of red, green and blue into the colour basis, or back.
    fn rotate(&self, channels: &mut DeviceArray, is_back: bool) -> Result<()>;

    /// Returns the groups.
    fn match_patches(&self, matching: &Matching, pilot: Pilot) -> Result<DeviceArray>;

    /// Denoises the `values` with those `groups`.
    fn shrink_patches(
        &self,
        matching: &Matching,
        groups: &DeviceArray,
        pilot: Pilot,
        values: &mut DeviceArray,
    ) -> Result<()>;
}
