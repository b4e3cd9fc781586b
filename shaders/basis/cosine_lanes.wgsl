// Block cosines on a tile by shuffles, on the quads of `cosine_tile.wgsl`. `src/backend/cpu/basis/cosine.rs` is the twin.
//
// The quads of a block have seats in a row: ACROSS of them side by side, and DOWN such lines. A line that is longer than
// a subgroup goes through `posted`, from which each seat reads its share and shuffles it to the others. Every write
// to `posted` has a barrier before it and after it.

const ACROSS = min(BLOCK, 16u);
const DOWN = BLOCK / 2u;
const BLOCKS = 32u / BLOCK;

// A gap after every 16 keeps a column out of a single bank.
var<workgroup> posted: array<vec4f, 272>;
var<workgroup> means: array<f32, BLOCKS * BLOCKS>;

fn quad_of_seat() -> u32 {
    let block = seat / (ACROSS * DOWN);
    let x = block % (16u / ACROSS) * ACROSS + seat % ACROSS;
    return 16u * (block / (16u / ACROSS) * DOWN + seat / ACROSS % DOWN) + x;
}

fn post(quad: vec4f, owner: u32) {
    workgroupBarrier();
    posted[owner + owner / 16u] = quad;
    workgroupBarrier();
}

fn posted_for(owner: u32) -> vec4f {
    return posted[owner + owner / 16u];
}

// Entries `j` to `j + 3` of row `k` of the matrix or its transpose.
fn four_cosines(k: u32, j: u32, transposed: bool) -> vec4f {
    return cosines[select(0u, 256u, transposed) + (k * BLOCK + j) / 4u];
}

// What four quads from column `j` on add to the quad in column `k`. In the largest block, both halves of a quad mix.
fn across_terms(quads: mat4x4f, k: u32, j: u32, transposed: bool) -> vec4f {
    let left = quads * four_cosines(k, j, transposed);
    if BLOCK < 32u {
        return left;
    }
    let right = quads * four_cosines(k + 16u, j + 16u, transposed);
    let to_left = quads * four_cosines(k, j + 16u, transposed);
    let to_right = quads * four_cosines(k + 16u, j, transposed);
    return vec4f(left.x + to_left.y, right.y + to_right.x, left.z + to_left.w, right.w + to_right.z);
}

fn transform_across(quad: vec4f, transposed: bool) -> vec4f {
    let k = seat % ACROSS;
    let width = min(lanes, ACROSS);
    let first = seat - k % width;
    if width < ACROSS {
        post(quad, seat);
    }
    var sum = vec4f();
    for (var part = 0u; part < ACROSS; part += width) {
        var held = quad;
        if width < ACROSS {
            held = posted_for(seat - k + part + k % width);
        }
        for (var j = 0u; j < width; j += 4u) {
            let at = first + j;
            let quads = mat4x4f(from_seat(held, at), from_seat(held, at + 1u), from_seat(held, at + 2u), from_seat(held, at + 3u));
            sum += across_terms(quads, k, part + j, transposed);
        }
    }
    return sum;
}

// What the quads in lines `j` and `j + 1` add to the quad in line `k`. A line is two rows.
fn down_terms(upper: vec4f, lower: vec4f, k: u32, j: u32, transposed: bool) -> vec4f {
    let rows = mat4x2f(upper.xy, upper.zw, lower.xy, lower.zw);
    return vec4f(rows * four_cosines(2u * k, 2u * j, transposed), rows * four_cosines(2u * k + 1u, 2u * j, transposed));
}

fn transform_down(quad: vec4f, transposed: bool) -> vec4f {
    let within = seat % (ACROSS * DOWN);
    var sum = vec4f();
    if lanes >= ACROSS * DOWN {
        let top = seat - within + within % ACROSS;
        for (var j = 0u; j < DOWN; j += 2u) {
            let at = top + j * ACROSS;
            sum += down_terms(from_seat(quad, at), from_seat(quad, at + ACROSS), within / ACROSS, j, transposed);
        }
        return sum;
    }
    // Neighbouring seats work on one column for its owners, and post the results back.
    let k = within % DOWN;
    let top = seat - within + within / DOWN;
    let width = min(lanes, DOWN);
    let first = seat - k % width;
    post(quad, seat);
    for (var part = 0u; part < DOWN; part += width) {
        let held = posted_for(top + (part + k % width) * ACROSS);
        for (var j = 0u; j < width; j += 2u) {
            sum += down_terms(from_seat(held, first + j), from_seat(held, first + j + 1u), k, part + j, transposed);
        }
    }
    post(sum, top + k * ACROSS);
    return posted_for(seat);
}

// One level of the pyramid, on the means that lie `stride` apart. Each has a seat of its own.
fn mix_means(stride: u32) {
    let across = max(BLOCKS / (2u * stride), 1u);
    let y = 2u * (seat / 4u / across) + seat / 2u % 2u;
    let x = 2u * (seat / 4u % across) + seat % 2u;
    let at = stride * (y * BLOCKS + x);
    var value = 0.0;
    if at < BLOCKS * BLOCKS {
        value = means[at];
    }
    value = butterfly_of_seats(value, 1u);
    if at < BLOCKS * BLOCKS {
        means[at] = value;
    }
    workgroupBarrier();
}

// After the last barrier only its owner touches a mean, so the next call needs none before it writes.
fn pyramid(quad: vec4f, t: u32, transposed: bool) -> vec4f {
    if FIRST_LEVEL == LEVELS {
        return quad;
    }
    let has_means = seat % (ACROSS * DOWN) == 0u;
    let at = t / 16u / DOWN * BLOCKS + t % 16u / BLOCK;
    if has_means {
        means[at] = quad.x;
        means[at + BLOCKS / 2u] = quad.y;
    }
    workgroupBarrier();
    for (var level = 0u; level < LEVELS - FIRST_LEVEL; level++) {
        mix_means(1u << select(level, LEVELS - FIRST_LEVEL - 1u - level, transposed));
    }
    if has_means {
        return vec4f(means[at], means[at + BLOCKS / 2u], quad.zw);
    }
    return quad;
}

fn synthesise_tile(coefficients: Quads, t: u32) -> Quads {
    var quads = coefficients;
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = transform_down(transform_across(pyramid(quads[c], t, true), true), true);
    }
    return rotate_quads(quads, true);
}

fn analyse_tile(pixels: Quads, t: u32) -> Quads {
    var quads = rotate_quads(pixels, false);
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = pyramid(transform_down(transform_across(quads[c], false), false), t, false);
    }
    return quads;
}
