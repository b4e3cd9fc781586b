// The steps of a coil. `src/backend/cpu/forward/views/spectrum.rs` is the twin.

@compute @workgroup_size(64)
fn modulate(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let own = output_at(linear_index(id, workgroups));
    if own.chain >= wave.chains {
        return;
    }
    let pixels = op.width / 2u;
    let pixel = select(own.index / 2u, own.index % pixels, IS_ADJOINT);
    let is_imaginary = select(own.index % 2u, own.index / pixels, IS_ADJOINT) == 1u;
    let places = select(vec2u(pixel, pixels + pixel), vec2u(2u * pixel, 2u * pixel + 1u), IS_ADJOINT);
    let a = vec2f(input_at(own, places.x), input_at(own, places.y));
    let b = vec2f(table[op.table + 2u * pixel], select(1.0, -1.0, IS_ADJOINT) * table[op.table + 2u * pixel + 1u]);
    put(own, select(a.x * b.x - a.y * b.y, a.y * b.x + a.x * b.y, is_imaginary));
}

// The FFT works in that HALF of `spectra`. An inverse transform is the conjugate of a forward one.
fn in_spectra(own: Output) -> u32 {
    return (HALF * wave.chains + own.chain) * (op.width / 2u) + own.index / 2u;
}

fn is_wanted(own: Output) -> bool {
    return table[op.table + 2u + own.index / 2u / u32(size_at(1u))] != 0.0;
}

@compute @workgroup_size(64)
fn to_spectra(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let own = output_at(linear_index(id, workgroups));
    if own.chain >= wave.chains {
        return;
    }
    if own.index % 2u == 0u {
        let value = vec2f(input_at(own, own.index), select(1.0, -1.0, IS_ADJOINT) * input_at(own, own.index + 1u));
        spectra[in_spectra(own)] = select(vec2f(), value, !IS_ADJOINT || is_wanted(own));
    }
}

@compute @workgroup_size(64)
fn from_spectra(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let own = output_at(linear_index(id, workgroups));
    if own.chain >= wave.chains {
        return;
    }
    let value = spectra[in_spectra(own)] * inverseSqrt(f32(op.width / 2u));
    let part = select(value.x, select(value.y, -value.y, IS_ADJOINT), own.index % 2u == 1u);
    put(own, select(0.0, part, IS_ADJOINT || is_wanted(own)));
}
