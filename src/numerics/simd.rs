//! Vectors of 16 floats, whatever the instruction set, and the aligned memory that holds them.
//!
//! Every function that takes a SIMD token is `#[inline(always)]`, and so is every closure that touches vectors: only
//! code inlined into a `dispatch!` or `vectorize` is compiled for the instruction set chosen at run time.

use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};
pub(crate) use fearless_simd::{Level, prelude::*};
use fearless_simd::{f32x16, i32x16};

/// Runs `body` compiled for the instruction set `level`.
///
/// On x86 this leaves out SSE4.2, which adds nothing that the kernels use and a third to their compile time.
macro_rules! dispatch {
    ($level:expr, $simd:ident => $body:expr) => {{
        #[cfg(target_arch = "x86_64")]
        let result = match ($level.as_avx512(), $level.as_avx2(), $level.as_sse2()) {
            (Some($simd), ..) => $simd.vectorize(#[inline(always)] || $body),
            (_, Some($simd), _) => $simd.vectorize(#[inline(always)] || $body),
            (.., Some($simd)) => $simd.vectorize(#[inline(always)] || $body),
            _ => unreachable!("every x86-64 processor has SSE2"),
        };
        #[cfg(not(target_arch = "x86_64"))]
        let result = fearless_simd::dispatch!($level, $simd => $body);
        result
    }};
}
pub(crate) use dispatch;

pub(crate) const LANES: usize = 16;
/// The arrays of a patch are padded to multiples of this, the unit in which random numbers are drawn.
pub(crate) const CHUNK: usize = 4 * LANES;

pub(crate) type Vector<S> = f32x16<S>;

/// One vector in memory.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Lanes(pub [f32; LANES]);

impl Lanes {
    #[inline(always)]
    pub fn get<S: Simd>(&self, simd: S) -> Vector<S> {
        Vector::load_array_ref(simd, &self.0)
    }

    #[inline(always)]
    pub fn set<S: Simd>(&mut self, value: Vector<S>) {
        value.store_array(&mut self.0);
    }
}

/// Floats in whole, aligned vectors.
#[derive(Clone, Debug, Default)]
pub(crate) struct Floats(Vec<Lanes>);

impl Floats {
    /// At least `len` zeros.
    pub fn zeros(len: usize) -> Self {
        Self(vec![Lanes::default(); len.div_ceil(LANES)])
    }

    pub fn from_slice(values: &[f32]) -> Self {
        let mut floats = Self::zeros(values.len());
        floats[..values.len()].copy_from_slice(values);
        floats
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[Lanes] {
        &self.0
    }

    #[inline(always)]
    pub fn lanes_mut(&mut self) -> &mut [Lanes] {
        &mut self.0
    }
}

impl Deref for Floats {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        bytemuck::cast_slice(&self.0)
    }
}

impl DerefMut for Floats {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// The name of the instruction set.
pub(crate) fn name(level: Level) -> &'static str {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let names = [(level.as_avx512().is_some(), "AVX-512"), (level.as_avx2().is_some(), "AVX2")];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let names = [(cfg!(target_arch = "aarch64") && !level.is_fallback(), "NEON")];
    names.into_iter().find_map(|(present, name)| present.then_some(name)).unwrap_or("portable")
}

/// Every instruction set that this machine can run.
#[cfg(test)]
pub(crate) fn levels() -> Vec<Level> {
    let best = Level::new();
    let mut levels = vec![best, Level::baseline()];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    levels.extend(best.as_avx2().map(Level::Avx2));
    levels
}

#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f32) -> Vector<S> {
    Vector::splat(simd, value)
}

/// The sum of the lanes.
#[inline(always)]
pub(crate) fn total<S: Simd>(vector: Vector<S>) -> f32 {
    let (low, high) = vector.split();
    let (low, high) = (low + high).split();
    let [a, b, c, d] = (low + high).to_array();
    (a + c) + (b + d)
}

/// `coefficients[0] + coefficients[1] x + ...`
#[inline(always)]
pub(crate) fn polynomial<S: Simd, const N: usize>(x: Vector<S>, coefficients: [f32; N]) -> Vector<S> {
    let mut sum = splat(x.simd, coefficients[N - 1]);
    for index in (0..N - 1).rev() {
        sum = sum.mul_add(x, coefficients[index]);
    }
    sum
}

/// The exponential to about 3e-6, saturating beyond ±80.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: Vector<S>) -> Vector<S> {
    let x = x.max(-80.0).min(80.0);
    let octaves = (x * std::f32::consts::LOG2_E).round_ties_even();
    let rest = octaves.mul_add(-std::f32::consts::LN_2, x);
    let power: Vector<S> = ((octaves.to_int::<i32x16<S>>() + 127) << 23u32).bitcast();
    power * polynomial(rest, [1.0, 1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0])
}

/// The logarithm of a positive normal number, to about 1e-7 beyond its rounding.
#[inline(always)]
pub(crate) fn ln<S: Simd>(x: Vector<S>) -> Vector<S> {
    const ROOT_HALF: i32 = std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32;
    let bits = x.bitcast::<i32x16<S>>() - ROOT_HALF;
    let rest = ((bits & 0x7f_ffff) + ROOT_HALF).bitcast::<Vector<S>>();
    let s = (rest - 1.0) / (rest + 1.0);
    let series = s * polynomial(s * s, [2.0, 2.0 / 3.0, 0.4, 2.0 / 7.0]);
    (bits >> 23u32).to_float::<Vector<S>>().mul_add(std::f32::consts::LN_2, series)
}

pub(crate) fn add_multiple(level: Level, sums: &mut Floats, factor: f32, values: &Floats) {
    dispatch!(level, simd => for (sum, value) in sums.lanes_mut().iter_mut().zip(values.lanes()) {
        sum.set(value.get(simd).mul_add(factor, sum.get(simd)));
    });
}

/// `out[i] = Σ weight · source[offset + i]` over `taps` of `(offset, weight)`: the inner loop of every filter.
#[inline(always)]
pub(crate) fn weighted_sum<S: Simd>(simd: S, out: &mut [f32], source: &[f32], taps: &[(usize, f32)]) {
    // One copy for each instruction set, in place of one for each use.
    #[inline(never)]
    fn outlined<S: Simd>(simd: S, out: &mut [f32], source: &[f32], taps: &[(usize, f32)]) {
        simd.vectorize(
            #[inline(always)]
            || weighted_row(simd, out, source, taps),
        );
    }
    outlined(simd, out, source, taps);
}

#[inline(always)]
fn weighted_row<S: Simd>(simd: S, out: &mut [f32], source: &[f32], taps: &[(usize, f32)]) {
    let len = out.len();
    if len < LANES {
        for (i, value) in out.iter_mut().enumerate() {
            *value = taps.iter().map(|&(offset, weight)| weight * source[offset + i]).sum();
        }
        return;
    }
    let mut at = 0;
    while at + CHUNK <= len {
        weighted_vectors::<S, 4>(simd, out, source, taps, at);
        at += CHUNK;
    }
    if at + 2 * LANES <= len {
        weighted_vectors::<S, 2>(simd, out, source, taps, at);
        at += 2 * LANES;
    }
    while at < len {
        // The last vector overlaps the one before, in place of a scalar tail.
        weighted_vectors::<S, 1>(simd, out, source, taps, at.min(len - LANES));
        at += LANES;
    }
}

#[inline(always)]
fn weighted_vectors<S: Simd, const N: usize>(
    simd: S,
    out: &mut [f32],
    source: &[f32],
    taps: &[(usize, f32)],
    at: usize,
) {
    let mut sums = [splat(simd, 0.0); N];
    for &(offset, weight) in taps {
        let (vectors, _) = source[offset + at..][..N * LANES].as_chunks::<LANES>();
        for (sum, vector) in sums.iter_mut().zip(vectors) {
            *sum = Vector::load_array_ref(simd, vector).mul_add(weight, *sum);
        }
    }
    for (sum, vector) in sums.iter().zip(out[at..][..N * LANES].as_chunks_mut::<LANES>().0) {
        sum.store_array(vector);
    }
}

/// Asks for the cache line that holds `value`, where the processor cannot guess that it comes next.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, which reads nothing and cannot fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_matches_the_standard_one() {
        for level in levels() {
            for i in -790..790 {
                let x = i as f32 / 10.0;
                let got = dispatch!(level, simd => exp(splat(simd, x))[0]);
                assert!((f64::from(got) / f64::from(x).exp() - 1.0).abs() < 5e-6, "exp({x}) = {got}");
            }
        }
    }
}
