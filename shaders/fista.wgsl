// One step of FISTA for `op.height` patches, on the arrays of `arrays.wgsl`. `src/backend/cpu/term.rs` is the twin.
//
// A vector is GROUP planes, whose coefficients shrink together. `op.extra` holds beta, the resolution and the tolerance.

@group(0) @binding(34) var<storage, read> scales: array<vec4f>;
@group(0) @binding(35) var<storage, read> stiffnesses: array<vec4f>;
@group(0) @binding(36) var<storage, read_write> present: array<vec4f>;
@group(0) @binding(37) var<storage, read_write> ahead: array<vec4f>;
// The gradient at `ahead`, and then the next iterate.
@group(0) @binding(38) var<storage, read_write> next: array<vec4f>;
// Of each patch: the violation, the steps since a restart, the largest datum, and the steps since convergence.
@group(0) @binding(39) var<storage, read_write> standings: array<vec4f>;

fn step_length(at: u32) -> vec4f {
    let is_seen = stiffnesses[at] > vec4f();
    return select(vec4f(), 1.0 / select(vec4f(1.0), stiffnesses[at], is_seen), is_seen);
}

// The standard variable after a step down the gradient.
fn descended(at: u32) -> vec4f {
    return ahead[at] / scales[at] - step_length(at) * bitcast<f32>(op.extra.x) * scales[at] * next[at];
}

// Leaves in `result` the violation, and how far the step goes uphill. One invocation for four groups.
@compute @workgroup_size(64)
fn shrink(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let index = linear_index(id, workgroups);
    let plane = op.width / GROUP;
    let member = index / plane;
    if member < op.height && standings[member * NUMBER].w == 0.0 {
        let start = member * op.width + index % plane;
        var squares = vec4f();
        for (var c = 0u; c < GROUP; c++) {
            let z = descended(start + c * plane);
            squares += z * z;
        }
        var worst = vec4f();
        var uphill = vec4f();
        for (var c = 0u; c < GROUP; c++) {
            let at = start + c * plane;
            let z = descended(at);
            let norm = select(sqrt(squares), abs(z), GROUP == 1u);
            let x = z * scales[at] * max(1.0 - min(step_length(at), norm) / max(norm, vec4f(1e-30)), vec4f());
            let moved = ahead[at] - x;
            let weight = stiffnesses[at] / scales[at];
            let rounding = (abs(ahead[at]) + standings[member * NUMBER].z) * bitcast<f32>(op.extra.y);
            worst = max(worst, (abs(moved) - rounding) * weight);
            uphill += moved * weight * (x - present[at]) / scales[at];
            next[at] = x;
        }
        result[index] = vec4f(max(max(worst.x, worst.y), max(worst.z, worst.w)), dot(uphill, vec4f(1.0)), 0.0, 0.0);
    }
}

// From what `shrink` has left, folded into `first`. One invocation a patch.
@compute @workgroup_size(64)
fn judge_step(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups) * NUMBER;
    if at < op.height * NUMBER {
        let before = standings[at];
        let has_converged = first[at].x <= bitcast<f32>(op.extra.z);
        let after = vec4f(first[at].x, select(before.y + 1.0, 0.0, first[at].y > 0.0), before.z, f32(has_converged));
        standings[at] = select(after, vec4f(before.xyz, before.w + 1.0), before.w > 0.0);
    }
}

@compute @workgroup_size(64)
fn extrapolate(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    if at < op.height * op.width && standings[at / op.width * NUMBER].w <= 1.0 {
        let steps = standings[at / op.width * NUMBER].y;
        ahead[at] = next[at] + steps / (steps + 3.0) * (next[at] - present[at]);
        present[at] = next[at];
    }
}
