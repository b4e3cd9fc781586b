// One pass of a Stockham FFT along the rows or the columns of a grid of any size.
// `src/backend/cpu/forward/fft.rs` is the twin.
//
// The pass has radix RADIX, and takes each of its RADIX-point transforms in workgroup memory. So a line that fits there
// needs one pass, and a longer one two or more. A workgroup takes BATCH neighbouring transforms, which keeps its reads
// together. LENGTH is that of a line, and SPAN the product of the radices of earlier passes. An inverse transform is the
// conjugate of a forward one.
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

const PER_LINE = LENGTH / RADIX;

struct Point {
    is_inside: bool,
    line: u32,
    // The transform's number in its line, and the point's number in the transform.
    transform: u32,
    number: u32,
    // The transform's number in the batch.
    member: u32,
}

// Neighbouring invocations take neighbours in memory.
fn point_at(workgroup: u32, index: u32) -> Point {
    let is_contiguous = !DOWN && PER_LINE == 1u;
    let member = select(index % BATCH, index / RADIX, is_contiguous);
    let number = select(index / BATCH, index % RADIX, is_contiguous);
    let unit = workgroup * BATCH + member;
    let lines = op.height * op.width / LENGTH;
    let line = select(unit / PER_LINE, unit % lines, DOWN);
    return Point(unit < lines * PER_LINE, line, select(unit % PER_LINE, unit / lines, DOWN), number, member);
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
        return conjugate(times(value, complex_at(op.extra.x, at)));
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

// A frequency of one `member` of the batch, after all transforms of the pass.
fn result(frequency: u32, member: u32) -> vec2f {
    return points[place_of(select(frequency, number_of(frequency), BETWEEN == NO_LINK), member)];
}

@compute @workgroup_size(256)
fn fft_pass(@builtin(workgroup_id) workgroup: vec3u, @builtin(local_invocation_index) t: u32) {
    for (var index = t; index < POINTS; index += INVOCATIONS) {
        let point = point_at(workgroup.x, index);
        var value = vec2f();
        if point.is_inside {
            let at = in_grid(point.line, point.transform + point.number * PER_LINE);
            value = link(BEFORE, read_point(workgroup.z, at), workgroup.z, at);
            if SPAN > 1u {
                value = times(value, root(point.number * (point.transform % SPAN), SPAN * RADIX));
            }
        }
        points[place_of(point.number, point.member)] = value;
    }
    transform(t);
    if BETWEEN != NO_LINK {
        for (var index = t; index < POINTS; index += INVOCATIONS) {
            let point = point_at(workgroup.x, index);
            if point.is_inside {
                let place = place_of(number_of(point.number), point.member);
                points[place] = link(BETWEEN, points[place], workgroup.z, in_grid(point.line, point.number));
            }
        }
        transform_again(t);
    }
    for (var index = t; index < POINTS; index += INVOCATIONS) {
        let point = point_at(workgroup.x, index);
        if point.is_inside {
            let value = result(point.number, point.member);
            let at = in_grid(point.line, (point.transform / SPAN * RADIX + point.number) * SPAN + point.transform % SPAN);
            if IS_LAST {
                work[grid_start(op.destination, workgroup.z) + at] = value.x;
            } else {
                spectra[spectrum_start(op.destination, workgroup.z) + at] = value;
            }
        }
    }
}

// A real row, as the real part, or the whole spectrum of one.
fn read_row(layer: u32, row: u32, x: u32) -> vec2f {
    if row >= op.height {
        return vec2f();
    }
    if IS_FIRST {
        return vec2f(work[grid_start(op.source, layer) + row * LENGTH + x], 0.0);
    }
    let kept = spectra[spectrum_start(op.source, layer) + row * op.width + min(x, LENGTH - x)];
    return select(kept, conjugate(kept), 2u * x > LENGTH);
}

// The pass along whole rows of a real grid, which takes two as one complex row. Of each spectrum it keeps the half that
// tells all, in rows of `op.width`, so the other passes have half as many lines.
@compute @workgroup_size(256)
fn fft_real_rows(@builtin(workgroup_id) workgroup: vec3u, @builtin(local_invocation_index) t: u32) {
    let layer = workgroup.z;
    let first_row = 2u * BATCH * workgroup.x;
    for (var index = t; index < POINTS; index += INVOCATIONS) {
        let row = first_row + index / LENGTH * 2u;
        let x = index % LENGTH;
        points[place_of(x, index / LENGTH)] = read_row(layer, row, x) - turned(read_row(layer, row + 1u, x));
    }
    transform(t);
    if BETWEEN != NO_LINK {
        for (var index = t; index < POINTS; index += INVOCATIONS) {
            let row = first_row + index / LENGTH * 2u;
            let at = row * LENGTH + index % LENGTH;
            let place = place_of(number_of(index % LENGTH), index / LENGTH);
            var linked = vec2f();
            if row < op.height {
                linked.x = link(BETWEEN, points[place], layer, at).x;
            }
            if row + 1u < op.height {
                linked.y = link(BETWEEN, points[place].yx, layer, at + LENGTH).x;
            }
            points[place] = linked;
        }
        transform_again(t);
    }
    let width = select(op.width, LENGTH, IS_LAST);
    for (var index = t; index < 2u * BATCH * width; index += INVOCATIONS) {
        let row = index / width;
        let x = index % width;
        let at = first_row * width + index;
        if first_row + row >= op.height {
            break;
        }
        let own = result(x % LENGTH, row / 2u);
        if IS_LAST {
            work[grid_start(op.destination, layer) + at] = select(own.x, own.y, row % 2u == 1u);
        } else {
            let opposite = conjugate(result((LENGTH - x % LENGTH) % LENGTH, row / 2u));
            spectra[spectrum_start(op.destination, layer) + at] = 0.5 * select(own + opposite, turned(own - opposite), row % 2u == 1u);
        }
    }
}
