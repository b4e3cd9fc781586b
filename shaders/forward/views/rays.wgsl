// Parallel beams. A bin gathers two pixels of every line, and a pixel two bins of every angle.
// `src/backend/cpu/forward/views/rays.rs` is the twin.

fn direction(angle: u32) -> vec2f {
    return vec2f(table[op.table + 3u + 2u * angle], table[op.table + 4u + 2u * angle]);
}

// The points of a line that lie within `reach` of `point`, under a tent. The line's lie `step` apart from `first` on.
fn under_tent(own: Output, first: u32, step: u32, point: f32, reach: f32) -> f32 {
    var sum = 0.0;
    for (var k = 0; k < 2; k++) {
        let at = i32(floor(point)) + k;
        if at >= 0 && at < size_at(0u) {
            sum += max(0.0, 1.0 - abs(point - f32(at)) / reach) * input_at(own, first + step * u32(at));
        }
    }
    return sum;
}

@compute @workgroup_size(64)
fn trace_rays(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let own = output_at(linear_index(id, workgroups));
    if own.chain >= wave.chains {
        return;
    }
    let side = u32(size_at(0u));
    let centre = table[op.table + 1u];
    let middle = f32(side / 2u);
    let line = own.index / side;
    let within = f32(own.index % side);
    var sum = 0.0;
    if IS_ADJOINT {
        for (var angle = 0u; angle < u32(size_at(2u)); angle++) {
            let to = direction(angle);
            let most = max(abs(to.x), abs(to.y));
            sum += under_tent(own, angle * side, 1u, centre + (within - middle) * to.x - (f32(line) - middle) * to.y, most) / most;
        }
    } else {
        let to = direction(line);
        let is_by_rows = abs(to.x) >= abs(to.y);
        let slopes = select(vec2f(-to.y, to.x), vec2f(to.x, -to.y), is_by_rows);
        let steps = select(vec2u(side, 1u), vec2u(1u, side), is_by_rows);
        for (var read = 0u; read < side; read++) {
            let point = middle + (within - centre - (f32(read) - middle) * slopes.y) / slopes.x;
            sum += under_tent(own, read * steps.y, steps.x, point, 1.0);
        }
        sum /= abs(slopes.x);
    }
    put(own, sum);
}
