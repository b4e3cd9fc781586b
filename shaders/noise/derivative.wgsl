// The weighted residual, from the `loss_derivative` of another file. `src/backend/cpu/noise/derivative.rs` is the twin.

// A weight of 0 makes a hole, which takes the jitter.
fn residual(prediction: vec4f, datum: vec4f, weight: vec4f, counter: vec4u, tick: Tick) -> vec4f {
    let weighted = loss_derivative(prediction, datum) * weight;
    if JITTER {
        return select(weighted, jitter(counter, 0u, tick), weight == vec4f());
    }
    return weighted;
}

// From plane `op.source` of `work` to `op.destination`, in which the chains are as far apart as their data are long.
// One invocation a quad of data.
@compute @workgroup_size(64)
fn take_residuals(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let quad = Quad(index / wave.data_quads, index % wave.data_quads);
    if quad.chain < wave.chains {
        let tick = tick_at(chains[quad.chain].step);
        let plane = wave.chains * wave.quads * 4u;
        let within = quad.chain * wave.data_quads * 4u + first_slot(quad.index);
        let prediction = read_slots(op.source * plane + within);
        let value = residual(prediction, read_data(0u, quad), read_data(1u, quad), counter_of(quad, tick.step), tick);
        write_slots(op.destination * plane + within, value);
    }
}
