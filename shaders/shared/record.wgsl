// Records one draw of a quad of pixels. `src/backend/cpu/record.rs` is the twin.

// What a recorded draw touches. The other sums change only when a batch ends, and stay in memory.
struct Recorder {
    centre: vec4f,
    inverse_span: vec4f,
    sum: vec4f,
    squares: vec4f,
}

fn sum_index(plane: u32, quad: Quad) -> u32 {
    return quad_index(quad.chain, 6u, plane, quad.index);
}

fn load_recorder(quad: Quad) -> Recorder {
    return Recorder(read_frame(0u, quad), read_frame(1u, quad), sums[sum_index(0u, quad)], sums[sum_index(1u, quad)]);
}

fn store_recorder(quad: Quad, recorder: Recorder) {
    sums[sum_index(0u, quad)] = recorder.sum;
    sums[sum_index(1u, quad)] = recorder.squares;
}

fn record_draw(before: Recorder, quad: Quad, pixels: vec4f, draw: u32) -> Recorder {
    var recorder = before;
    let t = (pixels - recorder.centre) * recorder.inverse_span;
    recorder.sum += t;
    recorder.squares += t * t;
    let outward = min((bitcast<vec4u>(abs(t) + 1.0) - 0x3f800000u) >> vec4u(20u), vec4u(31u));
    let bins = select(32u + outward, 31u - outward, t < vec4f()) << vec4u(0u, 8u, 16u, 24u);
    bin_log[quad_index(quad.chain, wave.log_capacity, draw % wave.log_capacity, quad.index)] = bins.x | bins.y | bins.z | bins.w;

    let closed = closes(draw);
    if closed.y > 0u {
        sums[sum_index(2u + closed.x, quad)] += recorder.sum;
        sums[sum_index(4u, quad)] += recorder.squares;
        sums[sum_index(5u, quad)] += recorder.sum * recorder.sum / f32(closed.y);
        recorder.sum = vec4f();
        recorder.squares = vec4f();
    }
    return recorder;
}
