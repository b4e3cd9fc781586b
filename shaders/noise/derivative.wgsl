// The weighted residual, from the `loss_derivative` of another file. `src/backend/cpu/noise/derivative.rs` is the twin.

// The jitter makes up what the weight lacks of 1.
fn residual(prediction: vec4f, datum: vec4f, weight: vec4f, counter: vec4u, tick: Tick) -> vec4f {
    let weighted = bounded_derivative(prediction, datum, weight);
    if JITTER {
        return weighted + sqrt(max(1.0 - weight, vec4f())) * jitter(counter, 0u, tick);
    }
    return weighted;
}

// The same without jitter, for an operator that takes the residual of one slot of a grid as it makes the prediction.
fn residual_at(prediction: f32, chain: u32, slot: u32) -> f32 {
    return bounded_derivative(vec4f(prediction), vec4f(read_datum(0u, chain, slot)), vec4f(read_datum(1u, chain, slot))).x;
}

fn gather_data(plane: u32, quad: Quad) -> vec4f {
    let at = first_slot(quad.index) + vec4u(0u, 16u, 32u, 48u);
    let chain = quad.chain;
    return vec4f(read_datum(plane, chain, at.x), read_datum(plane, chain, at.y), read_datum(plane, chain, at.z), read_datum(plane, chain, at.w));
}

// From plane `op.source` of `work` to `op.destination`, in which the chains are as far apart as their data are long.
// One invocation a quad of data.
@compute @workgroup_size(64)
fn take_residuals(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let quad = Quad(index / wave.data_quads, index % wave.data_quads);
    if quad.chain < wave.chains {
        let tick = tick_at(present_step(quad.chain));
        let plane = wave.chains * wave.quads * 4u;
        let within = quad.chain * wave.data_quads * 4u + first_slot(quad.index);
        let prediction = read_slots(op.source * plane + within);
        let value = residual(prediction, gather_data(0u, quad), gather_data(1u, quad), counter_of(quad, tick.step), tick);
        write_slots(op.destination * plane + within, value);
    }
}
