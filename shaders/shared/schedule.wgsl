// What a chain does at each step. `src/scheme/schedule.rs` is the twin.

const WINDOW = 8u;

struct Tick {
    step: u32,
    tempering: f32,
    friction: f32,
    tuning: f32,
}

fn tick_at(step: u32) -> Tick {
    let schedule = wave.schedule;
    let weight = 2.0 / f32(step / WINDOW + 2u);
    if step >= schedule.burn_in {
        return Tick(step, 1.0, schedule.friction, select(0.0, weight, step == schedule.burn_in));
    }
    let window = f32(step - step % WINDOW);
    let remaining = 1.0 - 2.0 * window / f32(schedule.burn_in);
    let tempering = select(1.0, pow(schedule.first_tempering, remaining), remaining > 0.0 && schedule.first_tempering < 1.0);
    return Tick(step, tempering, max(schedule.friction, 6.0 / (window + 12.0)), select(0.0, weight, step % WINDOW == 0u));
}

fn draws_before(step: u32) -> u32 {
    return (max(step, wave.schedule.burn_in) - wave.schedule.burn_in) / wave.schedule.thin;
}

fn step_of(draw: u32) -> u32 {
    return wave.schedule.burn_in + (draw + 1u) * wave.schedule.thin - 1u;
}

// The half of the chain that `draw` is in, and the length of the batch that it ends, or 0.
fn closes(draw: u32) -> vec2u {
    let first = wave.schedule.draws / 2u;
    let half = u32(draw >= first);
    let within = draw - half * first;
    let length = within % wave.schedule.batch + 1u;
    let is_last = length == wave.schedule.batch || draw + 1u == first || draw + 1u == wave.schedule.draws;
    return vec2u(half, select(0u, length, is_last));
}

// The over-relaxation of `gibbs`.
fn relaxation(tick: Tick) -> f32 {
    return select(min(wave.relaxation, 1.0 - tick.friction), 0.0, tick.step == 0u);
}

// The white noise that `gibbs` has the operator add to the gradient.
fn jitter(counter: vec4u, plane: u32, tick: Tick) -> vec4f {
    let a = relaxation(tick);
    return sqrt((1.0 - a) / ((1.0 + a) * wave.beta * tick.tempering)) * normals(counter, 3u + plane);
}
