// Gaussian noise with outliers. `src/backend/cpu/noise/huber.rs` is the twin.

fn loss_derivative(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    let limit = sqrt(weight) * wave.loss.x;
    return clamp((prediction - datum) * weight, -limit, limit);
}

fn loss_value(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    let size = abs(prediction - datum) * sqrt(weight);
    let inner = min(size, vec4f(wave.loss.x));
    return inner * (size - 0.5 * inner);
}
