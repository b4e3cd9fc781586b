// What the transforms by shuffles share. `src/backend/cpu/basis/mod.rs` is the twin.
//
// Each of them supplies `quad_of_seat`. Every invocation takes part in every shuffle.

// The size of a subgroup, a power of two from 4 to 128. A driver knows it when it compiles, and drops the other branches.
var<private> lanes: u32;
// The invocation's number, in which each subgroup has `lanes` in a row.
var<private> seat: u32;

// The butterfly of four seats that lie `stride` apart.
fn butterfly_of_seats(value: f32, stride: u32) -> f32 {
    let across = from_partner(value, stride) + select(value, -value, (seat & stride) != 0u);
    return 0.5 * (from_partner(across, 2u * stride) + select(across, -across, (seat & (2u * stride)) != 0u));
}
