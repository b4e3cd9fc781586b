// Takes one chain of one tile through `wave.stretch` steps. The state is loaded once, stays in registers, and is
// stored once; in between, memory sees only one byte for each recorded pixel and the sums at the end of a batch.

@compute @workgroup_size(256)
fn resident(@builtin(workgroup_id) workgroup: vec3u, @builtin(local_invocation_index) t: u32) {
    let chain = workgroup.x;
    let first = chains[chain].step;
    let counter = counter_of(Quad(chain, t), 0u);
    var states: array<State, CHANNELS>;
    var prior: array<Prior, CHANNELS>;
    var recorders: array<Recorder, CHANNELS>;
    var data: Quads;
    var limits: Quads;
    for (var c = 0u; c < CHANNELS; c++) {
        let quad = Quad(chain, 256u * c + t);
        states[c] = load_state(quad);
        prior[c] = load_prior(quad);
        recorders[c] = load_recorder(quad);
        data[c] = read_view(0u, quad);
        limits[c] = read_view(1u, quad);
    }

    var draw = draws_before(first);
    var diverged = false;
    var pixels: Quads;
    var taken = 0u;
    for (; taken < wave.stretch; taken++) {
        let tick = tick_at(first + taken);
        var quads: Quads;
        for (var c = 0u; c < CHANNELS; c++) {
            quads[c] = states[c].x;
        }
        pixels = synthesise_tile(quads, t);
        if tick.step == step_of(draw) {
            for (var c = 0u; c < CHANNELS; c++) {
                recorders[c] = record_draw(recorders[c], Quad(chain, 256u * c + t), pixels[c], draw);
            }
            draw++;
        }
        for (var c = 0u; c < CHANNELS; c++) {
            quads[c] = residual(pixels[c], data[c], limits[c], counter + vec4u(2048u * c, tick.step, 0u, 0u), tick);
        }
        quads = analyse_tile(quads, t);
        for (var c = 0u; c < CHANNELS; c++) {
            states[c] = step_alone(states[c], prior[c], quads[c], counter + vec4u(2048u * c, tick.step, 0u, 0u), tick);
            diverged |= has_diverged(states[c]);
        }
    }

    for (var c = 0u; c < CHANNELS; c++) {
        let quad = Quad(chain, 256u * c + t);
        store_state(quad, states[c], first);
        store_recorder(quad, recorders[c]);
        write_work(PIXELS, quad, pixels[c]);
    }
    report(Quad(chain, t), diverged);
    // Every invocation must have read the step before it changes.
    storageBarrier();
    if t == 0u {
        chains[chain].step = first + taken;
    }
}
