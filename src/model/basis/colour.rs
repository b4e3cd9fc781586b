//! The orthonormal luminance and chroma basis, in which white noise stays white.

const THIRD: f32 = 0.577_350_26;
const HALF: f32 = std::f32::consts::FRAC_1_SQRT_2;
const SIXTH: f32 = 0.408_248_3;

pub(crate) const NAMES: [&str; 3] = ["luminance", "red-blue", "green-magenta"];
pub(crate) const FROM_RGB: [[f32; 3]; 3] = [[THIRD, THIRD, THIRD], [HALF, 0.0, -HALF], [SIXTH, -2.0 * SIXTH, SIXTH]];
pub(crate) const TO_RGB: [[f32; 3]; 3] = [[THIRD, HALF, SIXTH], [THIRD, 0.0, -2.0 * SIXTH], [THIRD, -HALF, SIXTH]];
