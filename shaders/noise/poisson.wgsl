// Photon counts, with `wave.loss` as zero, pull and least. `src/backend/cpu/noise/poisson.rs` is the twin.

fn loss_derivative(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    let rate = prediction - wave.loss.x;
    let count = datum - wave.loss.x;
    let knee = sqrt(max(abs(count), vec4f(wave.loss.z)) * wave.loss.y / max(weight, vec4f(1e-20)));
    let held = max(rate, knee);
    return select(vec4f(), wave.loss.y * (held - count) / held + weight * (rate - held), weight > vec4f());
}
