// What the stages of the gradient on a whole grid share. `src/backend/cpu/lowered.rs` is the twin.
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

// One invocation a quad.
@compute @workgroup_size(64)
fn copy_plane(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        write_work(op.destination, quad, read_work(op.source, quad));
    }
}

// Writes plane `op.extra.x` of the jitter. One invocation a quad.
@compute @workgroup_size(64)
fn draw_jitter(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let tick = tick_at(chains[quad.chain].step);
        write_work(op.destination, quad, jitter(counter_of(quad, tick.step), op.extra.x, tick));
    }
}
