// Lower bounds in place of data, and the wall of `--positive`. `src/backend/cpu/noise/bounded.rs` is the twin.
//
// `wave.bounds` is the level and the deviation of the ceiling, and then the level and the weight of the wall.

fn density_over_probability(t: vec4f) -> vec4f {
    let x = min(abs(t), vec4f(1e6));
    let hazard = abs(t) + (14.118142 + x * (5.625509 + x)) / (17.694194 + x * (15.115146 + x * (5.6921706 + x)));
    let density = 0.3989423 * exp(max(-0.5 * x * x, vec4f(-80.0)));
    return select(hazard, density * hazard / (hazard - density), t > vec4f());
}

fn push(pixel: vec4f) -> vec4f {
    return wave.bounds.w * min(pixel - wave.bounds.z, vec4f());
}

fn bounded_derivative(prediction: vec4f, datum: vec4f, weight: vec4f) -> vec4f {
    var derivative = loss_derivative(prediction, datum, weight);
    if HAS_CEILING {
        let root = sqrt(weight);
        let pull = density_over_probability((prediction - datum) * root / wave.bounds.y);
        derivative = select(derivative, -pull * root * wave.bounds.y, datum >= vec4f(wave.bounds.x));
    }
    if HAS_WALL {
        derivative += push(prediction);
    }
    return derivative;
}

// Adds the wall at the pixels in plane `op.source` to the gradient in `op.destination`. One invocation a quad.
@compute @workgroup_size(64)
fn add_wall(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let quad = quad_at(linear_index(id, workgroups));
    if quad.chain < wave.chains {
        write_work(op.destination, quad, read_work(op.destination, quad) + push(read_work(op.source, quad)));
    }
}
