// Starts and updates chains whose gradient another kernel, or the host, has put in `work`. One invocation a quad.
// `src/backend/cpu/stepper.rs` is the twin.

fn report(quad: Quad, diverged: bool) {
    if diverged {
        atomicOr(&chains[quad.chain].faults, DIVERGED);
    }
}

@compute @workgroup_size(64)
fn start(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let prior = load_prior(quad);
        var state: State;
        state.x = disperse(prior, quad);
        store_state(quad, lift(state, prior, abs(state.x) / prior.scale), 0u);
    }
}

@compute @workgroup_size(64)
fn update(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let step = chains[quad.chain].step;
        let prior = load_prior(quad);
        let tick = tick_at(step);
        var state = load_state(quad);
        state = retune(state, prior, parts(state, prior, vec4f(), tick), tick);
        state = step_alone(state, prior, read_work(GRADIENT, quad), counter_of(quad, step), tick);
        store_state(quad, state, step);
        report(quad, has_diverged(state));
    }
}

// Ends a step. It is a dispatch of its own because every workgroup of the others must see the same step.
@compute @workgroup_size(64)
fn count_step(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let chain = linear_index(id, workgroups);
    if chain < wave.chains {
        chains[chain].step += 1u;
    }
}
