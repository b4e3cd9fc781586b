// All levels and colours of a basis that fits tiles, on a whole grid. `src/backend/cpu/basis/mod.rs` is the twin.
//
// A workgroup takes one tile of chain `workgroup.z`. The grid's edge may cut a tile, but never a function of the basis,
// so what lies outside does not reach what lies inside.

// The pixels of quad `t`, which are also the places of its coefficients.
fn places_of_quad(t: u32) -> Places {
    if IS_HAAR {
        let digits = (vec4u(t) >> vec4u(6u, 4u, 2u, 0u)) & vec4u(3u);
        let strides = vec4u(2u, 4u, 8u, 16u);
        return Places(dot(digits % 2u, strides) + vec4u(0u, 1u, 0u, 1u), dot(digits / 2u, strides) + vec4u(0u, 0u, 1u, 1u));
    }
    return Places(t % 16u + vec4u(0u, 16u, 0u, 16u), t / 16u * 2u + vec4u(0u, 0u, 1u, 1u));
}

// On a grid, cosines stay in place and wavelets lie band after band.
fn coefficient_indices(places: Places) -> vec4u {
    if !IS_HAAR {
        return places.y * op.width + places.x;
    }
    let below = firstTrailingBit(places.x | places.y | vec4u(1u << (LEVELS - 1u)));
    let orientation = (places.y >> below) % 2u * 2u + (places.x >> below) % 2u;
    let level = below + 1u;
    return (orientation * (vec4u(op.height) >> level) + (places.y >> level)) * (vec4u(op.width) >> level) + (places.x >> level);
}

@compute @workgroup_size(256)
fn synthesise_tiles(@builtin(workgroup_id) workgroup: vec3u, invocation: Invocation) {
    let t = join_tile(invocation, workgroup.z);
    let places = on_grid(places_of_quad(t), workgroup);
    let inside = are_inside(places);
    var quads: Quads;
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = read_inside(grid_start(X, CHANNELS * workgroup.z + c), coefficient_indices(places), inside);
    }
    quads = synthesise_tile(quads, t);
    for (var c = 0u; c < CHANNELS; c++) {
        write_inside(grid_start(PIXELS, CHANNELS * workgroup.z + c), places.y * op.width + places.x, inside, quads[c]);
    }
}

// Into the gradient's plane, from what the `read_tile` of another file makes of plane `op.source`.
@compute @workgroup_size(256)
fn analyse_tiles(@builtin(workgroup_id) workgroup: vec3u, invocation: Invocation) {
    let t = join_tile(invocation, workgroup.z);
    var quads: Quads;
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = read_tile(workgroup, CHANNELS * workgroup.z + c, places_of_quad(t), t);
    }
    quads = analyse_tile(quads, t);
    let places = on_grid(places_of_quad(t), workgroup);
    for (var c = 0u; c < CHANNELS; c++) {
        write_inside(grid_start(GRADIENT, CHANNELS * workgroup.z + c), coefficient_indices(places), are_inside(places), quads[c]);
    }
}
