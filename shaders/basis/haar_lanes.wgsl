// The Haar transform of a 32x32 tile by shuffles, on the quads of `haar_tile.wgsl`. `src/backend/cpu/tile.rs` is the twin.
//
// A squad is 16 seats, which take levels 2 and 3 among themselves, or in a narrow subgroup 4, which take level 2. Its
// first seat is left with the one value that goes through workgroup memory, and the squad shares out the terms of the
// coarser levels. Each array is written before one barrier and read after it, and the other transform's barrier lies
// between that read and the next write.

var<workgroup> coarse: array<f32, 64u * CHANNELS>;
var<workgroup> squad_sums: array<f32, 64u * CHANNELS>;

fn is_wide() -> bool {
    return lanes >= 16u;
}

fn squad_size() -> u32 {
    return select(4u, 16u, is_wide());
}

// The finest level that spans squads.
fn first_shared_level() -> u32 {
    return select(3u, 4u, is_wide());
}

fn quad_of_seat() -> u32 {
    return ((seat & 3u) << 6u) | select(seat >> 2u, ((seat & 12u) << 2u) | (seat >> 4u), is_wide());
}

fn squad_total(term: f32) -> f32 {
    var sum = term + from_partner(term, 1u);
    sum += from_partner(sum, 2u);
    if is_wide() {
        sum += from_partner(sum, 4u);
        sum += from_partner(sum, 8u);
    }
    return sum;
}

fn mix_level_2(value: f32) -> f32 {
    if LEVELS < 2u {
        return value;
    }
    return butterfly_of_seats(value, 1u);
}

fn mix_level_3(value: f32) -> f32 {
    if LEVELS < 3u || !is_wide() {
        return value;
    }
    return select(value, butterfly_of_seats(value, 4u), (seat & 3u) == 0u);
}

// Where the digit of `level` lies in the number of a quad.
fn shift_of(level: u32) -> u32 {
    return 10u - 2u * level;
}

// The weight of input `k` of a butterfly of `level` in the value of this squad, and the other way round.
fn weight_of(level: u32, k: u32, t: u32) -> f32 {
    return sign_of(t >> shift_of(level), k) * bitcast<f32>((127u + first_shared_level() - level) << 23u);
}

// What one of the coefficients of `level` adds to the approximation over this squad.
fn coarse_term(first: u32, level: u32, t: u32) -> f32 {
    let k = seat & 3u;
    if level > LEVELS || (k == 0u && level < LEVELS) {
        return 0.0;
    }
    let shift = shift_of(level);
    return weight_of(level, k, t) * coarse[first + (k << shift) + (t & ((1u << shift) - 1u))];
}

fn synthesise_tile(coefficients: Quads, t: u32) -> Quads {
    var quads = coefficients;
    let member = seat % squad_size();
    if LEVELS >= 3u {
        for (var c = 0u; c < CHANNELS; c++) {
            if member == 0u {
                coarse[64u * c + t] = quads[c].x;
            }
        }
        workgroupBarrier();
    }
    for (var c = 0u; c < CHANNELS; c++) {
        var value = quads[c].x;
        if LEVELS >= first_shared_level() {
            var terms = coarse_term(64u * c, first_shared_level() + member / 4u, t);
            if !is_wide() {
                terms += coarse_term(64u * c, 4u, t) + coarse_term(64u * c, 5u, t);
            }
            value = select(value, squad_total(terms), member == 0u);
        }
        quads[c] = butterfly(vec4f(mix_level_2(mix_level_3(value)), quads[c].yzw));
    }
    return rotate_quads(quads, true);
}

// This seat's share of the coefficient of its squad, which sums straight over the squads under it.
fn coefficient_terms(first: u32, t: u32) -> f32 {
    let squads = 256u / squad_size();
    let squad = seat / squad_size();
    let level = min(3u + u32(squad < 16u) + u32(squad < 4u), LEVELS);
    let shift = shift_of(level);
    var at = ((seat % squad_size()) << shift) + (squad & ((1u << shift) - 1u));
    var sum = 0.0;
    if at < squads {
        loop {
            sum += squad_sums[first + at];
            continuing {
                at += squad_size() << shift;
                break if at >= squads;
            }
        }
    }
    return weight_of(level, seat & 3u, t) * sum;
}

fn analyse_tile(pixels: Quads, t: u32) -> Quads {
    var quads = rotate_quads(pixels, false);
    let leads = seat % squad_size() == 0u;
    for (var c = 0u; c < CHANNELS; c++) {
        quads[c] = butterfly(quads[c]);
        quads[c].x = mix_level_3(mix_level_2(quads[c].x));
        if LEVELS >= 3u && leads {
            squad_sums[64u * c + t] = quads[c].x;
        }
    }
    if LEVELS >= 3u {
        workgroupBarrier();
    }
    if LEVELS >= first_shared_level() {
        for (var c = 0u; c < CHANNELS; c++) {
            quads[c].x = select(quads[c].x, squad_total(coefficient_terms(64u * c, t)), leads);
        }
    }
    return quads;
}
