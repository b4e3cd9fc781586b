// What the transforms of a tile share. Each of them supplies `synthesise_tile` and `analyse_tile`, for a workgroup of 256
// invocations that hold one quad of each channel. `src/backend/cpu/basis/mod.rs` is the twin.

alias Quads = array<vec4f, CHANNELS>;

fn butterfly(v: vec4f) -> vec4f {
    let sum = v.xz + v.yw;
    let difference = v.xz - v.yw;
    return 0.5 * vec4f(sum.x + sum.y, difference.x + difference.y, sum.x - sum.y, difference.x - difference.y);
}

fn rotate_quads(quads: Quads, to_rgb: bool) -> Quads {
    if CHANNELS == 1u {
        return quads;
    }
    var matrix = TO_RGB;
    if !to_rgb {
        matrix = transpose(TO_RGB);
    }
    let rotated = mat3x4f(quads[0], quads[1u % CHANNELS], quads[2u % CHANNELS]) * transpose(matrix);
    var out: Quads;
    out[0] = rotated[0];
    out[1u % CHANNELS] = rotated[1];
    out[2u % CHANNELS] = rotated[2];
    return out;
}
