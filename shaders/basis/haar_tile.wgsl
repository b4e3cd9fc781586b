// The Haar transform of a 32x32 tile by one workgroup. `src/backend/cpu/tile.rs` is the twin, and
// `src/model/basis/tile.rs` explains the order.
//
// Invocation `t` holds one quad of each channel: three details of level 1, and in `.x` value `t` of the 256 that the
// coarser levels share. From the top, the base-4 digits of `t` are those of levels 2 to 5.
//
// A step has three barriers. Each of the three arrays is written before one of them and read after it, and the other
// two barriers lie between that read and the next write.

var<workgroup> coarse: array<f32, 256u * CHANNELS>;
var<workgroup> misfits: array<f32, 256u * CHANNELS>;
var<workgroup> block_sums: array<f32, 16u * CHANNELS>;

// Row `digit` of the butterfly.
fn signs(digit: u32) -> vec4f {
    let across = select(0.5, -0.5, (digit & 1u) != 0u);
    let down = select(1.0, -1.0, (digit & 2u) != 0u);
    return vec4f(0.5, across, 0.5 * down, across * down);
}

// Takes the approximation over `t` from `level` to the level below.
fn refine(approximation: f32, first: u32, t: u32, level: u32) -> f32 {
    if level > LEVELS {
        return approximation;
    }
    let stride = 1024u >> (2u * level);
    let at = first + (t & (stride - 1u));
    let values = vec4f(approximation, coarse[at + stride], coarse[at + 2u * stride], coarse[at + 3u * stride]);
    return dot(signs(t / stride), values);
}

fn synthesise_tile(coefficients: Quads, t: u32) -> Quads {
    var quads = coefficients;
    for (var c = 0u; c < CHANNELS; c++) {
        coarse[256u * c + t] = quads[c].x;
    }
    workgroupBarrier();
    for (var c = 0u; c < CHANNELS; c++) {
        let first = 256u * c;
        var value = coarse[first + (t & ((1024u >> (2u * LEVELS)) - 1u))];
        value = refine(refine(refine(refine(value, first, t, 5u), first, t, 4u), first, t, 3u), first, t, 2u);
        quads[c] = butterfly(vec4f(value, quads[c].yzw));
    }
    return rotate_quads(quads, true);
}

fn four_misfits(at: u32) -> vec4f {
    return vec4f(misfits[at], misfits[at + 64u], misfits[at + 128u], misfits[at + 192u]);
}

fn four_block_sums(at: u32) -> vec4f {
    return vec4f(block_sums[at], block_sums[at + 4u], block_sums[at + 8u], block_sums[at + 12u]);
}

// Each invocation sums straight over its coefficient's pixels, two levels at a time, which saves two barriers.
fn analyse_tile(pixels: Quads, t: u32) -> Quads {
    var quads = rotate_quads(pixels, false);
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = butterfly(quads[c]);
        misfits[256u * c + t] = quads[c].x;
    }
    workgroupBarrier();
    for (var c = 0u; c < CHANNELS; c++) {
        if LEVELS >= 2u {
            let deeper = LEVELS >= 3u && t < 64u;
            var sum = 0.0;
            var k = 0u;
            loop {
                let at = select(t & 63u, (t & 15u) + 16u * k, deeper);
                sum += select(1.0, sign_of(t >> 4u, k), deeper) * dot(signs(t >> 6u), four_misfits(256u * c + at));
                continuing {
                    k++;
                    break if !deeper || k == 4u;
                }
            }
            quads[c].x = sum;
        }
        if t < 16u {
            block_sums[16u * c + t] = quads[c].x;
        }
    }
    workgroupBarrier();
    for (var c = 0u; c < CHANNELS; c++) {
        if LEVELS >= 4u && t < 16u {
            let deeper = LEVELS == 5u && t < 4u;
            var sum = 0.0;
            var k = 0u;
            loop {
                let at = select(t & 3u, k, deeper);
                sum += select(1.0, sign_of(t, k), deeper) * dot(signs(t >> 2u), four_block_sums(16u * c + at));
                continuing {
                    k++;
                    break if !deeper || k == 4u;
                }
            }
            quads[c].x = sum;
        }
    }
    return quads;
}
