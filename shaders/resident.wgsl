// Takes one chain of one tile through `wave.stretch` steps. The state is loaded once, stays in registers, and is
// stored once. `src/backend/cpu/runner.rs` is the twin.
//
// A grey tile keeps all else there too, so memory sees only one byte for each recorded pixel and the sums at the end of
// a batch. Three channels of that would spill, so a colour tile leaves in memory what not every step changes.

const HOLDS_ALL = CHANNELS == 1u;

// What an invocation holds of one channel. Unless it HOLDS_ALL, a compiler drops the parts that are not read.
struct Held {
    state: State,
    prior: Prior,
    recorder: Recorder,
    data: vec4f,
    weights: vec4f,
    centre: vec4f,
}

// No loop runs over it: one that a compiler does not unroll would put the whole array in memory.
var<private> held: array<Held, CHANNELS>;
var<private> diverged: bool;

fn in_channel(first: Quad, c: u32) -> Quad {
    return Quad(first.chain, first.index + 256u * c);
}

fn load_channel(c: u32, first: Quad) {
    let quad = in_channel(first, c);
    held[c] = Held(load_state(quad), load_prior(quad), load_recorder(quad), read_data(0u, quad), read_data(1u, quad), read_centre(quad));
}

fn centre_of_channel(c: u32, first: Quad) -> vec4f {
    if HOLDS_ALL {
        return held[c].centre;
    }
    return read_centre(in_channel(first, c));
}

fn retune_channel(c: u32, first: Quad, tick: Tick) {
    let state = held[c].state;
    if HOLDS_ALL {
        held[c].state = retune(state, held[c].prior, parts(state, held[c].prior, vec4f(), tick), tick);
    } else {
        held[c].state = retune_in_memory(state, in_channel(first, c), tick);
    }
}

fn residual_of_channel(c: u32, first: Quad, pixels: vec4f, counter: vec4u, tick: Tick) -> vec4f {
    let own_counter = counter + vec4u(2048u * c, 0u, 0u, 0u);
    if HOLDS_ALL {
        return residual(pixels, held[c].data, held[c].weights, own_counter, tick);
    }
    let quad = in_channel(first, c);
    return residual(pixels, read_data(0u, quad), read_data(1u, quad), own_counter, tick);
}

fn step_channel(c: u32, first: Quad, gradient: vec4f, counter: vec4u, tick: Tick) {
    var prior = held[c].prior;
    if !HOLDS_ALL {
        prior = load_prior(in_channel(first, c));
    }
    held[c].state = step_alone(held[c].state, prior, gradient, counter + vec4u(2048u * c, 0u, 0u, 0u), tick);
    diverged |= has_diverged(held[c].state);
}

fn record_channel(c: u32, first: Quad, pixels: vec4f, draw: u32) {
    let quad = in_channel(first, c);
    if HOLDS_ALL {
        held[c].recorder = record_draw(held[c].recorder, quad, pixels, draw);
    } else {
        store_recorder(quad, record_draw(load_recorder(quad), quad, pixels, draw));
    }
}

fn store_channel(c: u32, first: Quad, pixels: vec4f) {
    let quad = in_channel(first, c);
    if HOLDS_ALL {
        store_state(quad, held[c].state, wave.first_step);
        store_recorder(quad, held[c].recorder);
    } else {
        store_motion(quad, held[c].state);
    }
    write_work(PIXELS, quad, pixels);
}

// Returns the pixels that the step starts from.
fn take_step(first: Quad, counter: vec4u, tick: Tick) -> Quads {
    var quads: Quads;
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = held[c].state.x;
    }
    var pixels = synthesise_tile(quads, first.index);
    pixels[0] += centre_of_channel(0u, first);
    quads[0] = residual_of_channel(0u, first, pixels[0], counter, tick);
    if CHANNELS == 3u {
        pixels[SECOND] += centre_of_channel(SECOND, first);
        pixels[THIRD] += centre_of_channel(THIRD, first);
        quads[SECOND] = residual_of_channel(SECOND, first, pixels[SECOND], counter, tick);
        quads[THIRD] = residual_of_channel(THIRD, first, pixels[THIRD], counter, tick);
    }
    quads = analyse_tile(quads, first.index);
    step_channel(0u, first, quads[0], counter, tick);
    if CHANNELS == 3u {
        step_channel(SECOND, first, quads[SECOND], counter, tick);
        step_channel(THIRD, first, quads[THIRD], counter, tick);
    }
    return pixels;
}

@compute @workgroup_size(256)
fn resident(@builtin(workgroup_id) workgroup: vec3u, invocation: Invocation) {
    let first = Quad(workgroup.x, join_tile(invocation, workgroup.x));
    let counter = counter_of(first, 0u);
    load_channel(0u, first);
    if CHANNELS == 3u {
        load_channel(SECOND, first);
        load_channel(THIRD, first);
    }

    let last = wave.first_step + wave.stretch;
    var step = wave.first_step;
    var draw = draws_before(step);
    var pixels: Quads;
    // Each round runs to the next tuning or draw, so that the inner loop has nothing in it but steps.
    loop {
        var tick = tick_at(step);
        let burn_in = wave.schedule.burn_in;
        let next = select(step_of(draw) + 1u, min(burn_in, (step / WINDOW + 1u) * WINDOW), step < burn_in);
        let end = min(next, last);
        retune_channel(0u, first, tick);
        if CHANNELS == 3u {
            retune_channel(SECOND, first, tick);
            retune_channel(THIRD, first, tick);
        }
        loop {
            tick.step = step;
            pixels = take_step(first, counter + vec4u(0u, step, 0u, 0u), tick);
            continuing {
                step++;
                break if step >= end;
            }
        }
        if step == step_of(draw) + 1u {
            record_channel(0u, first, pixels[0], draw);
            if CHANNELS == 3u {
                record_channel(SECOND, first, pixels[SECOND], draw);
                record_channel(THIRD, first, pixels[THIRD], draw);
            }
            draw++;
        }
        continuing {
            break if step >= last;
        }
    }

    store_channel(0u, first, pixels[0]);
    if CHANNELS == 3u {
        store_channel(SECOND, first, pixels[SECOND]);
        store_channel(THIRD, first, pixels[THIRD]);
    }
    report(first, diverged);
    // It adds, so that a dispatch that was dropped or cut short is still missing after later ones.
    if first.index == 0u {
        chains[first.chain].steps[last % 2u] = chains[first.chain].steps[wave.first_step % 2u] + step - wave.first_step;
    }
}
