// A blur, a shift and the mean over blocks. `src/backend/cpu/forward/views/filter.rs` is the twin.

// Down and across.
fn pair_at(number: u32) -> vec2i {
    return vec2i(size_at(2u * number), size_at(2u * number + 1u));
}

@compute @workgroup_size(64)
fn apply_filter(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let own = output_at(linear_index(id, workgroups));
    if own.chain >= wave.chains {
        return;
    }
    let read = pair_at(select(0u, 1u, IS_ADJOINT));
    let width = pair_at(select(1u, 0u, IS_ADJOINT)).y;
    let taps = pair_at(2u);
    let stride = pair_at(3u);
    let origin = pair_at(4u);
    let place = vec2i(i32(own.index) / width, i32(own.index) % width);
    var sum = 0.0;
    for (var number = 0; number < taps.x * taps.y; number++) {
        let offset = origin + vec2i(number / taps.y, number % taps.y);
        let back = place - offset;
        let at = select(stride * place + offset, max(back, vec2i()) / stride, IS_ADJOINT);
        if all(at >= vec2i()) && all(at < read) && (!IS_ADJOINT || all(at * stride == back)) {
            sum += table[op.table + 10u + u32(number)] * input_at(own, u32(at.x * read.y + at.y));
        }
    }
    put(own, sum);
}
