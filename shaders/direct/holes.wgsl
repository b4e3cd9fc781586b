// The Hamiltonian move in the holes of one channel of a tile of cosines, by one workgroup. It changes `x` and the
// gradient. `src/backend/cpu/direct/holes.rs` is the twin.
//
// Beside its quad, an invocation holds up to four holes that follow each other in one block.

var<workgroup> by_slot: array<f32, 1024>;
var<workgroup> by_holder: array<vec4f, 256>;

// The `vec4f`s before a row of a factor, whose rows are filled up to multiples of 16.
fn row_start(row: u32) -> u32 {
    let whole = row / 16u;
    return 4u * (whole + 1u) * (8u * whole + row % 16u);
}

fn publish_quad(quad: vec4f, t: u32) {
    let at = first_slot(t);
    by_slot[at] = quad.x;
    by_slot[at + 16u] = quad.y;
    by_slot[at + 32u] = quad.z;
    by_slot[at + 48u] = quad.w;
    workgroupBarrier();
}

fn read_by_slot(slots: vec4u) -> vec4f {
    return vec4f(by_slot[slots.x], by_slot[slots.y], by_slot[slots.z], by_slot[slots.w]);
}

// The own four rows of `R`, times what the holders from `first` on have published.
fn times_rows(own: Holder, rows: u32, first: u32) -> vec4f {
    let numbers = min(own.row + vec4u(0u, 1u, 2u, 3u), vec4u(max(own.rows, 1u) - 1u));
    let starts = rows + vec4u(row_start(numbers.x), row_start(numbers.y), row_start(numbers.z), row_start(numbers.w));
    var sums = vec4f();
    for (var k = 0u; 4u * k < min(own.row + 4u, own.rows); k++) {
        sums += by_holder[first + k] * mat4x4f(factors[starts.x + k], factors[starts.y + k], factors[starts.z + k], factors[starts.w + k]);
    }
    return sums;
}

// The same with its own four columns.
fn times_columns(own: Holder, rows: u32, first: u32) -> vec4f {
    var sums = vec4f();
    for (var row = own.row; row < own.rows; row += 4u) {
        let starts = rows + own.row / 4u + row_start(row) + 4u * (row / 16u + 1u) * min(vec4u(0u, 1u, 2u, 3u), vec4u(own.rows - 1u - row));
        sums += mat4x4f(factors[starts.x], factors[starts.y], factors[starts.z], factors[starts.w]) * by_holder[first + row / 4u];
    }
    return sums;
}

// The same sum, in the same order, for every invocation.
fn sum_over_workgroup(part: f32, t: u32) -> f32 {
    workgroupBarrier();
    by_slot[t] = part;
    workgroupBarrier();
    if t < 16u {
        var sum = 0.0;
        for (var k = 0u; k < 16u; k++) {
            sum += by_slot[16u * k + t];
        }
        by_slot[256u + t] = sum;
    }
    workgroupBarrier();
    var sum = 0.0;
    for (var k = 0u; k < 16u; k++) {
        sum += by_slot[256u + k];
    }
    return sum;
}

@compute @workgroup_size(256)
fn move_holes(@builtin(workgroup_id) workgroup: vec3u, invocation: Invocation) {
    let channels = wave.quads / 256u;
    let chain = workgroup.z / channels;
    let channel = workgroup.z % channels;
    let t = join_tile(invocation, chain);
    let quad = Quad(chain, 256u * channel + t);
    let step = present_step(chain);
    let own = holders[256u * chains[chain].run + t];
    let is_held = own.row + vec4u(0u, 1u, 2u, 3u) < vec4u(own.rows);
    let rows = chains[chain].factors + own.factor + channel * own.channel_stride;
    let first_holder = t - own.row / 4u;
    let is_hole = read_data(1u, quad) == vec4f();

    let sigma = inverseSqrt(wave.beta);
    let scale = read_prior(0u, quad);
    let variance = 2.0 * read_prior(1u, quad);
    let held_back = 1.0 / (variance + 1.0);
    let x = read_work(X, quad);
    let gradient = read_work(GRADIENT, quad);
    let z = x / scale;
    let z_rate = variance * held_back / scale * sigma;
    let misfit = gradient / sigma;

    let choices = uniforms(counter_of(Quad(chain, 256u * channel), step), 5u);
    let leaps = wave.schedule.leaps;
    let leap = (1.0 + 1.6 * choices.x) / f32(leaps);
    publish_quad(normals(counter_of(quad, step), 4u), t);
    var momenta = select(vec4f(), read_by_slot(own.slots), is_held);
    workgroupBarrier();

    var shift = vec4f();
    var moved = vec4f();
    var energy = 0.0;
    for (var index = 0u; index <= leaps; index++) {
        let signs = clamp((z + z_rate * moved) / (0.6 * leap), vec4f(-1.0), vec4f(1.0));
        publish_quad(synthesise_tile(Quads((misfit - held_back * moved) * held_back - signs * z_rate), t)[0], t);
        by_holder[t] = select(vec4f(), read_by_slot(own.slots), is_held);
        workgroupBarrier();
        let kick = select(leap, 0.5 * leap, index == 0u || index == leaps);
        let change = select(vec4f(), kick * times_rows(own, rows, first_holder), is_held);
        energy += dot(change, momenta + 0.5 * change);
        momenta += change;
        if index == leaps {
            break;
        }
        workgroupBarrier();
        by_holder[t] = momenta;
        workgroupBarrier();
        shift += leap * times_columns(own, rows, first_holder);
        for (var k = 0u; k < 4u; k++) {
            if is_held[k] {
                by_slot[own.slots[k]] = shift[k];
            }
        }
        workgroupBarrier();
        let pixels = read_by_slot(first_slot(t) + vec4u(0u, 16u, 32u, 48u));
        moved = analyse_tile(Quads(select(vec4f(), pixels, is_hole)), t)[0];
    }

    let change = -held_back * moved;
    energy += dot(change * (misfit + 0.5 * change) + abs(z + z_rate * moved) - abs(z), vec4f(1.0));
    if sum_over_workgroup(energy, t) < -log(choices.y) {
        write_work(X, quad, x + z_rate * scale * moved);
        write_work(GRADIENT, quad, gradient + change * sigma);
    }
}
