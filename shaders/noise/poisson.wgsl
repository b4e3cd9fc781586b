// Photon counts, with `wave.loss` as zero, pull and least. `src/backend/cpu/noise/poisson.rs` is the twin.

fn knee_of(count: vec4f, weight: vec4f) -> vec4f {
    return sqrt(max(abs(count), vec4f(wave.loss.z)) * wave.loss.y / max(weight, vec4f(1e-20)));
}

fn loss_derivative(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    let rate = prediction - wave.loss.x;
    let count = datum - wave.loss.x;
    let held = max(rate, knee_of(count, weight));
    return select(vec4f(), wave.loss.y * (held - count) / held + weight * (rate - held), weight > vec4f());
}

// It is counted from its least value. Near there `t - log(1 + t)` would cancel, and comes from a series.
fn loss_value(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    let rate = prediction - wave.loss.x;
    let count = datum - wave.loss.x;
    let knee = knee_of(count, weight);
    let held = max(rate, knee);
    let best = max(count, knee);
    let t = (held - best) / best;
    let s = t / (2.0 + t);
    let series = t * s - s * s * s * (0.6666667 + s * s * (0.4 + s * s * 0.2857143));
    let bend = select(t - log(held / best), series, abs(t) < vec4f(0.25));
    let below = rate - held;
    return wave.loss.y * ((best - count) * t + count * bend + (held - count) / held * below) + 0.5 * weight * below * below;
}
