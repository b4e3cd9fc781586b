// Arithmetic on batches of `op.height` vectors, each `op.width` times four floats long. `src/backend/cpu/arrays.rs` is the
// twin. Unless a kernel says otherwise, it has one invocation for four floats of the result.

@group(0) @binding(30) var<storage, read_write> result: array<vec4f>;
@group(0) @binding(31) var<storage, read> first: array<vec4f>;
@group(0) @binding(32) var<storage, read> second: array<vec4f>;
@group(0) @binding(33) var<storage, read> third: array<vec4f>;

// The distance between the numbers of a batch of numbers.
const NUMBER = 16u;
const LEAST_NORMAL = 1.17549435e-38;

// `kept · result + added · first`, with the constants in `op.extra.xy`. If `op.extra.zw` say so, they are multiplied by
// the numbers in `second` and `third`.
@compute @workgroup_size(64)
fn combine(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    if at < op.height * op.width {
        let own = vec2f(second[op.extra.z * (at / op.width) * NUMBER].x, third[op.extra.w * (at / op.width) * NUMBER].x);
        let factors = bitcast<vec2f>(op.extra.xy) * select(vec2f(1.0), own, op.extra.zw == vec2u(1u));
        result[at] = factors.x * result[at] + factors.y * first[at];
    }
}

// By the `op.extra.x` vectors of `first` in turn.
@compute @workgroup_size(64)
fn multiply_elements(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    if at < op.height * op.width {
        result[at] *= first[at % (op.extra.x * op.width)];
    }
}

// Of `first / second`.
@compute @workgroup_size(64)
fn multiply_by_root(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    if at < op.height * op.width {
        result[at] *= sqrt(first[at] / max(second[at], vec4f(LEAST_NORMAL)));
    }
}

// To at least `first`.
@compute @workgroup_size(64)
fn raise_elements(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    if at < op.height * op.width {
        result[at] = max(result[at], first[at]);
    }
}

// Three vectors into the colour basis, or with `op.extra.x` back. One invocation for four pixels.
@compute @workgroup_size(64)
fn rotate_channels(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    if at < op.width {
        let channels = mat3x4f(result[at], result[at + op.width], result[at + 2u * op.width]);
        var rotated = channels * TO_RGB;
        if op.extra.x == 1u {
            rotated = channels * transpose(TO_RGB);
        }
        for (var c = 0u; c < 3u; c++) {
            result[at + c * op.width] = rotated[c];
        }
    }
}

// One level of a sum in a fixed order: each vector shrinks to `op.extra.x` times four floats, or if that is 1 to a
// number. With `op.extra.y` the terms are products with `second`. With `op.extra.z` the first float takes the maximum.
@compute @workgroup_size(64)
fn fold(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    let member = at / op.extra.x;
    if member < op.height {
        var sum = vec4f();
        var most = 0.0;
        for (var index = member * op.width + at % op.extra.x; index < (member + 1u) * op.width; index += op.extra.x) {
            let term = first[index] * select(vec4f(1.0), second[index], op.extra.y == 1u);
            sum += term;
            most = max(most, term.x);
        }
        if op.extra.z == 1u {
            sum.x = most;
        } else if op.extra.x == 1u {
            sum = vec4f(sum.x + sum.y + sum.z + sum.w, 0.0, 0.0, 0.0);
        }
        result[select(at, at * NUMBER, op.extra.x == 1u)] = sum;
    }
}

// `first / second` where `first > third`. One invocation a number.
@compute @workgroup_size(64)
fn divide(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups) * NUMBER;
    if at < op.height * NUMBER {
        let is_defined = first[at].x > third[at].x && second[at].x >= LEAST_NORMAL;
        result[at].x = select(0.0, first[at].x, is_defined) / select(1.0, second[at].x, is_defined);
    }
}

// One invocation a number.
@compute @workgroup_size(64)
fn inverse_root(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups) * NUMBER;
    if at < op.height * NUMBER {
        result[at].x = select(0.0, inverseSqrt(max(first[at].x, LEAST_NORMAL)), first[at].x >= LEAST_NORMAL);
    }
}

fn pixel_of_first(member: u32, pixel: u32) -> f32 {
    return first[member * op.width + pixel / 4u][pixel % 4u];
}

// Adds `op.extra.x ∇ᵀ∇ first`, for images of `op.extra.y` pixels in rows of `op.extra.z`.
@compute @workgroup_size(64)
fn add_laplacian(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    let member = at / op.width;
    let row = op.extra.z;
    if member < op.height {
        var pulls = vec4f();
        for (var k = 0u; k < 4u; k++) {
            let pixel = at % op.width * 4u + k;
            // A pixel stands in for the neighbours that it lacks.
            let exists = vec4(pixel % row > 0u, pixel % row + 1u < row, pixel >= row, pixel + row < op.extra.y);
            let near = select(vec4u(pixel), vec4u(pixel - 1u, pixel + 1u, pixel - row, pixel + row), exists);
            for (var side = 0u; side < 4u && pixel < op.extra.y; side++) {
                pulls[k] += pixel_of_first(member, pixel) - pixel_of_first(member, near[side]);
            }
        }
        result[at] += bitcast<f32>(op.extra.x) * pulls;
    }
}

// The last two kernels copy between an array, from its vector `op.source` on, and `work`, from float `op.destination`
// on. The vectors have `op.extra.z` floats, of which the even and the odd are multiplied by `op.extra.xy`.
@compute @workgroup_size(64)
fn load_array(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    if at < op.height * op.width {
        let values = first[op.source * op.width + at] * bitcast<vec4f>(op.extra.xyxy);
        for (var k = 0u; k < 4u && at % op.width * 4u + k < op.extra.z; k++) {
            work[op.destination + 4u * at + k] = values[k];
        }
    }
}

@compute @workgroup_size(64)
fn store_array(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let at = linear_index(id, workgroups);
    if at < op.height * op.width {
        var values = vec4f();
        for (var k = 0u; k < 4u && at % op.width * 4u + k < op.extra.z; k++) {
            values[k] = work[op.destination + 4u * at + k];
        }
        result[op.source * op.width + at] = values * bitcast<vec4f>(op.extra.xyxy);
    }
}
