// The proposal of `hld`, which is its own step, with the density of that step. `src/backend/cpu/metropolis/hld.rs` is the twin.

fn energy(here: State, there: State, h: vec4f, prior: Prior, end: End) -> vec4f {
    let u = max(here.q[0], vec4f(1e-15));
    let v = here.q[1];
    let next_u = max(there.q[0], vec4f(1e-15));
    let kick_of_u = next_u - u + h * (next_u - prior.members / next_u + end.pull);
    let kick_of_v = there.q[1] - v + h * (there.q[1] + u * end.g);
    let jacobian = 1.0 + h * (1.0 + prior.members / (next_u * next_u));
    let of_u = 0.5 * u * u - prior.members * log(u) + kick_of_u * kick_of_u / (4.0 * h) - log(jacobian);
    return prior.leader * of_u + 0.5 * v * v + kick_of_v * kick_of_v / (4.0 * h);
}

fn leave(before: State, prior: Prior, end: End, noise: mat3x4f) -> Departure {
    var state = before;
    let h = end.factor * state.h;
    let spread = sqrt(2.0 * h);
    let keep = 1.0 / (1.0 + h);
    state.q[1] = (before.q[1] - h * before.q[0] * end.g + spread * noise[1]) * keep;
    state.q[0] = implicit_u(before.q[0] - h * end.pull + spread * noise[0], h, keep, prior);
    let at_start = energy(before, state, h, prior, end);

    let is_seen = prior.stiffness > vec4f();
    state.q[1] = select(noise[1], state.q[1], is_seen);
    state.joined = select(noise[0] * noise[0] + prior.leader * noise[2] * noise[2], prior.leader * state.q[0] * state.q[0], is_seen);
    return Departure(state, before, at_start);
}

fn land(before: State, prior: Prior, u: vec4f) -> State {
    var state = before;
    state.q[0] = u;
    state.x = prior.scale * u * state.q[1];
    return state;
}

fn arrive(state: State, held: State, prior: Prior, end: End) -> Arrival {
    return Arrival(state, energy(state, held, end.factor * state.h, prior, end));
}
