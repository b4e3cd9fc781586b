// The steps of the gradient on a whole grid. `src/model/operator/grid.rs` is the twin.
//
// Unless a kernel says otherwise, `id.xy` is a position in a grid of `op.width` by `op.height`, `id.z` is one channel of
// one chain, and `op.source` and `op.destination` are planes of `work`.

fn grid_start(plane: u32, layer: u32) -> u32 {
    return (plane * wave.chains * CHANNELS + layer) * (wave.quads * 4u / CHANNELS);
}

// For an index that is seldom outside, and never by more than `len` times 2^12.
fn wrap(index: i32, len: u32) -> u32 {
    if u32(index) < len {
        return u32(index);
    }
    return u32(index + i32(len * min(4096u, 0x3fffffffu / len))) % len;
}

// One pass of `op.extra.x` taps, each (down, right, weight) in the table from `op.table` on.
@compute @workgroup_size(64)
fn convolve(@builtin(global_invocation_id) id: vec3u) {
    if id.x < op.width {
        let source = grid_start(op.source, id.z);
        var sum = 0.0;
        for (var tap = op.table; tap < op.table + 3u * op.extra.x; tap += 3u) {
            let y = wrap(i32(id.y) - i32(table[tap]), op.height);
            let x = wrap(i32(id.x) - i32(table[tap + 1u]), op.width);
            sum += table[tap + 2u] * work[source + y * op.width + x];
        }
        work[grid_start(op.destination, id.z) + id.y * op.width + id.x] = sum;
    }
}

// Rotates the colours in place, to RGB if `op.extra.x` is 1. `id.z` is a chain.
@compute @workgroup_size(64)
fn rotate_colours(@builtin(global_invocation_id) id: vec3u) {
    if id.x < op.width {
        let first = 3u * id.z;
        let at = vec3u(grid_start(op.source, first), grid_start(op.source, first + 1u), grid_start(op.source, first + 2u)) + id.y * op.width + id.x;
        let colour = vec3f(work[at.x], work[at.y], work[at.z]);
        let rotated = select(colour * TO_RGB, TO_RGB * colour, op.extra.x == 1u);
        work[at.x] = rotated.x;
        work[at.y] = rotated.y;
        work[at.z] = rotated.z;
    }
}

// One invocation a quad. If `op.extra.x` is 1, the gradient's plane takes the second plane of jitter.
@compute @workgroup_size(64)
fn take_residual(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let tick = tick_at(chains[quad.chain].step);
        let counter = counter_of(quad, tick.step);
        write_work(op.destination, quad, residual(read_work(op.source, quad), read_view(0u, quad), read_view(1u, quad), counter, tick));
        if JITTER && op.extra.x == 1u {
            write_work(GRADIENT, quad, jitter(counter, 1u, tick));
        }
    }
}
