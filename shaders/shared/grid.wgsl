// What the stages of the gradient on a whole grid share. `src/backend/cpu/evaluator.rs` is the twin.
//
// Unless a kernel says otherwise, `id.xy` is a position in a grid of `op.width` by `op.height`, `id.z` is one channel of
// one chain, and `op.source` and `op.destination` are planes of `work`. The slices of a volume lie one below the other.

fn grid_start(plane: u32, layer: u32) -> u32 {
    return (plane * wave.chains * CHANNELS + layer) * (wave.quads * 4u / CHANNELS);
}

// The slot, in its chain, of pixel `at` of a layer.
fn slot_in_chain(layer: u32, at: u32) -> u32 {
    return layer % CHANNELS * (wave.quads * 4u / CHANNELS) + at;
}

// Four pixels of a grid.
struct Places {
    x: vec4u,
    y: vec4u,
}

// From places in the 32x32 tile of a workgroup to places in the grid.
fn on_grid(in_tile: Places, workgroup: vec3u) -> Places {
    return Places(32u * workgroup.x + in_tile.x, 32u * workgroup.y + in_tile.y);
}

fn are_inside(places: Places) -> vec4<bool> {
    return (places.x < vec4u(op.width)) & (places.y < vec4u(op.height));
}

// A place outside the grid reads the first value of the layer.
fn read_inside(first: u32, indices: vec4u, inside: vec4<bool>) -> vec4f {
    let at = first + select(vec4u(), indices, inside);
    return vec4f(work[at.x], work[at.y], work[at.z], work[at.w]);
}

fn write_inside(first: u32, indices: vec4u, inside: vec4<bool>, values: vec4f) {
    if inside.x { work[first + indices.x] = values.x; }
    if inside.y { work[first + indices.y] = values.y; }
    if inside.z { work[first + indices.z] = values.z; }
    if inside.w { work[first + indices.w] = values.w; }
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
        let tick = tick_at(present_step(quad.chain));
        write_work(op.destination, quad, jitter(counter_of(quad, tick.step), op.extra.x, tick));
    }
}

// Adds the centre of the prior. One invocation a quad.
@compute @workgroup_size(64)
fn add_centre(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        write_work(op.destination, quad, read_work(op.source, quad) + read_centre(quad));
    }
}
