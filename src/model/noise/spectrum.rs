//! How the noise is correlated between neighbours and between colours.

use std::f64::consts::PI;

use num_complex::Complex;

/// The side of the blocks whose cosines are the frequencies.
pub(crate) const SIDE: usize = 8;

/// For each channel of the colour basis and each frequency, down and then across: the variance that the noise gives that
/// orthonormal cosine, over the mean variance of a value. It is 1 throughout for white noise, and above 0 always.
///
/// The rows of a signal's are all alike.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spectrum {
    pub channels: Vec<[[f32; SIDE]; SIDE]>,
}

/// The frequencies at which the power of a profile is taken, for each of [`SIDE`].
const OVERSAMPLING: usize = 4;
/// The frequencies up to this one along each axis carry most of what an image shows through its noise.
pub(crate) const LOW: usize = 2;

impl Spectrum {
    /// The level at the low frequencies of the noisiest channel. White noise of this level is as harmful.
    pub fn strongest(&self) -> f64 {
        self.channels.iter().map(low).fold(1.0, f64::max)
    }

    /// That level in each channel of a colour image, over the strongest.
    pub fn shares(&self) -> [f32; 3] {
        [0, 1, 2].map(|channel| (low(&self.channels[channel]) / self.strongest()) as f32)
    }

    /// The noise of the product of each two `profiles`, for each channel, over [`Spectrum::strongest`].
    pub fn of_functions(&self, profiles: &[Vec<f64>]) -> Vec<Vec<Vec<f32>>> {
        let powers: Vec<[f32; SIDE]> = profiles.iter().map(|profile| power(profile)).collect();
        let strongest = self.strongest() as f32;
        let dot = |a: &[f32; SIDE], b: &[f32; SIDE]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
        let of_channel = |gains: &[[f32; SIDE]; SIDE]| {
            let down: Vec<[f32; SIDE]> = powers.iter().map(|across| gains.map(|row| dot(&row, across))).collect();
            powers.iter().map(|power| down.iter().map(|gains| dot(gains, power) / strongest).collect()).collect()
        };
        self.channels.iter().map(of_channel).collect()
    }
}

fn low(gains: &[[f32; SIDE]; SIDE]) -> f64 {
    let sum: f32 = gains[..=LOW].iter().flat_map(|row| &row[..=LOW]).sum();
    f64::from(sum) / ((LOW + 1) * (LOW + 1)) as f64
}

/// The share of the energy of a `profile` that lies nearest to each frequency.
fn power(profile: &[f64]) -> [f32; SIDE] {
    let mut shares = [0.0; SIDE];
    for step in 0..OVERSAMPLING * SIDE {
        let frequency = (step as f64 + 0.5) / OVERSAMPLING as f64;
        let turn = Complex::cis(PI * frequency / SIDE as f64);
        let transform = profile.iter().fold(Complex::<f64>::ZERO, |sum, &value| sum * turn + value);
        shares[(frequency.round() as usize).min(SIDE - 1)] += transform.norm_sqr();
    }
    let total: f64 = shares.iter().sum();
    // A wide profile can slip between the frequencies. Its own is then the lowest.
    if total > 1e-9 { shares.map(|share| (share / total) as f32) } else { std::array::from_fn(|k| f32::from(k == 0)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_function_has_the_noise_that_a_smoothing_leaves_it() {
        // The mean of two neighbours across has the spectrum 1 + cos, and a variance of 1.
        let across = |k: usize| 1.0 + (PI * k as f64 / SIDE as f64).cos() as f32;
        let spectrum = Spectrum { channels: vec![[std::array::from_fn(across); SIDE]] };
        let half = 0.5f64.sqrt();
        let profiles = [vec![half, half], vec![half, -half], vec![0.5; 4], vec![0.5, -0.5, 0.5, -0.5]];
        let noise = spectrum.of_functions(&profiles);
        for (profile, &got) in profiles.iter().zip(&noise[0][0]) {
            let exact = 1.0 + profile.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>();
            // Rounding to the nearest of eight frequencies moves the spectrum by at most this.
            assert!((f64::from(got) * spectrum.strongest() - exact).abs() < 0.08, "{profile:?}: {got}");
        }
    }
}
