// The weighted loss of each datum, from the `loss_value` of another file. `src/backend/cpu/noise/value.rs` is the twin.

// `-log Φ(t)`.
fn surprise(t: vec4f) -> vec4f {
    let x = min(abs(t), vec4f(1e6));
    let logarithm = 0.5 * x * x + log(2.5066283 * density_over_probability(-x));
    return select(logarithm, -log(1.0 - exp(-min(logarithm, vec4f(80.0)))), t > vec4f());
}

// From the predictions in plane `op.source`, laid out as for `take_residuals`, to the losses of the proposal.
// One invocation a quad of data.
@compute @workgroup_size(64)
fn measure_losses(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let quad = Quad(index / wave.data_quads, index % wave.data_quads);
    if quad.chain < wave.chains {
        let prediction = read_slots((op.source * wave.chains * wave.quads + quad.chain * wave.data_quads) * 4u + first_slot(quad.index));
        var datum = gather_data(0u, quad);
        var weight = gather_data(1u, quad);
        if IS_TILED {
            datum = read_data(0u, quad);
            weight = read_data(1u, quad);
        }
        var value = loss_value(prediction, datum, weight);
        if HAS_CEILING {
            let bounded = wave.bounds.y * wave.bounds.y * surprise((prediction - datum) * sqrt(weight) / wave.bounds.y);
            value = select(value, bounded, datum >= vec4f(wave.bounds.x));
        }
        trial[loss_index(1u - chains[quad.chain].side, quad)] = select(vec4f(), value, weight > vec4f());
    }
}
