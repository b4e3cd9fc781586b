// The start and the update under the group prior, cut wherever something must be summed over each group.
// `src/backend/cpu/groups.rs` is the twin.

fn read_part(part: u32, quad: Quad) -> vec4f {
    let at = slot_index(part, quad);
    return vec4f(group_parts[at], group_parts[at + 16u], group_parts[at + 32u], group_parts[at + 48u]);
}

fn write_part(part: u32, quad: Quad, value: vec4f) {
    let at = slot_index(part, quad);
    group_parts[at] = value.x;
    group_parts[at + 16u] = value.y;
    group_parts[at + 32u] = value.z;
    group_parts[at + 48u] = value.w;
}

fn read_groups(plane: u32, quad: Quad) -> vec4f {
    let at = plane * wave.quads * 4u + first_slot(quad.index);
    return vec4f(vec4u(groups[at], groups[at + 16u], groups[at + 32u], groups[at + 48u]));
}

fn load_group_prior(quad: Quad) -> Prior {
    var prior = load_prior(quad);
    prior.members = read_groups(0u, quad);
    prior.leader = read_groups(1u, quad);
    return prior;
}

// Replaces the first `op.height` parts by their sums over each of the `op.width` groups. One invocation a group.
@compute @workgroup_size(64)
fn sum_groups(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let line = index / op.width;
    if line < op.height * wave.chains {
        let slots = wave.quads * 4u;
        let first = 2u * slots + groups[3u * slots + index % op.width];
        let end = 2u * slots + groups[3u * slots + index % op.width + 1u];
        var sum = 0.0;
        for (var member = first; member < end; member++) {
            sum += group_parts[line * slots + groups[member]];
        }
        for (var member = first; member < end; member++) {
            group_parts[line * slots + groups[member]] = sum;
        }
    }
}

@compute @workgroup_size(64)
fn disperse_groups(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let prior = load_prior(quad);
        let x = disperse(prior, quad);
        write_work(X, quad, x);
        write_part(0u, quad, (x / prior.scale) * (x / prior.scale));
    }
}

@compute @workgroup_size(64)
fn lift_groups(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        store_state(quad, lift(load_state(quad), load_group_prior(quad), sqrt(read_part(0u, quad))), 0u);
    }
}

@compute @workgroup_size(64)
fn gather_groups(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let own = parts(load_state(quad), load_group_prior(quad), read_work(GRADIENT, quad), tick_at(present_step(quad.chain)));
        write_part(0u, quad, own.u_squared);
        write_part(1u, quad, own.v_squared);
        write_part(2u, quad, own.pull);
    }
}

@compute @workgroup_size(64)
fn advance_groups(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let step = present_step(quad.chain);
        let summed = Parts(read_part(0u, quad), read_part(1u, quad), read_part(2u, quad));
        let prior = load_group_prior(quad);
        var state = retune(load_state(quad), prior, summed, tick_at(step));
        state = advance(state, prior, read_work(GRADIENT, quad), summed, counter_of(quad, step), tick_at(step));
        store_state(quad, state, step);
        write_part(0u, quad, state.joined);
    }
}

@compute @workgroup_size(64)
fn finish_groups(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let step = present_step(quad.chain);
        var state = load_state(quad);
        state.joined = read_part(0u, quad);
        state = finish(state, load_group_prior(quad), read_work(GRADIENT, quad), counter_of(quad, step), tick_at(step));
        store_state(quad, state, step);
        end_step(quad, state, step);
    }
}
