// A step that is accepted or rejected, cut where it needs the gradient, the test or a sum over the groups.
// `src/backend/cpu/metropolis/mod.rs` is the twin.
//
// A sampler supplies `leave`, `land` and `arrive`. Plane `op.source` of `work` holds the pixels. One invocation a quad.

struct End {
    g: vec4f,
    u: vec4f,
    pull: vec4f,
    factor: f32,
}

struct Departure {
    proposal: State,
    // What a rejection returns to.
    held: State,
    energy: vec4f,
}

struct Arrival {
    state: State,
    energy: vec4f,
}

fn prior_of(quad: Quad) -> Prior {
    if IS_GROUPED {
        return load_group_prior(quad);
    }
    return load_prior(quad);
}

fn summed_parts(quad: Quad, state: State, prior: Prior, tick: Tick) -> Parts {
    if IS_GROUPED {
        return Parts(read_part(0u, quad), read_part(1u, quad), read_part(2u, quad));
    }
    return parts(state, prior, read_work(GRADIENT, quad), tick);
}

// The densities of a step and of its reverse must see the same `u`, so a step of Newton's mends a rough `sqrt`.
fn refined_root(square: vec4f) -> vec4f {
    let rough = sqrt(square);
    return 0.5 * (rough + square / max(rough, vec4f(1e-30)));
}

fn end_at(quad: Quad, summed: Parts, prior: Prior, tick: Tick) -> End {
    return End(standardise(read_work(GRADIENT, quad), prior, tick), refined_root(summed.u_squared), summed.pull, exp(chains[quad.chain].adjustment[0]));
}

// Without a wall its weight is 0.
fn energy_of_wall(quad: Quad, tick: Tick) -> vec4f {
    let depth = min(read_work(op.source, quad) - wave.bounds.z, vec4f());
    return 0.5 * wave.beta * tick.tempering * wave.bounds.w * depth * depth;
}

fn hold(quad: Quad, state: State) {
    for (var field = 0u; field < 3u; field++) {
        trial[trial_index(field, quad)] = state.q[field];
        trial[trial_index(3u + field, quad)] = state.p[field];
    }
    trial[trial_index(HELD_X, quad)] = state.x;
    trial[trial_index(HELD_GRADIENT, quad)] = read_work(GRADIENT, quad);
    trial[trial_index(HELD_PIXELS, quad)] = read_work(op.source, quad);
}

fn load_held(quad: Quad) -> State {
    var state: State;
    state.q = array(trial[trial_index(0u, quad)], trial[trial_index(1u, quad)], trial[trial_index(2u, quad)]);
    state.p = array(trial[trial_index(3u, quad)], trial[trial_index(4u, quad)], trial[trial_index(5u, quad)]);
    state.x = trial[trial_index(HELD_X, quad)];
    return state;
}

@compute @workgroup_size(64)
fn propose(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let tick = tick_at(present_step(quad.chain));
        let prior = prior_of(quad);
        let before = load_state(quad);
        let summed = summed_parts(quad, before, prior, tick);
        let counter = counter_of(quad, tick.step);
        let noise = mat3x4f(normals(counter, 0u), normals(counter, 1u), normals(counter, 2u));
        let departure = leave(retune(before, prior, summed, tick), prior, end_at(quad, summed, prior, tick), noise);
        hold(quad, departure.held);
        trial[trial_index(ENERGY, quad)] = select(vec4f(), departure.energy, prior.stiffness > vec4f()) + energy_of_wall(quad, tick);
        var proposal = departure.proposal;
        if IS_GROUPED {
            write_part(0u, quad, proposal.joined);
        } else {
            proposal = land(proposal, prior, refined_root(proposal.joined));
        }
        store_state(quad, proposal, tick.step);
    }
}

@compute @workgroup_size(64)
fn land_groups(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        store_motion(quad, land(load_state(quad), load_prior(quad), refined_root(read_part(0u, quad))));
    }
}

@compute @workgroup_size(64)
fn weigh_proposal(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let tick = tick_at(present_step(quad.chain));
        let prior = prior_of(quad);
        let state = load_state(quad);
        let arrival = arrive(state, load_held(quad), prior, end_at(quad, summed_parts(quad, state, prior, tick), prior, tick));
        trial[trial_index(ENERGY, quad)] -= select(vec4f(), arrival.energy, prior.stiffness > vec4f()) + energy_of_wall(quad, tick);
        store_motion(quad, arrival.state);
    }
}

// Undoes a proposal that has failed, and ends the step.
@compute @workgroup_size(64)
fn conclude(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        if chains[quad.chain].has_passed == 0u {
            store_motion(quad, load_held(quad));
            write_work(GRADIENT, quad, trial[trial_index(HELD_GRADIENT, quad)]);
            write_work(op.source, quad, trial[trial_index(HELD_PIXELS, quad)]);
        }
        end_step(quad, load_state(quad), present_step(quad.chain));
    }
}
