// Gaussian noise with outliers. `src/backend/cpu/noise/huber.rs` is the twin.

fn loss_derivative(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    let limit = sqrt(weight) * wave.loss.x;
    return clamp((prediction - datum) * weight, -limit, limit);
}
