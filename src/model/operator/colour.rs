//! The orthonormal luminance and chroma basis, in which white noise stays white.

const THIRD: f32 = 0.577_350_26;
const HALF: f32 = std::f32::consts::FRAC_1_SQRT_2;
const SIXTH: f32 = 0.408_248_3;

pub(crate) const NAMES: [&str; 3] = ["luminance", "red-blue", "green-magenta"];
pub(crate) const FROM_RGB: [[f32; 3]; 3] = [[THIRD, THIRD, THIRD], [HALF, 0.0, -HALF], [SIXTH, -2.0 * SIXTH, SIXTH]];
pub(crate) const TO_RGB: [[f32; 3]; 3] = [[THIRD, HALF, SIXTH], [THIRD, 0.0, -2.0 * SIXTH], [THIRD, -HALF, SIXTH]];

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
