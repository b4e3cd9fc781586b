// Non-local means, one invocation a pixel, from pixel `op.extra.x` on. `src/backend/cpu/guide/average.rs` is the twin.

@compute @workgroup_size(64)
fn average(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let pixel = op.extra.x + linear_index(id, workgroups);
    if pixel >= op.height * op.width {
        return;
    }
    let y = i32(pixel / op.width);
    let x = i32(pixel % op.width);
    var sums: array<f32, CHANNELS>;
    var total = 0.0;
    for (var dy = -i32(SEARCH); dy <= i32(SEARCH); dy++) {
        for (var dx = -i32(SEARCH); dx <= i32(SEARCH); dx++) {
            var squares = 0.0;
            for (var k = 0; k < 9; k++) {
                let here = mirrored(y + k / 3 - 1, x + k % 3 - 1);
                let there = mirrored(y + dy + k / 3 - 1, x + dx + k % 3 - 1);
                for (var c = 0u; c < CHANNELS; c++) {
                    let difference = work[in_image(GUIDE, c, here)] - work[in_image(GUIDE, c, there)];
                    squares += difference * difference;
                }
            }
            let weight = exp(max(-fit.sharpness * squares / f32(9u * CHANNELS), -40.0));
            total += weight;
            for (var c = 0u; c < CHANNELS; c++) {
                sums[c] += weight * work[in_image(VALUES, c, mirrored(y + dy, x + dx))];
            }
        }
    }
    for (var c = 0u; c < CHANNELS; c++) {
        work[in_image(RESULT, c, pixel)] = sums[c] / total;
    }
}
