// The rotation between RGB and the colour basis. `src/backend/cpu/basis/colour.rs` is the twin.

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
