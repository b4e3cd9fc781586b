// BAOAB on `q = (a, b, v)`. `src/backend/cpu/scheme/kinetic.rs` is the twin.

fn lift(before: State, prior: Prior, norm: vec4f) -> State {
    var state = before;
    let u = typical_u(prior, norm);
    state.q[0] = u * inverseSqrt(prior.members);
    state.q[2] = state.x / (prior.scale * u);
    return state;
}

fn radius_squared(state: State) -> vec4f {
    return state.q[0] * state.q[0] + state.q[1] * state.q[1];
}

fn parts(state: State, prior: Prior, gradient: vec4f, tick: Tick) -> Parts {
    let v = state.q[2];
    return Parts(radius_squared(state), v * v, standardise(gradient, prior, tick) * v);
}

fn kept(h: vec4f, prior: Prior, tick: Tick) -> vec4f {
    return min(exp(-max(max(h, vec4f(tick.friction)), 0.4 * prior.pinned)), vec4f(1.0));
}

fn tune(before: State, prior: Prior, stiffness: vec4f, tick: Tick) -> State {
    var state = before;
    state.h = 0.8 * inverseSqrt(stiffness);
    if wave.step > 0.0 {
        state.h = sqrt(wave.step / prior.scale);
    }
    state.keep = kept(state.h, prior, tick);
    return state;
}

fn kicks(counter: vec4u) -> mat3x4f {
    if COARSE {
        let words = threefry(counter, wave.key);
        return mat3x4f(coarse_noise(words, 0u), coarse_noise(words, 10u), coarse_noise(words, 20u));
    }
    return mat3x4f(normals(counter, 0u), normals(counter, 1u), normals(counter, 2u));
}

fn advance(before: State, prior: Prior, gradient: vec4f, summed: Parts, counter: vec4u, tick: Tick) -> State {
    var state = before;
    let strain = 0.5 * state.h * state.h * (1.0 + prior.stiffness * tick.tempering * (summed.u_squared + summed.v_squared));
    let guarded = strain > vec4f(1.0);
    let h = select(state.h, state.h * inverseSqrt(strain), guarded);
    state.guarded += select(0u, dot(vec4u(guarded), vec4u(1u)), tick.step >= wave.schedule.burn_in);

    let inverse_u = inverseSqrt(max(summed.u_squared, vec4f(1e-24)));
    let spring = 1.0 + summed.pull * inverse_u;
    let refresh = sqrt(max(1.0 - state.keep * state.keep, vec4f()));
    let kicked = array(
        state.p[0] - h * state.q[0] * spring,
        state.p[1] - h * state.q[1] * spring,
        state.p[2] - h * (state.q[2] + standardise(gradient, prior, tick) * summed.u_squared * inverse_u),
    );
    let noise = kicks(counter);
    state.p[0] = state.keep * kicked[0] + refresh * noise[0];
    state.p[1] = state.keep * kicked[1] + refresh * noise[1] * prior.leader;
    state.p[2] = state.keep * kicked[2] + refresh * noise[2];
    state.q[0] += 0.5 * h * (kicked[0] + state.p[0]);
    state.q[1] += 0.5 * h * (kicked[1] + state.p[1]);
    state.q[2] += 0.5 * h * (kicked[2] + state.p[2]);
    state.joined = radius_squared(state);
    return state;
}

fn finish(before: State, prior: Prior, gradient: vec4f, counter: vec4u, tick: Tick) -> State {
    var state = before;
    state.x = prior.scale * sqrt(state.joined) * state.q[2];
    return state;
}
