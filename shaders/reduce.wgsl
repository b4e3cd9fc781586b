// The statistics: records draws, counts them into the histograms, and sums the chains of each team.
// `src/backend/cpu/record.rs` is the twin.

// Records the pixels in plane `op.source` as the draw of the present step, and leaves them in their own plane for the
// host to read. One invocation a quad.
@compute @workgroup_size(64)
fn record(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let draw = draws_before(present_step(quad.chain));
        let pixels = read_work(op.source, quad);
        store_recorder(quad, record_draw(load_recorder(quad), quad, pixels, draw));
        if op.source != PIXELS {
            write_work(PIXELS, quad, pixels);
        }
    }
}

// [bin][pixel], with each row rotated by its bin so that neither rows nor columns collide in a bank.
var<workgroup> counts: array<u32, 4096>;

fn count_index(bin: u32, pixel: u32) -> u32 {
    return 64u * bin + ((pixel + bin) & 63u);
}

// The pixel's place in the bound part of the histograms, which holds `op.width` pixels from `op.source` on.
fn histogram_of(team: Team, chunk: u32, pixel: u32) -> u32 {
    return indices[team.run * wave.quads + 16u * chunk + (pixel & 15u)][pixel >> 4u] - op.source;
}

// Empties the log. A workgroup takes 64 pixels of one team: first one invocation a pixel counts them, then one
// invocation a bin adds the counts, so that each histogram is touched once and in one piece.
@compute @workgroup_size(64)
fn count_bins(@builtin(workgroup_id) workgroup: vec3u, @builtin(num_workgroups) workgroups: vec3u, @builtin(local_invocation_index) t: u32) {
    let chunks = wave.quads / 16u;
    let index = workgroup.y * workgroups.x + workgroup.x;
    let is_needed = index < wave.teams * chunks;
    let team = teams[min(index / chunks, wave.teams - 1u)];
    let chunk = index % chunks;
    if is_needed && histogram_of(team, chunk, t) < op.width {
        for (var bin = 0u; bin < 64u; bin++) {
            counts[count_index(bin, t)] = 0u;
        }
        for (var chain = team.first; chain < team.first + team.len; chain++) {
            var draw = wave.log_first;
            for (var k = 0u; k < wave.log_len; k++) {
                let word = bin_log[quad_index(chain, wave.log_capacity, draw, 16u * chunk + (t & 15u))];
                counts[count_index((word >> (8u * (t >> 4u))) & 63u, t)] += team.weight;
                draw = select(draw + 1u, 0u, draw + 1u == wave.log_capacity);
            }
        }
    }
    workgroupBarrier();
    for (var pixel = 0u; pixel < 64u; pixel++) {
        let histogram = histogram_of(team, chunk, pixel);
        if is_needed && histogram < op.width {
            let count = counts[count_index(t, pixel)];
            if count > 0u {
                atomicAdd(&histograms[64u * histogram + t], count);
            }
        }
    }
}

fn write_total(team: u32, plane: u32, quad: u32, value: vec4f) {
    let at = (4u * team + plane) * wave.quads * 4u + first_slot(quad);
    totals[at] = value.x;
    totals[at + 16u] = value.y;
    totals[at + 32u] = value.z;
    totals[at + 48u] = value.w;
}

// There are no float atomics, and a fixed order gives the same bits every time. One invocation a quad of a team.
@compute @workgroup_size(64)
fn sum_teams(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let team = index / wave.quads;
    if team < wave.teams {
        let draws = wave.schedule.draws;
        let halves = vec2f(max(vec2u(draws / 2u, draws - draws / 2u), vec2u(1u)));
        var total = mat4x4f();
        for (var member = 0u; member < teams[team].len; member++) {
            let quad = Quad(teams[team].first + member, index % wave.quads);
            let first = sums[sum_index(2u, quad)];
            let second = sums[sum_index(3u, quad)];
            let by_half = first * first / halves.x + second * second / halves.y;
            total += mat4x4f(first + second, sums[sum_index(4u, quad)], by_half, sums[sum_index(5u, quad)]);
        }
        for (var plane = 0u; plane < 4u; plane++) {
            write_total(team, plane, index % wave.quads, total[plane]);
        }
    }
}
