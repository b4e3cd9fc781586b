// Block cosines on a whole grid. `src/backend/cpu/basis/cosine.rs` is the twin.

// Transforms each block across, or down if `op.extra.x` is 1. If `op.extra.y` is 1, with the transpose.
@compute @workgroup_size(64)
fn transform_blocks(@builtin(global_invocation_id) id: vec3u) {
    if id.x < op.width {
        let is_down = op.extra.x == 1u;
        let k = select(id.x, id.y, is_down) % BLOCK;
        let stride = select(1u, op.width, is_down);
        let at = id.y * op.width + id.x;
        let first = grid_start(op.source, id.z) + at - k * stride;
        var sum = 0.0;
        for (var j = 0u; j < BLOCK; j++) {
            sum += cosine(BLOCK, k, j, op.extra.y == 1u) * work[first + j * stride];
        }
        work[grid_start(op.destination, id.z) + at] = sum;
    }
}

// One level of the pyramid, in place, on the values that lie `op.extra.x` apart. One invocation a butterfly.
@compute @workgroup_size(64)
fn mix_means(@builtin(global_invocation_id) id: vec3u) {
    if id.x < op.width {
        let across = op.extra.x;
        let down = across * 2u * across * op.width;
        let at = grid_start(op.source, id.z) + 2u * (id.y * down + id.x * across);
        let top = vec2f(work[at] + work[at + across], work[at] - work[at + across]);
        if IS_SIGNAL {
            work[at] = 0.70710678 * top.x;
            work[at + across] = 0.70710678 * top.y;
        } else {
            let below = at + down;
            let bottom = vec2f(work[below] + work[below + across], work[below] - work[below + across]);
            work[at] = 0.5 * (top.x + bottom.x);
            work[at + across] = 0.5 * (top.y + bottom.y);
            work[below] = 0.5 * (top.x - bottom.x);
            work[below + across] = 0.5 * (top.y - bottom.y);
        }
    }
}
