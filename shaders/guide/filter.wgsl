// Adds one member's Wiener estimate to the result, one workgroup a tile. `src/backend/cpu/guide/filter.rs` is the twin.
//
// `op.extra.xy` is the member's shift, and `op.extra.z` its number of tiles across. From `op.table` on, the table holds
// for each coefficient its roughness, and the stride and the bits of its neighbours. Then for each channel it holds each
// coefficient's share of the noise.

const TILE_WIDTH = select(32u, 1024u, IS_SIGNAL);

// Of the coefficients round `place`, which must have been published.
fn mean_square(place: u32) -> f32 {
    let stride = u32(table[op.table + 3u * place + 1u]);
    let present = u32(table[op.table + 3u * place + 2u]);
    var sums = vec2f();
    for (var bit = 0u; bit < 9u; bit++) {
        if ((present >> bit) & 1u) == 1u {
            let value = shared_tile[place + (bit / 3u * TILE_WIDTH + bit % 3u) * stride - (TILE_WIDTH + 1u) * stride];
            sums += select(1.0, 2.0, bit / 3u == 1u) * select(1.0, 2.0, bit % 3u == 1u) * vec2f(value * value, 1.0);
        }
    }
    return sums.x / sums.y;
}

fn find_gains(coefficients: Quads, t: u32) -> Quads {
    var x = coefficients;
    var gains: Quads;
    var luminance = vec4f();
    let places = first_slot(t) + vec4u(0u, 16u, 32u, 48u);
    let at = op.table + 3u * places;
    let roughness = vec4f(table[at.x], table[at.y], table[at.z], table[at.w]);
    let factors = pow(roughness, vec4f(fit.exponent));
    for (var c = 0u; c < CHANNELS; c++) {
        publish(x[c], t);
        var energy = fit.own * x[c] * x[c] + BORROWED * luminance;
        if fit.near > 0.0 {
            energy += fit.near * vec4f(mean_square(places.x), mean_square(places.y), mean_square(places.z), mean_square(places.w));
        }
        luminance = select(luminance, energy, c == 0u);
        let shares = op.table + 1024u * (3u + c) + places;
        let noise = fit.noise * vec4f(table[shares.x], table[shares.y], table[shares.z], table[shares.w]);
        let thresholds = fit.threshold * noise * factors;
        let ratio = min(select(CHROMA_THRESHOLD, 1.0, c == 0u) * thresholds / max(energy, vec4f(1e-12)), vec4f(1e4));
        let variance = energy / (1.0 + (ratio * ratio) * (ratio * ratio)) + LEAST_VARIANCE * noise;
        gains[c] = variance / (variance + noise);
    }
    return gains;
}

fn read_quad(image: u32, channel: u32, pixels: vec4u) -> vec4f {
    let at = in_image(image, channel, 0u) + pixels;
    return vec4f(work[at.x], work[at.y], work[at.z], work[at.w]);
}

@compute @workgroup_size(256)
fn filter_tile(@builtin(workgroup_id) workgroup: vec3u, @builtin(local_invocation_index) t: u32) {
    let places = first_slot(t) + vec4u(0u, 16u, 32u, 48u);
    let rows = vec4i(32u * (workgroup.x / op.extra.z) + places / TILE_WIDTH) - i32(op.extra.x);
    let columns = vec4i(TILE_WIDTH * (workgroup.x % op.extra.z) + places % TILE_WIDTH) - i32(op.extra.y);
    let is_inside = (bitcast<vec4u>(rows) < vec4u(op.height)) & (bitcast<vec4u>(columns) < vec4u(op.width));
    let at = vec4u(mirrored(rows.x, columns.x), mirrored(rows.y, columns.y), mirrored(rows.z, columns.z), mirrored(rows.w, columns.w));
    var pixels: Quads;
    for (var c = 0u; c < CHANNELS; c++) {
        pixels[c] = read_quad(GUIDE, c, at);
    }
    var x = analyse_tile(pixels, t);
    var ahead = x;
    var gains = find_gains(x, t);

    for (var step = 0u; step < fit.steps; step++) {
        for (var c = 0u; c < CHANNELS; c++) {
            pixels[c] = select(vec4f(), read_quad(WEIGHTS, c, at), is_inside) * (pixels[c] - read_quad(VALUES, c, at));
        }
        var gradient = analyse_tile(pixels, t);
        // After the last step the pixels are those of the estimate itself.
        let momentum = select(f32(step + 1u) / f32(step + 4u), 0.0, step + 1u == fit.steps);
        for (var c = 0u; c < CHANNELS; c++) {
            let next = gains[c] * (ahead[c] - gradient[c]);
            ahead[c] = next + momentum * (next - x[c]);
            x[c] = next;
        }
        pixels = synthesise_tile(ahead, t);
    }
    for (var c = 0u; c < CHANNELS; c++) {
        for (var k = 0u; k < 4u; k++) {
            if is_inside[k] {
                work[in_image(RESULT, c, at[k])] += pixels[c][k];
            }
        }
    }
}
