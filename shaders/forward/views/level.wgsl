// Takes a weighted sum of all rows off each. `src/backend/cpu/forward/views/level.rs` is the twin.

@compute @workgroup_size(64)
fn take_level(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let own = output_at(linear_index(id, workgroups));
    if own.chain >= wave.chains {
        return;
    }
    let bins = u32(size_at(0u));
    var sum = 0.0;
    for (var at = own.index % bins; at < op.width; at += bins) {
        sum += input_at(own, at) * table[op.table + 1u + select(at, own.index, IS_ADJOINT)];
    }
    put(own, input_at(own, own.index) - sum);
}
