//! Random numbers as a pure function of (seed, stream, site, chain, step, coefficient): Threefry4x32-13, then Box–Muller.
//!
//! One block of four words serves a *quad*: the coefficients in one lane of the four vectors of a chunk. Nothing
//! depends on how chains are batched, so a run can be resumed or split. `shaders/shared/random.wgsl` is the twin.

use fearless_simd::{i32x16, u32x16};

use crate::numerics::simd::*;
use crate::scheme::stream::Key;

/// Blocks that each quad may draw in one step.
const BLOCKS: u32 = 8;
const PARITY: u32 = 0x1bd1_1bda;
/// Over the odd `t` from -1023 to 1023, `t (COARSE[0] + COARSE[1] t²)` has variance 1 and kurtosis 3.
pub(crate) const COARSE: [f32; 2] = [5.9358263e-04, 1.6471382e-09];
/// The step whose numbers disperse the starting points.
pub(crate) const START: u32 = u32::MAX;

/// The random numbers of one step of one chain.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Random {
    pub key: Key,
    pub site: u32,
    pub chain: u32,
    pub step: u32,
}

impl Random {
    #[inline(always)]
    fn words<S: Simd>(&self, simd: S, chunk: usize, block: u32) -> [u32x16<S>; 4] {
        let lanes = u32x16::load_array(simd, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]) * BLOCKS;
        let quads = lanes + ((chunk * LANES) as u32 * BLOCKS + block);
        let (step, chain) = (u32x16::splat(simd, self.step), u32x16::splat(simd, self.chain));
        threefry([quads, step, chain, u32x16::splat(simd, self.site)], self.key)
    }

    /// One standard normal for each coefficient of a chunk.
    #[inline(always)]
    pub fn normals<S: Simd>(&self, simd: S, chunk: usize, block: u32) -> [Vector<S>; 4] {
        let words = self.words(simd, chunk, block);
        let ([a, b], [c, d]) = (box_muller(words[0], words[1]), box_muller(words[2], words[3]));
        [a, b, c, d]
    }

    /// One uniform number in (0, 1] for each coefficient of a chunk.
    #[inline(always)]
    pub fn uniforms<S: Simd>(&self, simd: S, chunk: usize, block: u32) -> [Vector<S>; 4] {
        let [a, b, c, d] = self.words(simd, chunk, block);
        [uniform(a), uniform(b), uniform(c), uniform(d)]
    }

    /// Three numbers for each coefficient of a chunk, from ten bits each, with the first five moments of a normal one.
    #[inline(always)]
    pub fn coarse<S: Simd>(&self, simd: S, chunk: usize) -> [[Vector<S>; 4]; 3] {
        let words = self.words(simd, chunk, 0);
        let mut numbers = [[splat(simd, 0.0); 4]; 3];
        for (field, numbers) in (0u32..).zip(&mut numbers) {
            for k in 0..4 {
                let odd = ((words[k] << (10 * field)).bitcast::<i32x16<S>>() >> 21u32) | 1;
                let t = odd.to_float::<Vector<S>>();
                numbers[k] = t * (t * t).mul_add(COARSE[1], COARSE[0]);
            }
        }
        numbers
    }

    /// Fills `out` with normals of deviation `size`.
    #[inline(always)]
    pub fn fill<S: Simd>(&self, simd: S, block: u32, size: f32, out: &mut [Lanes]) {
        for (chunk, out) in out.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            for (out, normal) in out.iter_mut().zip(self.normals(simd, chunk, block)) {
                out.set(normal * size);
            }
        }
    }
}

/// Salmon, Moraes, Dror and Shaw (2011) found that 12 rounds pass BigCrush. This has 13.
#[inline(always)]
fn threefry<S: Simd>(counter: [u32x16<S>; 4], key: [u32; 4]) -> [u32x16<S>; 4] {
    let keys = [key[0], key[1], key[2], key[3], PARITY ^ key[0] ^ key[1] ^ key[2] ^ key[3]];
    let mut x = counter;
    inject(&mut x, &keys, 0);
    two_rounds(&mut x, [10, 26, 11, 21]);
    two_rounds(&mut x, [13, 27, 23, 5]);
    inject(&mut x, &keys, 1);
    two_rounds(&mut x, [6, 20, 17, 11]);
    two_rounds(&mut x, [25, 10, 18, 20]);
    inject(&mut x, &keys, 2);
    two_rounds(&mut x, [10, 26, 11, 21]);
    two_rounds(&mut x, [13, 27, 23, 5]);
    inject(&mut x, &keys, 3);
    mix(&mut x, 0, 1, 6);
    mix(&mut x, 2, 3, 20);
    x
}

#[inline(always)]
fn inject<S: Simd>(x: &mut [u32x16<S>; 4], keys: &[u32; 5], count: usize) {
    x[0] += keys[count % 5];
    x[1] += keys[(count + 1) % 5];
    x[2] += keys[(count + 2) % 5];
    x[3] += keys[(count + 3) % 5].wrapping_add(count as u32);
}

#[inline(always)]
fn two_rounds<S: Simd>(x: &mut [u32x16<S>; 4], rotations: [u32; 4]) {
    mix(x, 0, 1, rotations[0]);
    mix(x, 2, 3, rotations[1]);
    mix(x, 0, 3, rotations[2]);
    mix(x, 2, 1, rotations[3]);
}

#[inline(always)]
fn mix<S: Simd>(x: &mut [u32x16<S>; 4], sum: usize, turned: usize, rotation: u32) {
    x[sum] += x[turned];
    x[turned] = ((x[turned] << rotation) | (x[turned] >> (32 - rotation))) ^ x[sum];
}

/// From the top 31 bits, and never 0. Small values keep all their digits, so normals reach 6.6 deviations.
#[inline(always)]
fn uniform<S: Simd>(word: u32x16<S>) -> Vector<S> {
    const STEP: f32 = 1.0 / (1u32 << 31) as f32;
    (word >> 1u32).bitcast::<i32x16<S>>().to_float::<Vector<S>>().mul_add(STEP, STEP / 2.0)
}

/// The angle covers half a turn, where short polynomials are exact enough, and a spare bit picks the half.
#[inline(always)]
fn box_muller<S: Simd>(radial: u32x16<S>, angular: u32x16<S>) -> [Vector<S>; 2] {
    const ROOT_HALF: i32 = std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32;
    // Minimax fits, each good to about 1e-6: -2 ln(1 + r) / r, then the sine and cosine of t quarter turns.
    const LOG: [f32; 7] = [-2.0000017, 1.000028, -0.66632056, 0.49793598, -0.40909553, 0.37565356, -0.24421655];
    const SINE: [f32; 4] = [1.5707952, -0.64592594, 0.07950065, -0.004371015];
    const COSINE: [f32; 5] = [0.99999994, -1.2336982, 0.25365075, -0.020810628, 0.0008581906];
    // The uniform is 2^octave (1 + rest), with 1 + rest within a factor sqrt(2) of 1.
    let bits = uniform(radial).bitcast::<i32x16<S>>() - ROOT_HALF;
    let octave = (bits >> 23u32).to_float::<Vector<S>>();
    let rest = ((bits & 0x7f_ffff) + ROOT_HALF).bitcast::<Vector<S>>() - 1.0;
    let radius = octave.mul_add(-2.0 * std::f32::consts::LN_2, rest * polynomial(rest, LOG)).sqrt();
    let radius = (radius.bitcast::<u32x16<S>>() ^ (radial << 31u32)).bitcast::<Vector<S>>();
    let t = angular.bitcast::<i32x16<S>>().to_float::<Vector<S>>() * (1.0 / (1u32 << 31) as f32);
    [radius * polynomial(t * t, COSINE), radius * t * polynomial(t * t, SINE)]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::stream::key;
    use crate::testing::random as reference;

    #[test]
    fn threefry_gives_the_known_answers_of_random123() {
        for level in levels() {
            for (counter, key, expected) in reference::THREEFRY_ANSWERS {
                let got =
                    dispatch!(level, simd => threefry(counter.map(|w| u32x16::splat(simd, w)), key).map(|v| v[7]));
                assert_eq!(got, expected);
                assert_eq!(reference::threefry(counter, key), expected);
            }
        }
    }

    #[test]
    fn normals_equal_the_double_precision_formula() {
        let random = Random { key: key(u64::MAX - 5, 3), site: 9, chain: 70_000, step: 123 };
        for level in levels() {
            let mut normals = Floats::zeros(1 << 14);
            dispatch!(level, simd => random.fill(simd, 2, 1.0, normals.lanes_mut()));
            for (slot, &got) in normals.iter().enumerate() {
                let expected = reference::normal(&random, slot, 2);
                assert!((f64::from(got) - expected).abs() < 2e-5, "slot {slot}: {got} for {expected}");
            }
        }
    }

    #[test]
    fn coarse_noise_has_the_first_five_moments_of_a_normal_number() {
        let values = (-1023..1024).step_by(2).map(|t| f64::from(t) * f64::from(COARSE[0] + COARSE[1] * (t * t) as f32));
        for (power, moment) in [(1, 0.0), (2, 1.0), (3, 0.0), (4, 3.0), (5, 0.0)] {
            let got = values.clone().map(|value| value.powi(power)).sum::<f64>() / 1024.0;
            assert!((got - moment).abs() < 1e-6, "moment {power} is {got}");
        }
    }

    #[test]
    fn the_extreme_words_give_finite_normals() {
        for (word, radius) in [(0, (64.0 * std::f32::consts::LN_2).sqrt()), (u32::MAX, 0.0)] {
            let got =
                dispatch!(Level::new(), simd => box_muller(u32x16::splat(simd, word), u32x16::splat(simd, 0))[0][0]);
            assert!((got.abs() - radius).abs() < 1e-5, "{got}");
        }
    }

    #[test]
    fn both_tails_have_the_normal_mass_out_to_five_deviations() {
        let masses = [0.5, 0.158_655_254, 0.022_750_132, 1.349_898e-3, 3.167_124e-5, 2.866_516e-7];
        let (mut normals, mut counts) = (Floats::zeros(1 << 16), [[0u64; 2]; 6]);
        let steps = 4096;
        for step in 0..steps {
            let random = Random { key: key(0, 0), site: 0, chain: 0, step };
            dispatch!(Level::new(), simd => {
                random.fill(simd, 0, 1.0, normals.lanes_mut());
                for (edge, [above, below]) in counts.iter_mut().enumerate() {
                    for vector in normals.lanes() {
                        *above += u64::from(vector.get(simd).simd_gt(edge as f32).to_bitmask().count_ones());
                        *below += u64::from(vector.get(simd).simd_lt(-(edge as f32)).to_bitmask().count_ones());
                    }
                }
            });
        }
        for (edge, (mass, counts)) in masses.into_iter().zip(counts).enumerate() {
            let expected = f64::from(steps) * 65536.0 * mass;
            for count in counts {
                assert!(
                    (count as f64 - expected).abs() < 4.5 * (expected * (1.0 - mass)).sqrt(),
                    "{count} beyond {edge}"
                );
            }
        }
    }
}
