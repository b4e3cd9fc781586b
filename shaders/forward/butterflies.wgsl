// BATCH Fourier transforms of RADIX points each, in place in workgroup memory. `src/backend/cpu/forward/fft/lines.rs`
// is the twin.
//
// RADIX is the product of R0 to R7, of which the first STAGES count. A stage splits each run of points into so many runs,
// by butterflies that stay in registers. That leaves the frequencies out of order, and the same stages backwards take
// points in that order to frequencies in the usual one. So a filter reorders nothing.
//
// The table holds the LENGTH roots of unity from `op.table` on, computed in double precision. RADIX divides LENGTH.

const POINTS = RADIX * BATCH;
const INVOCATIONS = 256u;
const HELD = (POINTS + INVOCATIONS - 1u) / INVOCATIONS;
const LARGEST_BUTTERFLY = 8u;

var<workgroup> points: array<vec2f, (POINTS + 15u) / 16u * 16u>;

fn times(a: vec2f, b: vec2f) -> vec2f {
    return vec2f(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

// Times -i.
fn turned(a: vec2f) -> vec2f {
    return vec2f(a.y, -a.x);
}

fn conjugate(a: vec2f) -> vec2f {
    return vec2f(a.x, -a.y);
}

fn complex_at(first: u32, index: u32) -> vec2f {
    return vec2f(table[first + 2u * index], table[first + 2u * index + 1u]);
}

fn root(power: u32, order: u32) -> vec2f {
    return complex_at(op.table, power * (LENGTH / order));
}

// Of a point of one `member` of the batch. The exclusive or spreads even strides over the banks of the memory.
fn place_of(number: u32, member: u32) -> u32 {
    let index = number * BATCH + member;
    return index ^ (index / 16u % 16u);
}

// The point at which `transform` leaves a frequency: its digits, reversed.
fn number_of(frequency: u32) -> u32 {
    var number = frequency % R0;
    number = number * R1 + frequency / R0 % R1;
    number = number * R2 + frequency / (R0 * R1) % R2;
    number = number * R3 + frequency / (R0 * R1 * R2) % R3;
    number = number * R4 + frequency / (R0 * R1 * R2 * R3) % R4;
    number = number * R5 + frequency / (R0 * R1 * R2 * R3 * R4) % R5;
    number = number * R6 + frequency / (R0 * R1 * R2 * R3 * R4 * R5) % R6;
    return number * R7 + frequency / (RADIX / R7);
}

fn of_four(a: vec2f, b: vec2f, c: vec2f, d: vec2f) -> array<vec2f, 4> {
    return array((a + c) + (b + d), (a - c) + turned(b - d), (a + c) - (b + d), (a - c) - turned(b - d));
}

// The transform of the first `radix` points: 2, 4, 8 or an odd number.
fn butterfly(given: array<vec2f, LARGEST_BUTTERFLY>, radix: u32) -> array<vec2f, LARGEST_BUTTERFLY> {
    var x = given;
    var y = given;
    if radix == 2u {
        y[0] = x[0] + x[1];
        y[1] = x[0] - x[1];
    } else if radix == 4u {
        let all = of_four(x[0], x[1], x[2], x[3]);
        y = array(all[0], all[1], all[2], all[3], x[4], x[5], x[6], x[7]);
    } else if radix == 8u {
        let even = of_four(x[0], x[2], x[4], x[6]);
        let odd = of_four(x[1], x[3], x[5], x[7]);
        let first = (odd[1] + turned(odd[1])) * sqrt(0.5);
        let second = turned(odd[2]);
        let third = (turned(odd[3]) - odd[3]) * sqrt(0.5);
        y = array(even[0] + odd[0], even[1] + first, even[2] + second, even[3] + third, even[0] - odd[0], even[1] - first, even[2] - second, even[3] - third);
    } else {
        // Opposite points meet the same cosine, and opposite sines.
        for (var k = 1u; k <= radix / 2u; k++) {
            var even = x[0];
            var odd = vec2f();
            for (var m = 1u; m <= radix / 2u; m++) {
                let w = root(m * k % radix, radix);
                even += w.x * (x[m] + x[radix - m]);
                odd += w.y * (x[m] - x[radix - m]);
            }
            y[0] += x[k] + x[radix - k];
            y[k] = even - turned(odd);
            y[radix - k] = even + turned(odd);
        }
    }
    return y;
}

// Each butterfly takes `radix` points that lie `span` apart. Its twiddles follow it, or if it `is_back` precede it.
fn stage(t: u32, radix: u32, span: u32, is_back: bool) {
    if radix > LARGEST_BUTTERFLY {
        stage_of_a_prime(t, radix, span, is_back);
        return;
    }
    for (var index = t; index < POINTS / radix; index += INVOCATIONS) {
        let member = index % BATCH;
        let offset = index / BATCH % span;
        let first = index / BATCH / span * span * radix + offset;
        var x: array<vec2f, LARGEST_BUTTERFLY>;
        for (var k = 0u; k < radix; k++) {
            x[k] = points[place_of(first + k * span, member)];
            if is_back && span > 1u && k > 0u {
                x[k] = times(x[k], root(offset * k, span * radix));
            }
        }
        x = butterfly(x, radix);
        for (var k = 0u; k < radix; k++) {
            if !is_back && span > 1u && k > 0u {
                x[k] = times(x[k], root(offset * k, span * radix));
            }
            points[place_of(first + k * span, member)] = x[k];
        }
    }
    workgroupBarrier();
}

// Too large for registers, so each invocation sums whole outputs, and holds them until all inputs have been read.
fn stage_of_a_prime(t: u32, radix: u32, span: u32, is_back: bool) {
    var outputs: array<vec2f, HELD>;
    for (var own = 0u; own < HELD; own++) {
        let index = min(own * INVOCATIONS + t, POINTS - 1u);
        let number = index / BATCH;
        let offset = number % span;
        let k = number / span % radix;
        let turn = k * span + select(0u, offset, is_back);
        var power = select(offset * k, 0u, is_back);
        for (var m = 0u; m < radix; m++) {
            outputs[own] += times(points[place_of(number - k * span + m * span, index % BATCH)], root(power, span * radix));
            power = (power + turn) % (span * radix);
        }
    }
    workgroupBarrier();
    for (var own = 0u; own < HELD; own++) {
        let index = own * INVOCATIONS + t;
        if index < POINTS {
            points[place_of(index / BATCH, index % BATCH)] = outputs[own];
        }
    }
    workgroupBarrier();
}

// Of points that have just been written in the usual order.
fn transform(t: u32) {
    workgroupBarrier();
    if STAGES > 0u { stage(t, R0, R1 * R2 * R3 * R4 * R5 * R6 * R7, false); }
    if STAGES > 1u { stage(t, R1, R2 * R3 * R4 * R5 * R6 * R7, false); }
    if STAGES > 2u { stage(t, R2, R3 * R4 * R5 * R6 * R7, false); }
    if STAGES > 3u { stage(t, R3, R4 * R5 * R6 * R7, false); }
    if STAGES > 4u { stage(t, R4, R5 * R6 * R7, false); }
    if STAGES > 5u { stage(t, R5, R6 * R7, false); }
    if STAGES > 6u { stage(t, R6, R7, false); }
    if STAGES > 7u { stage(t, R7, 1u, false); }
}

// The same transform, of points that lie as `transform` leaves them.
fn transform_again(t: u32) {
    workgroupBarrier();
    if STAGES > 7u { stage(t, R7, 1u, true); }
    if STAGES > 6u { stage(t, R6, R7, true); }
    if STAGES > 5u { stage(t, R5, R6 * R7, true); }
    if STAGES > 4u { stage(t, R4, R5 * R6 * R7, true); }
    if STAGES > 3u { stage(t, R3, R4 * R5 * R6 * R7, true); }
    if STAGES > 2u { stage(t, R2, R3 * R4 * R5 * R6 * R7, true); }
    if STAGES > 1u { stage(t, R1, R2 * R3 * R4 * R5 * R6 * R7, true); }
    if STAGES > 0u { stage(t, R0, R1 * R2 * R3 * R4 * R5 * R6 * R7, true); }
}
