// One pass of a Stockham FFT along the rows or the columns of a grid of any size.
// `src/backend/cpu/forward/fft.rs` is the twin.
//
// The pass has radix RADIX, up to 1024, and takes each of its RADIX-point transforms in workgroup memory, in up to six
// stages of the same algorithm. So a line that fits there needs one pass, and a longer one two or more. A workgroup
// takes BATCH neighbouring transforms, which keeps its reads together.
//
// LENGTH is that of a line, SPAN the product of the radices of earlier passes. The table holds the line's roots of
// unity from `op.table` on, computed in double precision. An inverse transform is the conjugate of a forward one.
//
// The pass reads half `op.source` of `spectra`, or if IS_FIRST that plane of `work`, with the gradient's plane as the
// imaginary part if IS_COMPLEX. If IS_LAST it writes the real part to `work`, else all to `spectra`.
//
// A link is what happens to each point between two transforms: BEFORE on reading, and BETWEEN in the middle of a pass
// that holds whole lines and transforms them twice.

const NO_LINK = 0u;
// Times the gains from `op.extra.x` on, and conjugated.
const GAINS = 1u;
const RESIDUALS = 2u;
// The residuals of both parts of the unitary transform, conjugated. If it KEEPS_SPECTRUM, that goes to the last plane.
const SPECTRUM = 3u;

const POINTS = RADIX * BATCH;
const PER_LINE = LENGTH / RADIX;

var<workgroup> stages: array<vec2f, 2u * POINTS>;

fn times(a: vec2f, b: vec2f) -> vec2f {
    return vec2f(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

fn complex_at(first: u32, index: u32) -> vec2f {
    return vec2f(table[first + 2u * index], table[first + 2u * index + 1u]);
}

struct Point {
    is_inside: bool,
    line: u32,
    // The transform's number in its line, and the point's number in the transform.
    transform: u32,
    number: u32,
    // Its place in `stages`.
    place: u32,
}

// Neighbouring invocations take neighbours in memory.
fn point_at(workgroup: u32, index: u32) -> Point {
    let is_contiguous = !DOWN && PER_LINE == 1u;
    let member = select(index % BATCH, index / RADIX, is_contiguous);
    let number = select(index / BATCH, index % RADIX, is_contiguous);
    let unit = workgroup * BATCH + member;
    let lines = op.height * op.width / LENGTH;
    let line = select(unit / PER_LINE, unit % lines, DOWN);
    return Point(unit < lines * PER_LINE, line, select(unit % PER_LINE, unit / lines, DOWN), number, number * BATCH + member);
}

// The slices of a volume lie one below the other, and a line that runs down stays within its own.
fn in_grid(line: u32, along: u32) -> u32 {
    return select(line * op.width + along, (line / op.width * LENGTH + along) * op.width + line % op.width, DOWN);
}

fn spectrum_start(half: u32, layer: u32) -> u32 {
    return (half * wave.chains * CHANNELS + layer) * op.height * op.width;
}

fn read_point(layer: u32, at: u32) -> vec2f {
    if !IS_FIRST {
        return spectra[spectrum_start(op.source, layer) + at];
    }
    var value = vec2f(work[grid_start(op.source, layer) + at], 0.0);
    if IS_COMPLEX {
        value.y = work[grid_start(GRADIENT, layer) + at];
    }
    return value;
}

fn link(kind: u32, value: vec2f, layer: u32, at: u32) -> vec2f {
    if kind == GAINS {
        return times(value, complex_at(op.extra.x, at)) * vec2f(1.0, -1.0);
    }
    if kind == RESIDUALS {
        return vec2f(residual_at(value.x, layer / CHANNELS, slot_in_chain(layer, at)), 0.0);
    }
    if kind == SPECTRUM {
        let scale = inverseSqrt(f32(op.height * op.width));
        if KEEPS_SPECTRUM {
            let first = (4u * wave.chains * wave.quads + layer * wave.data_quads) * 4u + 2u * at;
            work[first] = scale * value.x;
            work[first + 1u] = scale * value.y;
        }
        return scale * vec2f(residual_at(scale * value.x, layer, 2u * at), -residual_at(scale * value.y, layer, 2u * at + 1u));
    }
    return value;
}

// Reads half `side` of `stages` and writes the other. One invocation an output, so that any radix will do.
fn stage(t: u32, side: u32, radix: u32, span: u32) {
    for (var index = t; index < POINTS; index += 256u) {
        let number = index / BATCH;
        let first = side * POINTS + (number / (span * radix) * span + number % span) * BATCH + index % BATCH;
        let turn = number % (span * radix) * (LENGTH / (span * radix));
        var sum = stages[first];
        var angle = 0u;
        for (var k = 1u; k < radix; k++) {
            angle = select(angle + turn, angle + turn - LENGTH, angle + turn >= LENGTH);
            sum += times(stages[first + k * (POINTS / radix)], complex_at(op.table, angle));
        }
        stages[(1u - side) * POINTS + index] = sum;
    }
    workgroupBarrier();
}

// All stages, on what has just been written to half `side`.
fn transform(t: u32, side: u32) {
    workgroupBarrier();
    stage(t, side, R0, 1u);
    if STAGES > 1u { stage(t, 1u - side, R1, R0); }
    if STAGES > 2u { stage(t, side, R2, R0 * R1); }
    if STAGES > 3u { stage(t, 1u - side, R3, R0 * R1 * R2); }
    if STAGES > 4u { stage(t, side, R4, R0 * R1 * R2 * R3); }
    if STAGES > 5u { stage(t, 1u - side, R5, R0 * R1 * R2 * R3 * R4); }
}

@compute @workgroup_size(256)
fn fft_pass(@builtin(workgroup_id) workgroup: vec3u, @builtin(local_invocation_index) t: u32) {
    for (var index = t; index < POINTS; index += 256u) {
        let point = point_at(workgroup.x, index);
        var value = vec2f();
        if point.is_inside {
            let at = in_grid(point.line, point.transform + point.number * PER_LINE);
            value = link(BEFORE, read_point(workgroup.z, at), workgroup.z, at);
            if SPAN > 1u {
                value = times(value, complex_at(op.table, point.number * (point.transform % SPAN) * (PER_LINE / SPAN)));
            }
        }
        stages[point.place] = value;
    }
    transform(t, 0u);
    if BETWEEN != NO_LINK {
        for (var index = t; index < POINTS; index += 256u) {
            let point = point_at(workgroup.x, index);
            if point.is_inside {
                let place = STAGES % 2u * POINTS + point.place;
                stages[place] = link(BETWEEN, stages[place], workgroup.z, in_grid(point.line, point.number));
            }
        }
        transform(t, STAGES % 2u);
    }
    for (var index = t; index < POINTS; index += 256u) {
        let point = point_at(workgroup.x, index);
        if point.is_inside {
            let value = stages[select(0u, STAGES % 2u, BETWEEN == NO_LINK) * POINTS + point.place];
            let at = in_grid(point.line, (point.transform / SPAN * RADIX + point.number) * SPAN + point.transform % SPAN);
            if IS_LAST {
                work[grid_start(op.destination, workgroup.z) + at] = value.x;
            } else {
                spectra[spectrum_start(op.destination, workgroup.z) + at] = value;
            }
        }
    }
}
