// Threefry4x32-13 and Box-Muller. `src/backend/cpu/random.rs` is the twin.

const START_STEP = 0xffffffffu;

// The counter of a quad's first block in one step.
fn counter_of(quad: Quad, step: u32) -> vec4u {
    return vec4u(quad.index * 8u, step, chains[quad.chain].name, chains[quad.chain].site);
}

fn rotate_left(word: u32, bits: u32) -> u32 {
    return (word << bits) | (word >> (32u - bits));
}

// One round. It swaps the second and fourth words, so that every round mixes the same pairs.
fn threefry_round(x: vec4u, first: u32, second: u32) -> vec4u {
    let a = x.x + x.y;
    let c = x.z + x.w;
    return vec4u(a, rotate_left(x.w, second) ^ c, c, rotate_left(x.y, first) ^ a);
}

fn rounds_0_to_3(x: vec4u) -> vec4u {
    return threefry_round(threefry_round(threefry_round(threefry_round(x, 10u, 26u), 11u, 21u), 13u, 27u), 23u, 5u);
}

fn rounds_4_to_7(x: vec4u) -> vec4u {
    return threefry_round(threefry_round(threefry_round(threefry_round(x, 6u, 20u), 17u, 11u), 25u, 10u), 18u, 20u);
}

fn threefry(counter: vec4u, key: vec4u) -> vec4u {
    let parity = 0x1bd11bdau ^ key.x ^ key.y ^ key.z ^ key.w;
    var x = rounds_0_to_3(counter + key) + vec4u(key.yzw, parity + 1u);
    x = rounds_4_to_7(x) + vec4u(key.zw, parity, key.x + 2u);
    x = rounds_0_to_3(x) + vec4u(key.w, parity, key.x, key.y + 3u);
    return threefry_round(x, 6u, 20u).xwzy;
}

fn to_uniform(word: u32) -> f32 {
    return (f32(i32(word >> 1u)) + 0.5) * 4.656612873e-10;
}

// Polynomials, because WGSL promises only 11 bits of `sin` and `cos`. `log` near 1 may come out positive.
fn box_muller(radial: u32, angular: u32) -> vec2f {
    let size = sqrt(max(-2.0 * log(to_uniform(radial)), 0.0));
    let t = f32(bitcast<i32>(angular)) * 4.656612873e-10;
    let s = t * t;
    let sine = t * (1.5707952 + s * (-0.64592594 + s * (0.07950065 - s * 0.004371015)));
    let cosine = 0.99999994 + s * (-1.2336982 + s * (0.25365075 + s * (-0.020810628 + s * 0.0008581906)));
    return bitcast<f32>(bitcast<u32>(size) ^ (radial << 31u)) * vec2f(cosine, sine);
}

fn normals(counter: vec4u, block: u32) -> vec4f {
    let words = threefry(counter + vec4u(block, 0u, 0u, 0u), wave.key);
    return vec4f(box_muller(words.x, words.y), box_muller(words.z, words.w));
}

// The ten bits of each word after its first `skipped`, as a number with the first five moments of a normal one.
fn coarse_noise(words: vec4u, skipped: u32) -> vec4f {
    let t = vec4f((bitcast<vec4i>(words << vec4u(skipped)) >> vec4u(21u)) | vec4i(1));
    return t * (5.9358263e-04 + 1.6471382e-09 * t * t);
}

fn uniforms(counter: vec4u, block: u32) -> vec4f {
    let words = threefry(counter + vec4u(block, 0u, 0u, 0u), wave.key);
    return vec4f(to_uniform(words.x), to_uniform(words.y), to_uniform(words.z), to_uniform(words.w));
}
