// What the steps of a view share. `src/backend/cpu/forward/views/mod.rs` is the twin.
//
// A step takes one invocation for each of the `op.width` values of each chain's output. Its sizes and then its numbers lie
// from `op.table` on. If IS_ADJOINT, it goes the other way.

struct Output {
    chain: u32,
    index: u32,
}

fn output_at(index: u32) -> Output {
    return Output(index / op.width, index % op.width);
}

fn size_at(place: u32) -> i32 {
    return i32(table[op.table + place]);
}

fn input_at(own: Output, index: u32) -> f32 {
    return work[op.source * wave.chains + op.extra.x * own.chain + op.extra.y + index];
}

// `op.height` says whether to add to what is there.
fn put(own: Output, value: f32) {
    let at = op.destination * wave.chains + op.extra.z * own.chain + op.extra.w + own.index;
    work[at] = select(0.0, work[at], op.height != 0u) + value;
}
