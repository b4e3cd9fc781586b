// Direct periodic convolution. `src/backend/cpu/forward/blur.rs` is the twin.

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
