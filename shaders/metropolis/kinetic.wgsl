// The proposal of `hld-kinetic`: friction and noise, and then one leap. `src/backend/cpu/metropolis/kinetic.rs` is the twin.

fn energy(state: State) -> vec4f {
    let of_momenta = state.p[0] * state.p[0] + state.p[1] * state.p[1] + state.p[2] * state.p[2];
    return 0.5 * (radius_squared(state) + state.q[2] * state.q[2] + of_momenta);
}

fn half_kick(before: State, end: End) -> State {
    var state = before;
    let half = 0.5 * end.factor * state.h;
    let spring = 1.0 + end.pull / max(end.u, vec4f(1e-12));
    state.p[0] -= half * state.q[0] * spring;
    state.p[1] -= half * state.q[1] * spring;
    state.p[2] -= half * (state.q[2] + end.g * end.u);
    return state;
}

fn leave(before: State, prior: Prior, end: End, noise: mat3x4f) -> Departure {
    var state = before;
    let keep = min(exp(end.factor * log(max(state.keep, vec4f(1e-30)))), vec4f(1.0));
    let refresh = sqrt(max(1.0 - keep * keep, vec4f()));
    state.p[0] = keep * state.p[0] + refresh * noise[0];
    state.p[1] = keep * state.p[1] + refresh * noise[1] * prior.leader;
    state.p[2] = keep * state.p[2] + refresh * noise[2];
    var held = state;
    held.p = array(-state.p[0], -state.p[1], -state.p[2]);

    state = half_kick(state, end);
    let h = end.factor * state.h;
    let is_seen = prior.stiffness > vec4f();
    state.q[0] = select(noise[0], state.q[0] + h * state.p[0], is_seen);
    state.q[1] = select(noise[1] * prior.leader, state.q[1] + h * state.p[1], is_seen);
    state.q[2] = select(noise[2], state.q[2] + h * state.p[2], is_seen);
    state.p = array(state.p[0] * vec4f(is_seen), state.p[1] * vec4f(is_seen), state.p[2] * vec4f(is_seen));
    state.joined = radius_squared(state);
    return Departure(state, held, energy(held));
}

fn land(before: State, prior: Prior, u: vec4f) -> State {
    var state = before;
    state.x = prior.scale * u * state.q[2];
    return state;
}

fn arrive(before: State, held: State, prior: Prior, end: End) -> Arrival {
    let state = half_kick(before, end);
    return Arrival(state, energy(state));
}
