// The ridge regression of each group, and the mean of its estimates. `src/backend/cpu/denoiser/shrinking.rs` is the twin.
//
// An invocation takes one member of one group in one channel, and holds its row of the symmetric matrix.

@group(0) @binding(33) var<storage, read_write> values: array<f32>;
// For each value: the sum of its weights, and that of its changes in two words. Integers add up alike in any order.
@group(0) @binding(34) var<storage, read_write> votes: array<atomic<i32>>;

// The units of those three, the last two in deviations of the noise where the variances are 1.
const OF_A_WEIGHT = 262144.0;
const COARSE = 256.0;
const FINE = 65536.0;
// An invocation shares this many times four floats between two barriers.
const STAGED = 4u;

var<workgroup> staged: array<array<vec4f, 64>, STAGED>;
var<private> row: array<f32, MEMBERS>;

struct Member {
    // In its workgroup: itself, and the first of its group.
    t: u32,
    first: u32,
    // The index of its corner, and of that of the group's own patch.
    start: u32,
    origin: u32,
    root: f32,
}

fn within_patch(pixel: u32) -> u32 {
    return pixel_at(place_in(min(pixel, size_of(lattice.extent.xyz) - 1u), lattice.extent.xyz));
}

// Shares the pixels from `first` on. The combinations are affine, so the group's own patch is taken off, which spares digits.
fn stage(member: Member, first: u32, is_pilot: bool) {
    workgroupBarrier();
    for (var k = 0u; k < STAGED; k++) {
        var four = vec4f();
        for (var lane = 0u; lane < 4u; lane++) {
            let pixel = first + 4u * k + lane;
            let at = within_patch(pixel) + vec2u(member.start, member.origin);
            var difference: f32;
            if is_pilot {
                difference = pilot[at.x] - pilot[at.y];
            } else {
                difference = values[at.x] - values[at.y];
            }
            four[lane] = select(0.0, member.root * difference, pixel < size_of(lattice.extent.xyz));
        }
        staged[k][member.t] = four;
    }
    workgroupBarrier();
}

// Afterwards `shared_by` gives that of each member.
fn share(member: Member, value: f32) {
    workgroupBarrier();
    staged[0][member.t] = vec4f(value, member.root, 0.0, 0.0);
    workgroupBarrier();
}

// With that member's root.
fn shared_by(member: Member, other: u32) -> vec2f {
    return staged[0][member.first + other].xy;
}

// Turns the matrix into minus its inverse, by the sweep operator. The row rotates, so that the pivot's column comes first.
fn sweep(member: Member) {
    for (var k = 0u; k < MEMBERS; k++) {
        share(member, row[0]);
        let is_pivot = member.t - member.first == k;
        let factor = select(row[0], -1.0, is_pivot) / shared_by(member, k).x;
        for (var c = 1u; c < MEMBERS; c++) {
            row[c - 1u] = select(row[c], 0.0, is_pivot) - factor * shared_by(member, (k + c) % MEMBERS).x;
        }
        row[MEMBERS - 1u] = factor;
    }
}

// Turns the row of `diag(r) XᵀX diag(r)` into that of `P`, and returns the weight of the estimate over its root.
fn regress(member: Member, noise: f32) -> f32 {
    let own = member.t - member.first;
    var diagonal = 0.0;
    for (var c = 0u; c < MEMBERS; c++) {
        diagonal += select(0.0, row[c], c == own);
    }
    share(member, diagonal);
    var ridge = noise;
    for (var c = 0u; c < MEMBERS; c++) {
        ridge += LEAST_RIDGE * shared_by(member, c).x;
    }
    for (var c = 0u; c < MEMBERS; c++) {
        row[c] = row[c] / ridge + f32(c == own);
    }
    sweep(member);
    var pulled = 0.0;
    for (var c = 0u; c < MEMBERS; c++) {
        pulled -= row[c] * shared_by(member, c).y;
    }
    share(member, pulled);
    var total = 0.0;
    for (var c = 0u; c < MEMBERS; c++) {
        total += shared_by(member, c).x * shared_by(member, c).y;
    }
    var passed = 0.0;
    for (var c = 0u; c < MEMBERS; c++) {
        row[c] = -row[c] - pulled * shared_by(member, c).x / total;
        passed += (f32(c == own) - row[c]) * (f32(c == own) - row[c]);
    }
    return member.root / (1.0 + passed / LEAST_NOISE_SHARE);
}

fn vote(at: u32, weight: f32, change: f32) {
    let coarse = clamp(change * COARSE * inverseSqrt(bitcast<f32>(op.extra.x)), -1e9, 1e9);
    atomicAdd(&votes[3u * at], i32(round(weight * OF_A_WEIGHT)));
    atomicAdd(&votes[3u * at + 1u], i32(round(coarse)));
    atomicAdd(&votes[3u * at + 2u], i32(round((coarse - round(coarse)) * FINE)));
}

// For channel `op.extra.y`.
@compute @workgroup_size(64)
fn shrink_patches(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u, @builtin(local_invocation_index) t: u32) {
    // Invocations beyond the last group repeat that one, so that they meet every barrier.
    let number = op.source + linear_index(id, workgroups) / MEMBERS;
    let group = min(number, op.destination - 1u);
    let corner = corner_of(group);
    let entry = 2u * MEMBERS * group + t % MEMBERS;
    let place = corner + place_in(u32(members[entry]), candidates()) - lattice.reach.xyz;
    let channel = op.extra.y * op.width;
    let member = Member(t, t - t % MEMBERS, channel + pixel_at(place), channel + pixel_at(corner), members[entry + MEMBERS]);
    let pixels = size_of(lattice.extent.xyz);

    for (var first = 0u; first < pixels; first += 4u * STAGED) {
        stage(member, first, true);
        for (var k = 0u; k < STAGED; k++) {
            let own = staged[k][t];
            for (var c = 0u; c < MEMBERS; c++) {
                row[c] += dot(own, staged[k][member.first + c]);
            }
        }
    }
    let over_root = regress(member, noise_of_patch(corner, op.extra.y));
    for (var first = 0u; first < pixels; first += 4u * STAGED) {
        stage(member, first, false);
        for (var k = 0u; k < STAGED; k++) {
            var sums = vec4f();
            for (var c = 0u; c < MEMBERS; c++) {
                sums += row[c] * staged[k][member.first + c];
            }
            for (var lane = 0u; lane < 4u; lane++) {
                let pixel = first + 4u * k + lane;
                if pixel < pixels && number == group {
                    vote(member.start + within_patch(pixel), over_root * member.root, -over_root * sums[lane]);
                }
            }
        }
    }
}

// Changes each value by the mean of its votes, and clears them. One invocation a value.
@compute @workgroup_size(64)
fn count_votes(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    if at < op.height * op.width {
        let weight = f32(max(atomicExchange(&votes[3u * at], 0), 1)) / OF_A_WEIGHT;
        let coarse = f32(atomicExchange(&votes[3u * at + 1u], 0)) + f32(atomicExchange(&votes[3u * at + 2u], 0)) / FINE;
        values[at] += coarse / COARSE * sqrt(bitcast<f32>(op.extra.x)) / weight;
    }
}
