// Blurs a grid, one workgroup a tile of one layer. `src/backend/cpu/forward/blur.rs` is the twin.

@compute @workgroup_size(256)
fn blur_tiles(@builtin(workgroup_id) workgroup: vec3u, @builtin(local_invocation_index) t: u32) {
    let layer = workgroup.z;
    let in_tile = Places(vec4u(t % 32u), t / 32u + vec4u(0u, 8u, 16u, 24u));
    var values = read_tile(workgroup, layer, in_tile, t);
    let places = on_grid(in_tile, workgroup);
    let inside = are_inside(places);
    let at = select(vec4u(), places.y * op.width + places.x, inside);
    if TAKES_RESIDUALS {
        let chain = layer / CHANNELS;
        let slots = slot_in_chain(layer, 0u) + at;
        values = vec4f(
            residual_at(values.x, chain, slots.x),
            residual_at(values.y, chain, slots.y),
            residual_at(values.z, chain, slots.z),
            residual_at(values.w, chain, slots.w),
        );
    }
    write_inside(grid_start(op.destination, layer), at, inside, values);
}
