// The transform along the depth of a volume. `src/backend/cpu/basis/axial.rs` is the twin.

// In place, on `op.height` blocks of slices of `op.width` pixels, by the matrix that the table holds from `op.table` on.
// One invocation takes one pixel of every slice of a block, so no two touch the same value.
@compute @workgroup_size(64)
fn transform_in_depth(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let chain = index / (op.height * op.width);
    if chain < wave.chains {
        let first = grid_start(op.source, chain) + index / op.width % op.height * BLOCK * op.width + index % op.width;
        var column: array<f32, BLOCK>;
        for (var j = 0u; j < BLOCK; j++) {
            column[j] = work[first + j * op.width];
        }
        for (var k = 0u; k < BLOCK; k++) {
            var sum = 0.0;
            for (var j = 0u; j < BLOCK; j++) {
                sum += table[op.table + k * BLOCK + j] * column[j];
            }
            work[first + k * op.width] = sum;
        }
    }
}
