// A matrix times one vector for each chain. `src/backend/cpu/forward/matrix.rs` is the twin.
//
// The table holds `op.height` lines of `op.width` entries from `op.table` on. In planes `op.source` and `op.destination` of
// `work` the chains are `op.extra.xy` apart, and the vector starts at `op.extra.w`. One invocation an entry of a result.

fn vector_start(plane: u32, stride: u32, chain: u32) -> u32 {
    return plane * wave.chains * wave.quads * 4u + chain * stride;
}

fn product(entry: u32, chain: u32) -> f32 {
    let vector = vector_start(op.source, op.extra.x, chain) + op.extra.w;
    var sum = 0.0;
    for (var line = 0u; line < op.height; line++) {
        sum += table[op.table + line * op.width + entry] * work[vector + line];
    }
    return sum;
}

// Writes the product, or adds it if `op.extra.z` is 1: a tall matrix comes in slices, to keep the loop short.
@compute @workgroup_size(64)
fn multiply(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let chain = index / op.width;
    if chain < wave.chains {
        let at = vector_start(op.destination, op.extra.y, chain) + index % op.width;
        work[at] = select(0.0, work[at], op.extra.z == 1u) + product(index % op.width, chain);
    }
}

// From a regression's standard coefficients to the user's. `Standardisation::outward` is the twin.
//
// The table holds a factor for each of a chain's `op.width` slots. If slot `op.extra.x` is an intercept, its share of
// each of the `op.height` coefficients follows, and then its shift. One invocation a slot.
@compute @workgroup_size(64)
fn unstandardise(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let chain = index / op.width;
    let slot = index % op.width;
    if chain < wave.chains {
        let vector = vector_start(op.source, op.width, chain);
        var value = table[op.table + slot] * work[vector + slot];
        if slot == op.extra.x {
            let shares = op.table + op.width;
            for (var column = 0u; column < op.height; column++) {
                value += table[shares + column] * work[vector + column];
            }
            value += table[shares + op.height];
        }
        work[vector_start(op.destination, op.width, chain) + slot] = value;
    }
}
