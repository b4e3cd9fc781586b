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

// The same in a volume, whose taps are (deep, down, right, weight). It has `op.extra.y` slices of `op.height` rows. One
// invocation a voxel.
@compute @workgroup_size(64)
fn convolve_volume(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let voxels = op.extra.y * op.height * op.width;
    let chain = linear_index(id, workgroups) / voxels;
    let at = linear_index(id, workgroups) % voxels;
    if chain < wave.chains {
        let place = vec3i(vec3u(at / op.width / op.height, at / op.width % op.height, at % op.width));
        let source = grid_start(op.source, chain);
        var sum = 0.0;
        for (var tap = op.table; tap < op.table + 4u * op.extra.x; tap += 4u) {
            let z = wrap(place.x - i32(table[tap]), op.extra.y);
            let y = wrap(place.y - i32(table[tap + 1u]), op.height);
            let x = wrap(place.z - i32(table[tap + 2u]), op.width);
            sum += table[tap + 3u] * work[source + (z * op.height + y) * op.width + x];
        }
        work[grid_start(op.destination, chain) + at] = sum;
    }
}
