// What the transforms of a tile share. Each of them supplies `synthesise_tile` and `analyse_tile`, for a workgroup of 256
// invocations that hold one quad of each channel. `src/backend/cpu/basis/mod.rs` is the twin.
//
// A kernel takes an `Invocation`, and `join_tile` tells it which quad `t` it holds. All invocations call the transforms
// together. Two calls of the same transform need a barrier or a call of the other between them.

alias Quads = array<vec4f, CHANNELS>;

// The other channels of a colour tile, as indices that are also valid in a grey one.
const SECOND = 1u % CHANNELS;
const THIRD = 2u % CHANNELS;

fn butterfly(v: vec4f) -> vec4f {
    let sum = v.xz + v.yw;
    let difference = v.xz - v.yw;
    return 0.5 * vec4f(sum.x + sum.y, difference.x + difference.y, sum.x - sum.y, difference.x - difference.y);
}

// Entry `k` of row `digit` of the butterfly.
fn sign_of(digit: u32, k: u32) -> f32 {
    let both = digit & k;
    return select(0.5, -0.5, both == 1u || both == 2u);
}

fn rotate_quads(quads: Quads, to_rgb: bool) -> Quads {
    if CHANNELS == 1u {
        return quads;
    }
    var matrix = TO_RGB;
    if !to_rgb {
        matrix = transpose(TO_RGB);
    }
    let rotated = mat3x4f(quads[0], quads[SECOND], quads[THIRD]) * transpose(matrix);
    var out: Quads;
    out[0] = rotated[0];
    out[SECOND] = rotated[1];
    out[THIRD] = rotated[2];
    return out;
}
