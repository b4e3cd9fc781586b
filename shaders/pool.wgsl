// The statistics of a region. `src/stats/sums.rs` is the twin of the pooling, and `src/stats/histogram.rs` of the rest.
//
// A dispatch has one part of the region bound: `op.width` values from `op.source` on.

// [plane][value], as the bits of floats but for the two counts.
@group(0) @binding(24) var<storage, read_write> ledger: array<u32>;
// [plane][slot], of a patch that has teams still to come.
@group(0) @binding(25) var<storage, read_write> carried: array<f32>;
// The buffer `views`, to write to.
@group(0) @binding(26) var<storage, read_write> frames: array<vec4f>;

// The planes of `ledger`. `src/stats/pending.rs` reads those from POOLED on.
const CENTRE = 0u;
const INVERSE_SPAN = 1u;
const NEW_TOTAL = 2u;
const COUNT_BEFORE = 3u;
const COUNT_ADDED = 4u;
const POOLED = 5u;

fn entry(plane: u32, value: u32) -> f32 {
    return bitcast<f32>(ledger[plane * op.width + value]);
}

fn add_to_entry(plane: u32, value: u32, term: f32) {
    ledger[plane * op.width + value] = bitcast<u32>(entry(plane, value) + term);
}

// Gives each pixel the range of its value. The first part zeroes all others. One invocation a quad of a team.
@compute @workgroup_size(64)
fn frame_patches(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.teams && (teams[quad.chain].place & LEADS) != 0u {
        let run = teams[quad.chain].run;
        let values = indices[run * wave.quads + quad.index] - op.source;
        let own = min(values, vec4u(op.width - 1u));
        for (var plane = CENTRE; plane <= INVERSE_SPAN; plane++) {
            let at = run * view_quads() + plane * wave.quads + quad.index;
            let found = vec4f(entry(plane, own.x), entry(plane, own.y), entry(plane, own.z), entry(plane, own.w));
            frames[at] = select(select(frames[at], vec4f(), op.source == 0u), found, values < vec4u(op.width));
        }
    }
}

// The teams so far of one pixel of a patch. All is about the mean of the first, which keeps the differences precise.
struct Pooling {
    pivot: f32,
    // The sum, the squares, and `Σ sum² / draws` over the groups and over the batches.
    sums: vec4f,
    of_family: f32,
    teams: f32,
}

fn add_team(before: Pooling, number: u32, slot: u32) -> Pooling {
    var pooling = before;
    let team = teams[number];
    let slots = 4u * wave.quads;
    let at = 4u * number * slots + slot;
    let draws = f32(team.len) * f32(wave.schedule.draws);
    if (team.place & OPENS_PATCH) != 0u {
        pooling = Pooling(totals[at] / draws, vec4f(), 0.0, 0.0);
    }
    let sum = totals[at] - draws * pooling.pivot;
    let squares = vec3f(totals[at + slots], totals[at + 2u * slots], totals[at + 3u * slots]);
    var terms = vec4f(sum, squares - pooling.pivot * (totals[at] + sum));
    pooling.of_family += sum;
    if team.families > 0u {
        terms.z = 0.0;
        terms.w = select(terms.w, sum * sum / draws, team.families < team.patch_chains);
    }
    if team.ended_chains > 0u {
        terms.z = pooling.of_family * pooling.of_family / (f32(team.ended_chains) * f32(wave.schedule.draws));
        pooling.of_family = 0.0;
    }
    return Pooling(pooling.pivot, pooling.sums + terms, pooling.of_family, pooling.teams + 1.0);
}

fn close_patch(pooling: Pooling, team: Team, value: u32) {
    let members = f32(team.patch_chains);
    let draws = members * f32(wave.schedule.draws);
    let is_nested = team.families > 0u;
    let sets = select(2.0 * members, f32(team.families), is_nested);
    let batches = select(members * f32(op.extra.x), pooling.teams, is_nested && team.families < team.patch_chains);
    let mean = pooling.sums.x / draws;
    let asymptotic = max(pooling.sums.wz - pooling.sums.x * mean, vec2f()) / max(vec2f(batches, sets) - 1.0, vec2f(1.0));
    let within = max(pooling.sums.y - pooling.sums.z, 0.0);
    add_to_entry(POOLED, value, 1.0);
    add_to_entry(POOLED + 1u, value, f32(draws < 2.0 * sets));
    add_to_entry(POOLED + 2u, value, pooling.pivot + mean);
    add_to_entry(POOLED + 3u, value, pooling.sums.y / draws + pooling.pivot * (pooling.pivot + 2.0 * mean));
    add_to_entry(POOLED + 4u, value, within / max(draws - sets, 1.0));
    add_to_entry(POOLED + 5u, value, (within + asymptotic.y * sets) / draws);
    for (var kind = 0u; kind < 2u; kind++) {
        add_to_entry(POOLED + 6u + kind, value, asymptotic[kind] / draws);
        add_to_entry(POOLED + 8u + kind, value, asymptotic[kind] * bitcast<f32>(op.extra.y));
    }
}

// Pools `op.height` teams from `op.destination` on, whose patches share no value. A chain has `op.extra.x` batches, and
// a draw is worth `op.extra.y` steps. One invocation a slot of a team, of which that of the first does the whole patch.
@compute @workgroup_size(64)
fn pool_teams(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let slots = 4u * wave.quads;
    let index = linear_index(id, workgroups);
    let slot = index % slots;
    let leader = op.destination + min(index / slots, op.height - 1u);
    let run = teams[leader].run;
    let value = indices[run * wave.quads + slot / 64u * 16u + slot % 16u][slot % 64u / 16u] - op.source;
    if index / slots >= op.height || (teams[leader].place & LEADS) == 0u || value >= op.width {
        return;
    }
    var pooling: Pooling;
    if (teams[leader].place & OPENS_PATCH) == 0u {
        let kept = vec4f(carried[slots + slot], carried[2u * slots + slot], carried[3u * slots + slot], carried[4u * slots + slot]);
        pooling = Pooling(carried[slot], kept, carried[5u * slots + slot], carried[6u * slots + slot]);
    }
    var last = leader;
    for (var number = leader; number < op.destination + op.height && teams[number].run == run; number++) {
        pooling = add_team(pooling, number, slot);
        last = number;
    }
    if (teams[last].place & CLOSES_PATCH) != 0u {
        close_patch(pooling, teams[last], value);
        return;
    }
    carried[slot] = pooling.pivot;
    for (var plane = 0u; plane < 4u; plane++) {
        carried[(1u + plane) * slots + slot] = pooling.sums[plane];
    }
    carried[5u * slots + slot] = pooling.of_family;
    carried[6u * slots + slot] = pooling.teams;
}

// The other kernels have one invocation a value.

fn count_in(value: u32, bin: u32) -> u32 {
    return atomicLoad(&histograms[64u * value + bin]);
}

// It may pass 2^32, so the upper and the lower halves of the counts are summed apart.
fn total_count(value: u32) -> f32 {
    var halves = vec2u();
    for (var bin = 0u; bin < 64u; bin++) {
        halves += vec2u(count_in(value, bin) >> 16u, count_in(value, bin) & 0xffffu);
    }
    return 65536.0 * f32(halves.x) + f32(halves.y);
}

// What the histogram has gained since the last time, which wraps as its bins do.
@compute @workgroup_size(64)
fn audit_bins(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let value = linear_index(id, workgroups);
    if value < op.width {
        var count = 0u;
        for (var bin = 0u; bin < 64u; bin++) {
            count += count_in(value, bin);
        }
        ledger[COUNT_ADDED * op.width + value] = count - ledger[COUNT_BEFORE * op.width + value];
        ledger[COUNT_BEFORE * op.width + value] = count;
    }
}

@compute @workgroup_size(64)
fn rescale_bins(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let value = linear_index(id, workgroups);
    if value < op.width && entry(NEW_TOTAL, value) >= 0.0 {
        let factor = entry(NEW_TOTAL, value) / max(total_count(value), 1.0);
        for (var bin = 0u; bin < 64u; bin++) {
            atomicStore(&histograms[64u * value + bin], u32(f32(count_in(value, bin)) * factor + 0.5));
        }
    }
}

fn edge(bin: u32) -> f32 {
    let outward = i32(bin) - 32;
    return (bitcast<f32>(0x3f800000u + (u32(abs(outward)) << 20u)) - 1.0) * f32(sign(outward));
}

fn density(value: u32, bin: u32) -> f32 {
    return f32(count_in(value, bin)) / (edge(bin + 1u) - edge(bin));
}

// Writes the quantile of probability `op.extra.x` to plane `op.destination`.
@compute @workgroup_size(64)
fn take_quantile(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let value = linear_index(id, workgroups);
    if value < op.width {
        let total = total_count(value);
        var rest = bitcast<f32>(op.extra.x) * total;
        var bin = 0u;
        // With few draws the quantile is often just at the top of a bin, and rounding must not carry it over a gap.
        for (; bin < 63u && (count_in(value, bin) == 0u || rest > f32(count_in(value, bin)) + 1e-6 * total); bin++) {
            rest -= f32(count_in(value, bin));
        }
        let width = edge(bin + 1u) - edge(bin);
        var tilt = 0.0;
        if bin > 0u && bin < 63u {
            let apart = 0.5 * (edge(bin + 2u) + edge(bin + 1u) - edge(bin) - edge(bin - 1u));
            tilt = clamp((density(value, bin + 1u) - density(value, bin - 1u)) / apart * width / density(value, bin), -2.0, 2.0);
        }
        let share = min(rest / f32(max(count_in(value, bin), 1u)), 1.0);
        let at_foot = 1.0 - tilt / 2.0;
        let within = 2.0 * share / max(at_foot + sqrt(max(at_foot * at_foot + 2.0 * tilt * share, 0.0)), 1e-12);
        ledger[op.destination * op.width + value] = bitcast<u32>(edge(bin) + within * width);
    }
}
