// The published scheme, with `q = (u, v)`. `src/backend/cpu/scheme/hld.rs` is the twin.

fn lift(before: State, prior: Prior, norm: vec4f) -> State {
    var state = before;
    state.q[0] = typical_u(prior, norm);
    state.q[1] = state.x / (prior.scale * state.q[0]);
    return state;
}

fn parts(state: State, prior: Prior, gradient: vec4f, tick: Tick) -> Parts {
    let v = state.q[1];
    return Parts(state.q[0] * state.q[0] * prior.leader, v * v, standardise(gradient, prior, tick) * v);
}

fn kept(h: vec4f, prior: Prior, tick: Tick) -> vec4f {
    return 1.0 / (1.0 + h);
}

fn tune(before: State, prior: Prior, stiffness: vec4f, tick: Tick) -> State {
    var state = before;
    state.h = select(vec4f(0.02), 0.2 / stiffness, prior.stiffness > vec4f());
    if wave.step > 0.0 {
        state.h = wave.step / prior.scale;
    }
    state.keep = kept(state.h, prior, tick);
    return state;
}

// For `w < 0` the usual root of the quadratic cancels, so it comes from the product of the roots.
fn implicit_u(w: vec4f, h: vec4f, keep: vec4f, prior: Prior) -> vec4f {
    let repulsion = h * prior.members;
    let sum = sqrt(w * w + 4.0 * repulsion * (1.0 + h)) + abs(w);
    return select(0.5 * sum * keep, 2.0 * repulsion / sum, w < vec4f());
}

fn advance(before: State, prior: Prior, gradient: vec4f, summed: Parts, counter: vec4u, tick: Tick) -> State {
    var state = before;
    let h = state.h;
    let spread = sqrt(2.0 * h);
    let w = state.q[0] - h * summed.pull + spread * normals(counter, 0u);
    state.q[1] = (state.q[1] - h * state.q[0] * standardise(gradient, prior, tick) + spread * normals(counter, 1u)) * state.keep;
    state.joined = prior.leader * implicit_u(w, h, state.keep, prior);
    return state;
}

fn finish(before: State, prior: Prior, gradient: vec4f, counter: vec4u, tick: Tick) -> State {
    var state = before;
    state.q[0] = state.joined;
    state.x = prior.scale * state.q[0] * state.q[1];
    return state;
}
