// What the kernels of the denoiser share. `src/model/matching.rs` is the twin, and has the formulas.
//
// Images are batches of `op.height` channels, `op.width` floats apart. A dispatch takes the groups from `op.source` up to
// `op.destination`. The noise has `op.extra.x` times the `variances`.

// Each is deep, down and across, and then 0.
struct Lattice {
    sides: vec4u,
    extent: vec4u,
    stride: vec4u,
    offset: vec4u,
    reach: vec4u,
    counts: vec4u,
}

@group(0) @binding(19) var<uniform> lattice: Lattice;
@group(0) @binding(30) var<storage, read> pilot: array<f32>;
@group(0) @binding(31) var<storage, read> variances: array<f32>;
@group(0) @binding(32) var<storage, read_write> members: array<f32>;

fn place_in(index: u32, sides: vec3u) -> vec3u {
    return vec3u(index / sides.z / sides.y, index / sides.z % sides.y, index % sides.z);
}

fn pixel_at(place: vec3u) -> u32 {
    return (place.x * lattice.sides.y + place.y) * lattice.sides.z + place.z;
}

fn size_of(sides: vec3u) -> u32 {
    return sides.x * sides.y * sides.z;
}

fn candidates() -> vec3u {
    return 2u * lattice.reach.xyz + 1u;
}

fn corner_of(group: u32) -> vec3u {
    let point = place_in(group, lattice.counts.xyz) * lattice.stride.xyz;
    return min(max(point, lattice.offset.xyz) - lattice.offset.xyz, lattice.sides.xyz - lattice.extent.xyz);
}

// The variance of the noise of a patch, summed over its pixels.
fn noise_of_patch(corner: vec3u, channel: u32) -> f32 {
    let middle = pixel_at(corner + lattice.extent.xyz / 2u);
    return bitcast<f32>(op.extra.x) * variances[channel * op.width + middle] * f32(size_of(lattice.extent.xyz));
}
