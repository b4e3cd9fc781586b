// One level of a periodised wavelet transform. `src/backend/cpu/basis/wavelet.rs` is the twin.
//
// The grid of the dispatch is that of the level's bands. The table holds each of the TAPS as (low, high), from
// `op.table` on. A signal has one row, and is not filtered down.

const LEAD = i32(TAPS / 2u) - 1;

fn tap(k: u32) -> vec2f {
    return vec2f(table[op.table + 2u * k], table[op.table + 2u * k + 1u]);
}

fn tap_down(k: u32) -> vec2f {
    return select(tap(k), vec2f(1.0, 0.0), IS_SIGNAL);
}

// From the finer approximation in `op.source` to the coarser in `op.destination`, and to the details of the gradient.
@compute @workgroup_size(64)
fn analyse(@builtin(global_invocation_id) id: vec3u) {
    if id.x < op.width {
        var bands = vec4f();
        for (var i = 0u; i < select(TAPS, 1u, IS_SIGNAL); i++) {
            let y = select(wrap(i32(2u * id.y + i) - LEAD, 2u * op.height), 0u, IS_SIGNAL);
            let row = grid_start(op.source, id.z) + y * 2u * op.width;
            var across = vec2f();
            for (var k = 0u; k < TAPS; k++) {
                across += tap(k) * work[row + wrap(i32(2u * id.x + k) - LEAD, 2u * op.width)];
            }
            bands += tap_down(i).xxyy * across.xyxy;
        }
        let at = id.y * op.width + id.x;
        let details = grid_start(GRADIENT, id.z) + at;
        let band = op.height * op.width;
        work[grid_start(op.destination, id.z) + at] = bands.x;
        work[details + band] = bands.y;
        if !IS_SIGNAL {
            work[details + 2u * band] = bands.z;
            work[details + 3u * band] = bands.w;
        }
    }
}

// From the coarser approximation in `op.source` and the details of `x` to the finer in `op.destination`. An invocation
// makes the 2x2 pixels that depend on the same coefficients.
@compute @workgroup_size(64)
fn synthesise(@builtin(global_invocation_id) id: vec3u) {
    if id.x < op.width {
        let band = op.height * op.width;
        var block = vec4f();
        for (var i = 0u; i < select(TAPS / 2u, 1u, IS_SIGNAL); i++) {
            let row = wrap(i32(id.y) - i32(i), op.height) * op.width;
            // The even and the odd column, filtered low and then high down.
            var columns = vec4f();
            for (var k = 0u; k < TAPS / 2u; k++) {
                let at = row + wrap(i32(id.x) - i32(k), op.width);
                let details = grid_start(X, id.z) + at;
                let filters = mat2x2f(tap(2u * k), tap(2u * k + 1u));
                columns += vec4f(vec2f(work[grid_start(op.source, id.z) + at], work[details + band]) * filters, 0.0, 0.0);
                if !IS_SIGNAL {
                    columns += vec4f(0.0, 0.0, vec2f(work[details + 2u * band], work[details + 3u * band]) * filters);
                }
            }
            let down = vec4f(tap_down(2u * i), tap_down(2u * i + 1u));
            block += down.xxzz * columns.xyxy + down.yyww * columns.zwzw;
        }
        let x = vec2u(wrap(i32(2u * id.x) - LEAD, 2u * op.width), wrap(i32(2u * id.x + 1u) - LEAD, 2u * op.width));
        let y = vec2u(wrap(i32(2u * id.y) - LEAD, 2u * op.height), wrap(i32(2u * id.y + 1u) - LEAD, 2u * op.height));
        let rows = grid_start(op.destination, id.z) + select(y * 2u * op.width, vec2u(), IS_SIGNAL);
        work[rows.x + x.x] = block.x;
        work[rows.x + x.y] = block.y;
        if !IS_SIGNAL {
            work[rows.y + x.x] = block.z;
            work[rows.y + x.y] = block.w;
        }
    }
}
