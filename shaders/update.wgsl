// Starts and updates chains whose gradient another kernel, or the host, has put in `work`. One invocation a quad.
// `src/backend/cpu/stepper.rs` is the twin.

fn report(quad: Quad, diverged: bool) {
    if diverged {
        atomicOr(&chains[quad.chain].faults, DIVERGED);
    }
}

fn end_step(quad: Quad, state: State, step: u32) {
    report(quad, has_diverged(state));
    if quad.index == 0u {
        chains[quad.chain].steps[1u - op.parity] = step + 1u;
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

// It is bound by memory, so it reads the running size only in a step that tunes, and works out the kept momentum.
@compute @workgroup_size(64)
fn update(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        let tick = tick_at(present_step(quad.chain));
        var prior = load_prior(quad);
        if NOTHING_PINNED {
            prior.pinned = vec4f();
        }
        var state = retune_in_memory(load_state(quad), quad, tick);
        state.keep = kept(state.h, prior, tick);
        state = step_alone(state, prior, read_work(GRADIENT, quad), counter_of(quad, tick.step), tick);
        store_motion(quad, state);
        end_step(quad, state, tick.step);
    }
}
