// Block cosines on a tile that is laid out row by row, by one workgroup. `src/backend/cpu/basis/cosine.rs` is the twin.
//
// A quad is columns `x` and `x + 16` of an even row and the next. If IS_SIGNAL, the rows follow each other along one
// line and are not transformed down. Every write to `shared_tile` has a barrier before it and after it.

var<workgroup> shared_tile: array<f32, 1024>;

fn publish(quad: vec4f, t: u32) {
    let at = first_slot(t);
    workgroupBarrier();
    shared_tile[at] = quad.x;
    shared_tile[at + 16u] = quad.y;
    shared_tile[at + 32u] = quad.z;
    shared_tile[at + 48u] = quad.w;
    workgroupBarrier();
}

fn transform_blocks(quad: vec4f, t: u32, transposed: bool) -> vec4f {
    if BLOCK == 1u {
        return quad;
    }
    let x = t & 15u;
    let y = 2u * (t >> 4u);
    publish(quad, t);
    let left = 32u * y + x / BLOCK * BLOCK;
    let right = 32u * y + (x + 16u) / BLOCK * BLOCK;
    var across = vec4f();
    for (var j = 0u; j < BLOCK; j++) {
        let weights = vec2f(cosine(BLOCK, x % BLOCK, j, transposed), cosine(BLOCK, (x + 16u) % BLOCK, j, transposed));
        across += weights.xyxy * vec4f(shared_tile[left + j], shared_tile[right + j], shared_tile[left + 32u + j], shared_tile[right + 32u + j]);
    }
    if IS_SIGNAL {
        return across;
    }
    publish(across, t);
    let top = 32u * (y / BLOCK * BLOCK) + x;
    var down = vec4f();
    for (var j = 0u; j < BLOCK; j++) {
        let weights = vec2f(cosine(BLOCK, y % BLOCK, j, transposed), cosine(BLOCK, (y + 1u) % BLOCK, j, transposed));
        down += weights.xxyy * vec2f(shared_tile[top + 32u * j], shared_tile[top + 32u * j + 16u]).xyxy;
    }
    return down;
}

// One level of the pyramid, on the values that lie `stride` apart. No two invocations touch the same one.
fn mix_means(t: u32, stride: u32) {
    if IS_SIGNAL {
        for (var at = 2u * stride * t; at < 1024u; at += 512u * stride) {
            let pair = 0.70710678 * vec2f(shared_tile[at], shared_tile[at + stride]);
            shared_tile[at] = pair.x + pair.y;
            shared_tile[at + stride] = pair.x - pair.y;
        }
    } else if t * stride * stride < 256u {
        let across = 16u / stride;
        let at = 2u * stride * (32u * (t / across) + t % across) + stride * vec4u(0u, 1u, 32u, 33u);
        let mixed = butterfly(vec4f(shared_tile[at.x], shared_tile[at.y], shared_tile[at.z], shared_tile[at.w]));
        shared_tile[at.x] = mixed.x;
        shared_tile[at.y] = mixed.y;
        shared_tile[at.z] = mixed.z;
        shared_tile[at.w] = mixed.w;
    }
}

fn pyramid(quad: vec4f, t: u32, transposed: bool) -> vec4f {
    if FIRST_LEVEL == LEVELS {
        return quad;
    }
    publish(quad, t);
    for (var level = FIRST_LEVEL; level < LEVELS; level++) {
        mix_means(t, 1u << select(level, FIRST_LEVEL + LEVELS - 1u - level, transposed));
        workgroupBarrier();
    }
    let at = first_slot(t);
    return vec4f(shared_tile[at], shared_tile[at + 16u], shared_tile[at + 32u], shared_tile[at + 48u]);
}

fn synthesise_tile(coefficients: Quads, t: u32) -> Quads {
    var quads = coefficients;
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = transform_blocks(pyramid(quads[c], t, true), t, true);
    }
    return rotate_quads(quads, true);
}

fn analyse_tile(pixels: Quads, t: u32) -> Quads {
    var quads = rotate_quads(pixels, false);
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = pyramid(transform_blocks(quads[c], t, false), t, false);
    }
    return quads;
}
