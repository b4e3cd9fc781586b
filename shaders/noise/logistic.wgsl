// Responses of 0 and 1. `src/backend/cpu/noise/logistic.rs` is the twin.

fn loss_derivative(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    return weight * (1.0 / (1.0 + exp(-clamp(prediction, vec4f(-80.0), vec4f(80.0)))) - datum);
}

fn loss_value(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    return weight * (max(prediction, vec4f()) - datum * prediction + log(1.0 + exp(-min(abs(prediction), vec4f(80.0)))));
}
