// One direct step of a Haar tile, by one workgroup. `src/backend/cpu/direct/tree.rs` is the twin.
//
// An invocation takes one node of the second level, and the four quads below it, each a node of the finest. Invocations
// 0 to 15 also take a node of the third level, 16 to 19 one of the fourth, and 20 the last.

// What is known of the coefficient in the first slot of a node: the weight and the value of its observation, its prior
// precision and its noise.
alias Summary = vec4f;

// That of each invocation's node. On the way down, `xy` are its drawn approximation and the coefficient in that slot.
var<workgroup> coarse: array<Summary, 64>;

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

fn join(children: mat4x4f) -> Factor {
    let parts = transpose(children);
    return ascend(parts[0], parts[1], parts[2].yzw, parts[3].yzw);
}

// A node takes the slot of its first child.
fn summarise(factor: Factor, first_child: Summary) -> Summary {
    return Summary(factor.weight, factor.value, first_child.zw);
}

// The draw of an approximation that no level splits off, which is its own coefficient.
fn draw_root(root: Summary) -> vec2f {
    let total = root.x + root.z;
    return vec2f(root.y * (root.x / total) + root.w * inverseSqrt(total));
}

// From the draw of a node to those of its children.
fn split(factor: Factor, drawn: vec2f) -> mat2x4f {
    let coefficients = descend(factor, drawn.x);
    return mat2x4f(butterfly(coefficients), vec4f(drawn.y, coefficients.yzw));
}

// From the summary of an invocation's node to its draw, through the levels that the workgroup shares.
fn draw_coarse(own: Summary, t: u32) -> vec2f {
    workgroupBarrier();
    coarse[t] = own;
    workgroupBarrier();
    // A level has as many nodes as its children are apart.
    let own_level = 2u + u32(t >= 16u) + u32(t >= 20u) + u32(t >= 21u);
    let stride = 256u >> (2u * min(own_level, 4u));
    let children = t % stride + stride * vec4u(0u, 1u, 2u, 3u);
    var factor: Factor;
    for (var level = 2u; level < LEVELS; level++) {
        if level == own_level {
            let first = coarse[children.x];
            factor = join(mat4x4f(first, coarse[children.y], coarse[children.z], coarse[children.w]));
            coarse[children.x] = summarise(factor, first);
        }
        workgroupBarrier();
    }
    if t < (1024u >> (2u * LEVELS)) {
        coarse[t] = draw_root(coarse[t]).xyxy;
    }
    workgroupBarrier();
    for (var level = LEVELS - 1u; level > 1u; level--) {
        if level == own_level {
            let below = transpose(split(factor, coarse[children.x].xy));
            for (var k = 0u; k < 4u; k++) {
                coarse[children[k]].x = below[k].x;
                coarse[children[k]].y = below[k].y;
            }
        }
        workgroupBarrier();
    }
    return coarse[t].xy;
}

// Pixels or data, for each of an invocation's four quads.
alias Block = array<vec4f, 4>;

// Draws one channel of the colour basis, stores its coefficients and returns its pixels.
fn draw_channel(chain: u32, channel: u32, t: u32, step: u32) -> Block {
    var fine: array<Factor, 4>;
    var summaries: mat4x4f;
    for (var k = 0u; k < 4u; k++) {
        let quad = Quad(chain, 256u * channel + 64u * k + t);
        let counter = counter_of(quad, step);
        let scale = read_prior(0u, quad);
        let z = read_work(X, quad) / scale;
        let precisions = 1.0 / max(draw_u_squared(z * z, counter) * (scale * scale * wave.beta), vec4f(1e-30));
        let noise = normals(counter, 0u) * inverseSqrt(wave.beta);
        var data: Quads;
        for (var c = 0u; c < CHANNELS; c++) {
            let own = Quad(chain, 256u * c + 64u * k + t);
            data[c] = read_data(0u, own) - read_centre(own);
        }
        var values = rotate_quads(data, false);
        fine[k] = ascend(read_data(1u, quad), values[channel], precisions.yzw, noise.yzw);
        summaries[k] = Summary(fine[k].weight, fine[k].value, precisions.x, noise.x);
    }
    var drawn: mat4x2f;
    if LEVELS > 1u {
        let second = join(summaries);
        drawn = transpose(split(second, draw_coarse(summarise(second, summaries[0]), t)));
    } else {
        drawn = mat4x2f(draw_root(summaries[0]), draw_root(summaries[1]), draw_root(summaries[2]), draw_root(summaries[3]));
    }
    var pixels: Block;
    for (var k = 0u; k < 4u; k++) {
        let quad = Quad(chain, 256u * channel + 64u * k + t);
        let below = split(fine[k], drawn[k]);
        var state: State;
        state.x = below[1];
        write_work(X, quad, state.x);
        end_step(quad, state, step);
        pixels[k] = below[0];
    }
    return pixels;
}

@compute @workgroup_size(64)
fn draw_tree(@builtin(workgroup_id) workgroup: vec3u, @builtin(local_invocation_index) t: u32) {
    let step = present_step(workgroup.x);
    var pixels: array<Block, CHANNELS>;
    for (var c = 0u; c < CHANNELS; c++) {
        pixels[c] = draw_channel(workgroup.x, c, t, step);
    }
    for (var k = 0u; k < 4u; k++) {
        var quads: Quads;
        for (var c = 0u; c < CHANNELS; c++) {
            quads[c] = pixels[c][k];
        }
        quads = rotate_quads(quads, true);
        for (var c = 0u; c < CHANNELS; c++) {
            let quad = Quad(workgroup.x, 256u * c + 64u * k + t);
            write_work(PIXELS, quad, quads[c] + read_centre(quad));
        }
    }
}
