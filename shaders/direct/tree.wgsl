// One direct step of a Haar tile, by one workgroup. `src/backend/cpu/direct/tree.rs` is the twin.
//
// A quad is a node of the finest level. Invocations 0 to 63 also take a node of the next, 64 to 79 one of the third,
// and so on.

// For each quad, of the coefficient in its first slot: the weight and the value of its observation, its prior
// precision and its noise. On the way down the value becomes the draw, and the precision the coefficient.
var<workgroup> coarse: array<vec4f, 256>;

// Each detail is its `free` part, less its coupling to the details after it and to the approximation.
struct Factor {
    free: vec3f,
    first: vec3f,
    second: vec2f,
    third: f32,
    // The observation of the approximation.
    weight: f32,
    value: f32,
}

// The triangle so far: its diagonal, and each row from the entry after that on, with the right-hand side last.
struct Triangle {
    diagonal: vec4f,
    first: vec4f,
    second: vec3f,
    third: vec2f,
    fourth: f32,
}

// One rotation: the new diagonal, the share of the old row that stays, and the multiple of the new one that joins it.
fn rotation(diagonal: f32, weight: f32, entry: f32) -> vec3f {
    let grown = diagonal + weight * entry * entry;
    let inverse = 1.0 / max(grown, 1e-30);
    return vec3f(grown, diagonal * inverse, weight * entry * inverse);
}

fn take_child(before: Triangle, signs: vec3f, weight: f32, value: f32) -> Triangle {
    let row = vec4f(signs.yz, 0.5, value);
    let a = rotation(before.diagonal.x, weight, signs.x);
    let after_a = row - signs.x * before.first;
    let b = rotation(before.diagonal.y, weight * a.y, after_a.x);
    let after_b = after_a.yzw - after_a.x * before.second;
    let c = rotation(before.diagonal.z, weight * a.y * b.y, after_b.x);
    let after_c = after_b.yz - after_b.x * before.third;
    let d = rotation(before.diagonal.w, weight * a.y * b.y * c.y, after_c.x);
    return Triangle(
        vec4f(a.x, b.x, c.x, d.x),
        a.y * before.first + a.z * row,
        b.y * before.second + b.z * after_a.yzw,
        c.y * before.third + c.z * after_b.yz,
        d.y * before.fourth + d.z * after_c.y,
    );
}

fn ascend(weights: vec4f, values: vec4f, precisions: vec3f, noise: vec3f) -> Factor {
    var t = Triangle(vec4f(precisions, 0.0), vec4f(), vec3f(), vec2f(), 0.0);
    t = take_child(t, vec3f(0.5, 0.5, 0.5), weights.x, values.x);
    t = take_child(t, vec3f(-0.5, 0.5, -0.5), weights.y, values.y);
    t = take_child(t, vec3f(0.5, -0.5, -0.5), weights.z, values.z);
    t = take_child(t, vec3f(-0.5, -0.5, 0.5), weights.w, values.w);
    let free = vec3f(t.first.w, t.second.z, t.third.y) + noise * inverseSqrt(t.diagonal.xyz);
    return Factor(free, t.first.xyz, t.second.xy, t.third.x, t.diagonal.w, t.fourth);
}

// The approximation and the details.
fn descend(factor: Factor, approximation: f32) -> vec4f {
    let third = factor.free.z - factor.third * approximation;
    let second = factor.free.y - dot(factor.second, vec2f(third, approximation));
    let first = factor.free.x - dot(factor.first, vec3f(second, third, approximation));
    return vec4f(approximation, first, second, third);
}

// Draws one channel of the colour basis, stores its coefficients and returns its pixels.
fn draw_channel(quad: Quad, t: u32, weights: vec4f, values: vec4f, step: u32) -> vec4f {
    let counter = counter_of(quad, step);
    let scale = read_prior(0u, quad);
    let z = read_work(X, quad) / scale;
    let precisions = 1.0 / max(draw_u_squared(z * z, counter) * (scale * scale * wave.beta), vec4f(1e-30));
    let noise = normals(counter, 0u) * inverseSqrt(wave.beta);
    let fine = ascend(weights, values, precisions.yzw, noise.yzw);
    workgroupBarrier();
    coarse[t] = vec4f(fine.weight, fine.value, precisions.x, noise.x);
    workgroupBarrier();

    // A level has as many nodes as its children are apart.
    let own_level = 1u + u32(t >= 64u) + u32(t >= 80u) + u32(t >= 84u) + u32(t >= 85u);
    let stride = 256u >> (2u * min(own_level, 4u));
    let children = t % stride + stride * vec4u(0u, 1u, 2u, 3u);
    var factor: Factor;
    for (var level = 1u; level < LEVELS; level++) {
        if level == own_level {
            let node = transpose(mat4x4f(coarse[children.x], coarse[children.y], coarse[children.z], coarse[children.w]));
            factor = ascend(node[0], node[1], node[2].yzw, node[3].yzw);
            coarse[children.x] = vec4f(factor.weight, factor.value, node[2].x, node[3].x);
        }
        workgroupBarrier();
    }
    if t < 1024u >> (2u * LEVELS) {
        let root = coarse[t];
        let total = root.x + root.z;
        coarse[t] = vec4f(root.y * (root.x / total) + root.w * inverseSqrt(total));
    }
    workgroupBarrier();
    for (var level = LEVELS - 1u; level > 0u; level--) {
        if level == own_level {
            let parent = coarse[children.x];
            let drawn = descend(factor, parent.y);
            let below = butterfly(drawn);
            coarse[children.x] = vec4f(0.0, below.x, parent.z, 0.0);
            coarse[children.y] = vec4f(0.0, below.y, drawn.y, 0.0);
            coarse[children.z] = vec4f(0.0, below.z, drawn.z, 0.0);
            coarse[children.w] = vec4f(0.0, below.w, drawn.w, 0.0);
        }
        workgroupBarrier();
    }
    let own = coarse[t];
    let drawn = descend(fine, own.y);
    var state: State;
    state.x = vec4f(own.z, drawn.yzw);
    write_work(X, quad, state.x);
    end_step(quad, state, step);
    return butterfly(drawn);
}

@compute @workgroup_size(256)
fn draw_tree(@builtin(workgroup_id) workgroup: vec3u, @builtin(local_invocation_index) t: u32) {
    let step = present_step(workgroup.x);
    let weights = read_data(1u, Quad(workgroup.x, t));
    var quads: Quads;
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = read_data(0u, Quad(workgroup.x, 256u * c + t));
    }
    quads = rotate_quads(quads, false);
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = draw_channel(Quad(workgroup.x, 256u * c + t), t, weights, quads[c], step);
    }
    quads = rotate_quads(quads, true);
    for (var c = 0u; c < CHANNELS; c++) {
        write_work(PIXELS, Quad(workgroup.x, 256u * c + t), quads[c]);
    }
}
