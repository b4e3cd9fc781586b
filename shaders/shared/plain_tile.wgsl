// A tile of plane `op.source` as it is, in place of `forward/blurred_tile.wgsl`. `src/backend/cpu/evaluator.rs` is the twin.

fn read_tile(workgroup: vec3u, layer: u32, in_tile: Places, t: u32) -> vec4f {
    let places = on_grid(in_tile, workgroup);
    return read_inside(grid_start(op.source, layer), places.y * op.width + places.x, are_inside(places));
}
