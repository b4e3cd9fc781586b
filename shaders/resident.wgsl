// Takes one chain of one tile through `wave.stretch` steps. The state is loaded once, stays in registers, and is
// stored once; in between, memory sees only one byte for each recorded pixel and the sums at the end of a batch.
// `src/backend/cpu/runner.rs` is the twin.

@compute @workgroup_size(256)
fn resident(@builtin(workgroup_id) workgroup: vec3u, invocation: Invocation) {
    let chain = workgroup.x;
    let t = join_tile(invocation, chain);
    let first = wave.first_step;
    let counter = counter_of(Quad(chain, t), 0u);
    var states: array<State, CHANNELS>;
    var prior: array<Prior, CHANNELS>;
    var recorders: array<Recorder, CHANNELS>;
    var data: Quads;
    var weights: Quads;
    for (var c = 0u; c < CHANNELS; c++) {
        let quad = Quad(chain, 256u * c + t);
        states[c] = load_state(quad);
        prior[c] = load_prior(quad);
        recorders[c] = load_recorder(quad);
        data[c] = read_data(0u, quad);
        weights[c] = read_data(1u, quad);
    }

    var draw = draws_before(first);
    var diverged = false;
    var pixels: Quads;
    var step = first;
    // Each round runs to the next tuning or draw, so that the inner loop has nothing in it but steps.
    loop {
        var tick = tick_at(step);
        let burn_in = wave.schedule.burn_in;
        let next = select(step_of(draw) + 1u, min(burn_in, (step / WINDOW + 1u) * WINDOW), step < burn_in);
        let end = min(next, first + wave.stretch);
        for (var c = 0u; c < CHANNELS; c++) {
            states[c] = retune(states[c], prior[c], parts(states[c], prior[c], vec4f(), tick), tick);
        }
        loop {
            tick.step = step;
            var quads: Quads;
            for (var c = 0u; c < CHANNELS; c++) {
                quads[c] = states[c].x;
            }
            pixels = synthesise_tile(quads, t);
            for (var c = 0u; c < CHANNELS; c++) {
                quads[c] = residual(pixels[c], data[c], weights[c], counter + vec4u(2048u * c, step, 0u, 0u), tick);
            }
            quads = analyse_tile(quads, t);
            for (var c = 0u; c < CHANNELS; c++) {
                states[c] = step_alone(states[c], prior[c], quads[c], counter + vec4u(2048u * c, step, 0u, 0u), tick);
                diverged |= has_diverged(states[c]);
            }
            continuing {
                step++;
                break if step >= end;
            }
        }
        if step == step_of(draw) + 1u {
            for (var c = 0u; c < CHANNELS; c++) {
                recorders[c] = record_draw(recorders[c], Quad(chain, 256u * c + t), pixels[c], draw);
            }
            draw++;
        }
        continuing {
            break if step >= first + wave.stretch;
        }
    }

    for (var c = 0u; c < CHANNELS; c++) {
        let quad = Quad(chain, 256u * c + t);
        store_state(quad, states[c], first);
        store_recorder(quad, recorders[c]);
        write_work(PIXELS, quad, pixels[c]);
    }
    report(Quad(chain, t), diverged);
    // It adds, so that a dispatch that was dropped or cut short is still missing after later ones.
    if t == 0u {
        chains[chain].step += step - first;
    }
}
