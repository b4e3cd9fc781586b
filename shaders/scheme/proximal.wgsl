// MYULA if SMOOTHED, else PGLD. `src/backend/cpu/scheme/proximal.rs` is the twin.

fn lift(state: State, prior: Prior, norm: vec4f) -> State {
    return state;
}

fn parts(state: State, prior: Prior, gradient: vec4f, tick: Tick) -> Parts {
    return Parts();
}

fn kept(h: vec4f, prior: Prior, tick: Tick) -> vec4f {
    return vec4f();
}

fn tune(state: State, prior: Prior, stiffness: vec4f, tick: Tick) -> State {
    return state;
}

fn shrinkage(x: vec4f, prior: Prior, time: f32) -> vec4f {
    let threshold = time / wave.beta / prior.scale;
    return min(max(x, -threshold), threshold);
}

fn advance(before: State, prior: Prior, gradient: vec4f, summed: Parts, counter: vec4u, tick: Tick) -> State {
    var state = before;
    let moved = state.x - wave.step * gradient + sqrt(2.0 * wave.step / wave.beta) * normals(counter, 0u);
    if SMOOTHED {
        state.x = moved - wave.step / wave.gamma * shrinkage(state.x, prior, wave.gamma);
    } else {
        state.x = moved - shrinkage(moved, prior, wave.step);
    }
    return state;
}

fn finish(state: State, prior: Prior, gradient: vec4f, counter: vec4u, tick: Tick) -> State {
    return state;
}
