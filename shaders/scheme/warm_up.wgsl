// The state of a quad, and the parts of a step that all schemes share.
// `src/backend/cpu/scheme/warm_up.rs` is the twin.
//
// A scheme supplies `lift`, `parts`, `kept`, `tune`, `advance` and `finish`. Under the group prior, what `parts` and
// `advance` return is summed over each group before the next of them sees it.

struct Prior {
    scale: vec4f,
    stiffness: vec4f,
    pinned: vec4f,
    curvature: vec4f,
    members: vec4f,
    leader: vec4f,
}

struct State {
    x: vec4f,
    q: array<vec4f, 3>,
    p: array<vec4f, 3>,
    h: vec4f,
    keep: vec4f,
    size: vec4f,
    // Not stored: what `advance` hands to `finish`, and how often the guard acted.
    joined: vec4f,
    guarded: u32,
}

struct Parts {
    u_squared: vec4f,
    v_squared: vec4f,
    // The force of the data on `u`.
    pull: vec4f,
}

fn read_prior(plane: u32, quad: Quad) -> vec4f {
    return priors[quad_index(chains[quad.chain].run, 5u, plane, quad.index)];
}

fn load_prior(quad: Quad) -> Prior {
    return Prior(read_prior(0u, quad), read_prior(1u, quad), read_prior(2u, quad), read_prior(3u, quad), vec4f(1.0), vec4f(1.0));
}

// Only the first FIELDS of `q` and `p` are in use.
fn load_field(field: u32, quad: Quad) -> vec4f {
    if field < FIELDS {
        return moving[quad_index(quad.chain, FIELDS, field, quad.index)];
    }
    return vec4f();
}

fn store_field(field: u32, quad: Quad, value: vec4f) {
    if field < FIELDS {
        moving[quad_index(quad.chain, FIELDS, field, quad.index)] = value;
    }
}

fn tuning_index(plane: u32, quad: Quad) -> u32 {
    return quad_index(quad.chain, 3u, plane, quad.index);
}

fn load_state(quad: Quad) -> State {
    var state: State;
    state.x = read_work(X, quad);
    state.q = array(load_field(0u, quad), load_field(1u, quad), load_field(2u, quad));
    state.p = array(load_field(3u, quad), load_field(4u, quad), load_field(5u, quad));
    if TUNES {
        state.h = tuning[tuning_index(0u, quad)];
        state.keep = tuning[tuning_index(1u, quad)];
        state.size = tuning[tuning_index(2u, quad)];
    }
    return state;
}

// Stores what every step changes.
fn store_motion(quad: Quad, state: State) {
    write_work(X, quad, state.x);
    store_field(0u, quad, state.q[0]);
    store_field(1u, quad, state.q[1]);
    store_field(2u, quad, state.q[2]);
    store_field(3u, quad, state.p[0]);
    store_field(4u, quad, state.p[1]);
    store_field(5u, quad, state.p[2]);
    if state.guarded > 0u {
        atomicAdd(&chains[quad.chain].guarded, state.guarded);
    }
}

fn store_tuning(quad: Quad, state: State) {
    tuning[tuning_index(0u, quad)] = state.h;
    tuning[tuning_index(1u, quad)] = state.keep;
    tuning[tuning_index(2u, quad)] = state.size;
}

// `first` is the first of the steps that have changed the state.
fn store_state(quad: Quad, state: State, first: u32) {
    store_motion(quad, state);
    if TUNES && first <= wave.schedule.burn_in {
        store_tuning(quad, state);
    }
}

// Shaders may assume that there is no infinity, so a chain is caught while it is only huge.
fn has_diverged(state: State) -> bool {
    return !all(abs(state.x) < vec4f(1e15));
}

// Where a chain starts.
fn disperse(prior: Prior, quad: Quad) -> vec4f {
    if chains[quad.chain].start != 0u {
        let at = slot_index(0u, Quad(chains[quad.chain].start - 1u, quad.index));
        return vec4f(totals[at], totals[at + 16u], totals[at + 32u], totals[at + 48u]);
    }
    let guess = read_prior(4u, quad);
    let threshold = prior.scale / max(prior.stiffness, vec4f(1e-12));
    let spread = prior.scale * inverseSqrt(prior.stiffness * tick_at(0u).tempering + 0.5);
    return guess - min(max(guess, -threshold), threshold) + spread * normals(counter_of(quad, START_STEP), 0u);
}

// A typical `u` for coefficients whose `|x| / s` is `norm`.
fn typical_u(prior: Prior, norm: vec4f) -> vec4f {
    return sqrt(norm + 0.5 * (prior.members + 1.0));
}

// The gradient in standard variables.
fn standardise(gradient: vec4f, prior: Prior, tick: Tick) -> vec4f {
    return gradient * prior.scale * (wave.beta * tick.tempering);
}

// Sets the step sizes anew, if this step does.
fn retune(before: State, prior: Prior, summed: Parts, tick: Tick) -> State {
    var state = before;
    if TUNES && tick.tuning > 0.0 {
        state.size += (sqrt(summed.u_squared * summed.v_squared) - state.size) * tick.tuning;
        let stiffness = prior.stiffness * tick.tempering * (2.0 * state.size + prior.members + 2.0) + 2.0;
        state = tune(state, prior, stiffness, tick);
    }
    return state;
}

// The same under the l1 prior, for a caller that neither holds nor stores what only tuning needs.
fn retune_in_memory(before: State, quad: Quad, tick: Tick) -> State {
    var state = before;
    if TUNES && tick.tuning > 0.0 {
        let prior = load_prior(quad);
        state.size = tuning[tuning_index(2u, quad)];
        state = retune(state, prior, parts(state, prior, vec4f(), tick), tick);
        store_tuning(quad, state);
    }
    return state;
}

// The update under the l1 prior, where each coefficient is its own group.
fn step_alone(before: State, prior: Prior, gradient: vec4f, counter: vec4u, tick: Tick) -> State {
    let state = advance(before, prior, gradient, parts(before, prior, gradient, tick), counter, tick);
    return finish(state, prior, gradient, counter, tick);
}
