// Gaussian noise. `src/backend/cpu/noise/squared.rs` is the twin.

fn loss_derivative(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    return (prediction - datum) * weight;
}

fn loss_value(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    return 0.5 * weight * (prediction - datum) * (prediction - datum);
}
