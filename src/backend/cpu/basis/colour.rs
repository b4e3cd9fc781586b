//! The rotation between RGB and the colour basis. `shaders/basis/colour.wgsl` is the twin.

/// Multiplies one pixel, or one vector of pixels, by `matrix`.
#[inline(always)]
pub(crate) fn rotate<T>(matrix: &[[f32; 3]; 3], [a, b, c]: [T; 3]) -> [T; 3]
where
    T: Copy + std::ops::Mul<f32, Output = T> + std::ops::Add<Output = T>,
{
    let [p, q, r] = matrix;
    [a * p[0] + b * p[1] + c * p[2], a * q[0] + b * q[1] + c * q[2], a * r[0] + b * r[1] + c * r[2]]
}

/// Multiplies every pixel of three planes by `matrix`.
#[inline(always)]
pub(crate) fn rotate_planes(matrix: &[[f32; 3]; 3], planes: &mut [f32]) {
    let plane = planes.len() / 3;
    let (first, rest) = planes.split_at_mut(plane);
    let (second, third) = rest.split_at_mut(plane);
    for ((a, b), c) in first.iter_mut().zip(second).zip(third) {
        [*a, *b, *c] = rotate(matrix, [*a, *b, *c]);
    }
}
