// The gradient of a tile, for the group prior and for direct draws, whose updates do not fit in the resident kernel.
// `src/backend/cpu/evaluator.rs` is the twin.

@compute @workgroup_size(256)
fn tile_gradient(@builtin(workgroup_id) workgroup: vec3u, invocation: Invocation) {
    let t = join_tile(invocation, workgroup.x);
    let step = present_step(workgroup.x);
    var quads: Quads;
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = read_work(X, Quad(workgroup.x, 256u * c + t));
    }
    quads = synthesise_tile(quads, t);
    for (var c = 0u; c < CHANNELS; c++) {
        let quad = Quad(workgroup.x, 256u * c + t);
        quads[c] += read_centre(quad);
        write_work(PIXELS, quad, quads[c]);
        quads[c] = residual(quads[c], read_data(0u, quad), read_data(1u, quad), counter_of(quad, step), tick_at(step));
    }
    quads = analyse_tile(quads, t);
    for (var c = 0u; c < CHANNELS; c++) {
        write_work(GRADIENT, Quad(workgroup.x, 256u * c + t), quads[c]);
    }
}
