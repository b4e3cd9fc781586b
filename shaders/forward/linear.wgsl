// A linear instrument, which sees the image without its padding. `src/backend/cpu/forward/linear.rs` is the twin.
//
// For the first two kernels the grid is `op.height` by `op.width`, and the image `op.extra.x` by `op.extra.y`. They take
// one channel, which has the `op.extra.w` slots from `op.extra.z` on.

fn chain_start(plane: u32, stride: u32, chain: u32) -> u32 {
    return plane * wave.chains * wave.quads * 4u + chain * stride;
}

// Puts the image at the start of plane `op.destination`. One invocation a pixel of it.
@compute @workgroup_size(64)
fn crop(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let chain = index / (op.extra.x * op.extra.y);
    let pixel = index % (op.extra.x * op.extra.y);
    if chain < wave.chains {
        let y = (pixel / op.extra.y + chains[chain].origin[0]) % op.height;
        let x = (pixel % op.extra.y + chains[chain].origin[1]) % op.width;
        work[chain_start(op.destination, wave.quads * 4u, chain) + op.extra.z + pixel] = work[chain_start(op.source, wave.quads * 4u, chain) + op.extra.z + y * op.width + x];
    }
}

// The way back, with zeros round the image. One invocation a slot.
@compute @workgroup_size(64)
fn pad(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let slots = wave.quads * 4u;
    let chain = index / op.extra.w;
    let slot = index % op.extra.w;
    if chain < wave.chains {
        let y = (slot / op.width + op.height - chains[chain].origin[0] % op.height) % op.height;
        let x = (slot % op.width + op.width - chains[chain].origin[1] % op.width) % op.width;
        var value = 0.0;
        if slot < op.height * op.width && y < op.extra.x && x < op.extra.y {
            value = work[chain_start(op.source, slots, chain) + op.extra.z + y * op.extra.y + x];
        }
        work[chain_start(op.destination, slots, chain) + op.extra.z + slot] = value;
    }
}

// The table holds floats, which are whole only up to 2^24, so the start of a row takes two.
fn row_start(row: u32) -> u32 {
    return u32(table[op.table + 2u * row]) * 65536u + u32(table[op.table + 2u * row + 1u]);
}

// A sparse matrix of `op.height` rows times one vector for each chain, which are `op.extra.xy` apart in the two planes.
// From `op.table` on lie the starts of the rows, and then the column and the value of each entry.
//
// To keep its loop short, it takes the entries of each row from `op.extra.z` up to `op.extra.w`, and adds them to those
// before. An invocation takes one of the `op.width` values of a result, of which those past the rows are 0, for four
// chains: reading an entry costs more than using it.
@compute @workgroup_size(64)
fn multiply_sparse(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let first_chain = index / op.width * 4u;
    let row = index % op.width;
    if first_chain < wave.chains {
        let vectors = chain_start(op.source, op.extra.x, 0u) + op.extra.x * min(first_chain + vec4u(0u, 1u, 2u, 3u), vec4u(wave.chains - 1u));
        let entries = op.table + 2u * (op.height + 1u);
        let first = row_start(min(row, op.height));
        let end = min(row_start(min(row + 1u, op.height)), first + op.extra.w);
        var sums = vec4f();
        for (var entry = first + op.extra.z; entry < end; entry++) {
            let at = vectors + u32(table[entries + 2u * entry]);
            sums += table[entries + 2u * entry + 1u] * vec4f(work[at.x], work[at.y], work[at.z], work[at.w]);
        }
        for (var k = 0u; k < min(4u, wave.chains - first_chain); k++) {
            let at = chain_start(op.destination, op.extra.y, first_chain + k) + row;
            work[at] = select(0.0, work[at], op.extra.z > 0u) + sums[k];
        }
    }
}
