// One step of an image towards its data, one invocation a quad. `src/backend/cpu/guide/data_step.rs` is the twin.
//
// Of `work`, plane X holds the image that the steps began at, PIXELS the present one, `op.source` its gradient, and
// `op.destination` the last move. `op.extra.x` is the number of the step.

@compute @workgroup_size(64)
fn descend(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain == 0u {
        let start = read_work(X, quad);
        let next = (fit.lipschitz * (read_work(PIXELS, quad) - start) - read_work(op.source, quad)) / (fit.lipschitz + fit.stiffness);
        let last = select(read_work(op.destination, quad), vec4f(), op.extra.x == 0u);
        write_work(PIXELS, quad, start + next + f32(op.extra.x + 1u) / f32(op.extra.x + 4u) * (next - last));
        write_work(op.destination, quad, next);
    }
}
