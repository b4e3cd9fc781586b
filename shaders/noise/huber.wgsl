// Gaussian noise with outliers. `src/backend/cpu/noise/huber.rs` is the twin.

fn loss_derivative(prediction: vec4f, datum: vec4f) -> vec4f {
    return clamp(prediction - datum, vec4f(-wave.loss_parameter), vec4f(wave.loss_parameter));
}
