// Finds the members of each group, one workgroup a group. `src/backend/cpu/denoiser/matching.rs` is the twin.

const FAR = 1e30f;
// The candidates of one invocation.
const SHARE = MOST_CANDIDATES / 64u;

var<workgroup> least: array<f32, 64>;
// The candidates within a bound, in any order.
var<workgroup> near_count: atomic<u32>;
var<workgroup> near_distances: array<f32, MOST_CANDIDATES>;
var<workgroup> near_numbers: array<u32, MOST_CANDIDATES>;
// By rank: the members, and then the best that is left out.
var<workgroup> ranked_distances: array<f32, MEMBERS + 1u>;
var<workgroup> ranked_numbers: array<u32, MEMBERS + 1u>;

fn distance_to(corner: vec3u, number: u32) -> f32 {
    let way = vec3i(place_in(number, candidates())) - vec3i(lattice.reach.xyz);
    let other = vec3i(corner) + way;
    if number >= size_of(candidates()) || any(other < vec3i()) || any(vec3u(other) + lattice.extent.xyz > lattice.sides.xyz) {
        return FAR;
    }
    var sum = 0.0;
    for (var row = 0u; row < op.height * lattice.extent.x * lattice.extent.y; row++) {
        let place = place_in(row, vec3u(op.height, lattice.extent.xy));
        let start = place.x * op.width + pixel_at(vec3u(place.yz, 0u));
        let here = start + pixel_at(corner);
        let there = start + pixel_at(vec3u(other));
        for (var x = 0u; x < lattice.extent.z; x++) {
            let difference = pilot[there + x] - pilot[here + x];
            sum += difference * difference;
        }
    }
    return sum + NEARNESS * f32(op.height) * noise_of_patch(corner, 0u) * length(vec3f(way));
}

@compute @workgroup_size(64)
fn match_patches(@builtin(workgroup_id) workgroup: vec3u, @builtin(num_workgroups) workgroups: vec3u, @builtin(local_invocation_index) t: u32) {
    // A workgroup beyond the last repeats that one, so that it meets every barrier.
    let number = op.source + workgroup.y * workgroups.x + workgroup.x;
    let corner = corner_of(min(number, op.destination - 1u));
    var distances: array<f32, SHARE>;
    var own_least = FAR;
    for (var k = 0u; k < SHARE; k++) {
        distances[k] = distance_to(corner, 64u * k + t);
        own_least = min(own_least, distances[k]);
    }
    least[t] = own_least;
    if t <= MEMBERS {
        // A place that no candidate takes has the patch itself, with no weight.
        ranked_distances[t] = FAR;
        ranked_numbers[t] = size_of(candidates()) / 2u;
    }
    if t == 0u {
        atomicStore(&near_count, 0u);
    }
    workgroupBarrier();

    // Each of the first MEMBERS + 1 sets of invocations has a candidate within the bound.
    var bound = 0.0;
    for (var k = 0u; k <= MEMBERS; k++) {
        bound = max(bound, min(min(least[k], least[k + 21u]), least[k + 42u]));
    }
    for (var k = 0u; k < SHARE; k++) {
        if distances[k] <= bound && distances[k] < FAR {
            let at = atomicAdd(&near_count, 1u);
            near_distances[at] = distances[k];
            near_numbers[at] = 64u * k + t;
        }
    }
    workgroupBarrier();

    let count = atomicLoad(&near_count);
    for (var own = t; own < count; own += 64u) {
        let own_distance = near_distances[own];
        let own_number = near_numbers[own];
        var rank = 0u;
        for (var other = 0u; other < count && rank <= MEMBERS; other++) {
            let theirs = near_distances[other];
            rank += u32(theirs < own_distance || (theirs == own_distance && near_numbers[other] < own_number));
        }
        if rank <= MEMBERS {
            ranked_distances[rank] = own_distance;
            ranked_numbers[rank] = own_number;
        }
    }
    workgroupBarrier();

    if t < MEMBERS && number < op.destination {
        let cut = ranked_distances[MEMBERS];
        members[2u * MEMBERS * number + t] = f32(ranked_numbers[t]);
        members[2u * MEMBERS * number + MEMBERS + t] = sqrt(clamp((cut - ranked_distances[t]) / (RAMP * cut), 0.0, 1.0));
    }
}
