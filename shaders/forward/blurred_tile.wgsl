// A 32x32 tile of the periodic convolution of plane `op.source`, by one workgroup.
// `src/backend/cpu/forward/blur.rs` is the twin.
//
// A first pass down fills `apron`, the tile with the margin that the last pass reads. From `op.table` on, the table holds
// the FIRST_TAPS weights from the top, then each of the LAST_TAPS as (offset in the apron, weight). `op.extra.xy` is
// how far right of and below the tile's corner the first pass starts to read, modulo the grid.

var<workgroup> apron: array<f32, APRON_WIDTH * APRON_HEIGHT>;

fn next_row(row: u32) -> u32 {
    return select(row + op.width, 0u, row + op.width == op.height * op.width);
}

// An invocation takes four rows at once, which share all but three of the values that they read.
fn fill_apron(workgroup: vec3u, layer: u32, t: u32) {
    for (var index = t; index < APRON_WIDTH * APRON_HEIGHT / 4u; index += 256u) {
        let x = index % APRON_WIDTH;
        let y = index / APRON_WIDTH * 4u;
        let column = grid_start(op.source, layer) + (32u * workgroup.x + op.extra.x + x) % op.width;
        let first = (32u * workgroup.y + op.extra.y + y) % op.height * op.width;
        let second = next_row(first);
        var row = next_row(second);
        var window = vec4f(0.0, work[column + first], work[column + second], work[column + row]);
        var sums = vec4f();
        for (var tap = 0u; tap < FIRST_TAPS; tap++) {
            row = next_row(row);
            window = vec4f(window.yzw, work[column + row]);
            sums += table[op.table + tap] * window;
        }
        let at = y * APRON_WIDTH + x;
        apron[at] = sums.x;
        apron[at + APRON_WIDTH] = sums.y;
        apron[at + 2u * APRON_WIDTH] = sums.z;
        apron[at + 3u * APRON_WIDTH] = sums.w;
    }
}

// All invocations call it together. The first barrier ends the reads of the channel before.
fn read_tile(workgroup: vec3u, layer: u32, in_tile: Places, t: u32) -> vec4f {
    if CHANNELS > 1u {
        workgroupBarrier();
    }
    fill_apron(workgroup, layer, t);
    workgroupBarrier();
    let corners = in_tile.y * APRON_WIDTH + in_tile.x;
    var sums = vec4f();
    for (var tap = 0u; tap < LAST_TAPS; tap++) {
        let entry = op.table + FIRST_TAPS + 2u * tap;
        let at = corners + u32(table[entry]);
        sums += table[entry + 1u] * vec4f(apron[at.x], apron[at.y], apron[at.z], apron[at.w]);
    }
    return sums;
}
