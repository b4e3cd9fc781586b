// The exact sampler, with the auxiliary variable in `q[0]`. `src/backend/cpu/scheme/gibbs.rs` is the twin.

fn lift(state: State, prior: Prior, norm: vec4f) -> State {
    return state;
}

fn parts(state: State, prior: Prior, gradient: vec4f, tick: Tick) -> Parts {
    let z = state.x / prior.scale;
    return Parts(z * z, vec4f(), vec4f());
}

fn kept(h: vec4f, prior: Prior, tick: Tick) -> vec4f {
    return vec4f();
}

fn tune(state: State, prior: Prior, stiffness: vec4f, tick: Tick) -> State {
    return state;
}

// Its inverse is inverse Gaussian.
fn draw_u_squared(norm_squared: vec4f, counter: vec4u) -> vec4f {
    let norm = sqrt(norm_squared);
    let normal = normals(counter, 1u);
    let half = 0.5 * normal * normal;
    let root = max(norm + half + sqrt(half * (2.0 * norm + half)), vec4f(1e-30));
    return select(norm_squared / root, root, uniforms(counter, 2u) * (root + norm) <= root);
}

fn advance(before: State, prior: Prior, gradient: vec4f, summed: Parts, counter: vec4u, tick: Tick) -> State {
    var state = before;
    state.joined = prior.leader * draw_u_squared(summed.u_squared, counter);
    return state;
}

fn finish(before: State, prior: Prior, gradient: vec4f, counter: vec4u, tick: Tick) -> State {
    var state = before;
    let a = relaxation(tick);
    let beta = wave.beta * tick.tempering;
    let relaxed = (1.0 + a) * (prior.curvature * state.x - gradient) - a * state.q[0];
    state.q[0] = select(vec4f(), relaxed, prior.curvature > vec4f());
    let prior_variance = prior.scale * prior.scale * state.joined;
    let variance = prior_variance / (1.0 + beta * prior.curvature * prior_variance);
    let mean = beta * variance * state.q[0];
    state.x = mean + a * (mean - state.x) + sqrt((1.0 - a * a) * variance) * normals(counter, 0u);
    return state;
}
