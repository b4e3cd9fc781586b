//! The transforms by shuffles at every size of subgroup, of which an adapter has only one or two.

use super::cosines;
use super::tile::{with_tile, with_transforms};
use crate::backend::gpu::bound::{Bound, encode, named};
use crate::backend::gpu::context::Context;
use crate::backend::gpu::dispatch::{Dispatch, Extent};
use crate::backend::gpu::kernels::{Kernels, Source};
use crate::backend::gpu::layout::{Op, Wave};
use crate::backend::gpu::tests::gpu;
use crate::model::basis::{Basis, tile};
use crate::model::space::Space;
use crate::testing::{assert_close, normals, widen};
use crate::{Operators, Wavelet};

/// Stands in for `subgroup.wgsl`, with subgroups of `op.extra.x` lanes that are scattered over the workgroup.
const EMULATED: &str = "
struct Invocation { @builtin(local_invocation_index) index: u32 }
var<workgroup> offered: array<vec4f, 256>;

fn join_tile(invocation: Invocation, chain: u32) -> u32 {
    lanes = op.extra.x;
    seat = (37u * invocation.index + 11u) % 256u;
    return quad_of_seat();
}

fn from_seat(quad: vec4f, other: u32) -> vec4f {
    workgroupBarrier();
    offered[seat] = quad;
    workgroupBarrier();
    return offered[(seat & ~(lanes - 1u)) | (other & (lanes - 1u))];
}

fn from_partner(value: f32, mask: u32) -> f32 {
    return from_seat(vec4f(value), seat ^ mask).x;
}
";

const BOTH_WAYS: &str = "
@compute @workgroup_size(256)
fn both_ways(invocation: Invocation) {
    let quad = Quad(0u, join_tile(invocation, 0u));
    let values = Quads(read_work(X, quad));
    write_work(GRADIENT, quad, analyse_tile(values, quad.index)[0]);
    write_work(PIXELS, quad, synthesise_tile(values, quad.index)[0]);
}
";

/// The analysis and the synthesis of one tile of noise.
fn transform(context: &Context, kernels: &Kernels, source: &Source, basis: Basis, lanes: u32) -> Vec<f32> {
    let wave = Wave { chains: 1, quads: tile::SLOTS as u32 / 4, ..bytemuck::Zeroable::zeroed() };
    let work = context.allocate(&[4 * 3 * tile::SLOTS as u64]).unwrap().remove(0);
    context.write(&work, 0, &normals(tile::SLOTS, 1));
    let buffers = [("work", work), ("wave", context.uniform(&wave)), ("cosines", context.uniform(&cosines(basis)))];
    let dispatch = Dispatch {
        op: Op { extra: [lanes, 0, 0, 0], ..Op::default() },
        ..Dispatch::new(&source.clone().with(BOTH_WAYS), "both_ways", Extent::Tiles)
    };
    let bound = Bound::new(context, kernels, &dispatch, [1, 1], |name| named(&buffers, name)).unwrap();
    context.queue.submit([encode(context, [&bound]).finish()]);
    context.read(named(&buffers, "work"), tile::SLOTS..3 * tile::SLOTS).unwrap()
}

#[test]
#[ignore = "needs a GPU adapter"]
fn shuffles_give_the_same_transforms_at_every_size_of_subgroup() {
    let (gpu, kernels) = (gpu(Operators::Device, Default::default()), Kernels::default());
    let space = Space::of_image(&[tile::SIDE; 2]);
    let haar = (1..=tile::MAX_LEVELS).map(|levels| Basis::named(Wavelet::Haar, levels));
    let blocks = [Wavelet::Dct4, Wavelet::Dct8, Wavelet::Dct16, Wavelet::Dct32].map(|name| Basis::named(name, 5));
    for basis in haar.chain(blocks) {
        let plain = with_tile(Source::new(false), basis, &space, false);
        let expected = widen(&transform(&gpu.context, &kernels, &plain, basis, 0));
        assert!(expected.iter().all(|&value| value != 0.0));
        let emulated = with_transforms(Source::new(false).with(EMULATED), basis, &space, true);
        for lanes in [4, 8, 16, 32, 64, 128] {
            let got = transform(&gpu.context, &kernels, &emulated, basis, lanes);
            assert_close(&got, &expected, 1e-5, &format!("{basis:?} with {lanes} lanes"));
        }
    }
}
