//! [`Kind::Level`](crate::api::views::Kind::Level).

pub(super) fn apply((bins, shares): (usize, &[f32]), is_adjoint: bool, (input, output): (&[f32], &mut [f32])) {
    let mut sums = vec![0.0; bins];
    for (row, shares) in input.chunks(bins).zip(shares.chunks(bins)) {
        for ((sum, value), share) in sums.iter_mut().zip(row).zip(shares) {
            *sum += if is_adjoint { *value } else { share * value };
        }
    }
    for ((out, row), shares) in output.chunks_mut(bins).zip(input.chunks(bins)).zip(shares.chunks(bins)) {
        for (((out, value), share), sum) in out.iter_mut().zip(row).zip(shares).zip(&sums) {
            *out = value - if is_adjoint { share * sum } else { *sum };
        }
    }
}
