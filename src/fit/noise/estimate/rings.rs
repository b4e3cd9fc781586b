//! A spectrum in a few numbers.

use super::blocks::Blocks;

/// The radii between the four rings of frequencies.
pub(super) const RADII: [f64; 5] = [1.1, 2.6, 4.05, 6.05, f64::INFINITY];
const SIGNAL_RADII: [f64; 5] = [1.1, 2.6, 4.05, 5.6, f64::INFINITY];
/// The very highest frequencies, which JPEG drops first, lie beyond this radius.
const CORNER: f64 = 7.9;

pub(super) struct Rings {
    /// The mean variance of each ring, the lowest first.
    pub means: [f64; 4],
    /// The same of the very highest frequencies.
    pub corner: f64,
}

impl Rings {
    pub fn of(variances: &[f64], blocks: &Blocks) -> Self {
        let mean = |from: f64, to: f64| {
            let all = blocks.frequencies.iter().zip(variances);
            let members: Vec<f64> = all.filter(|(f, _)| (from..to).contains(&f.radius())).map(|(_, &v)| v).collect();
            (members.iter().sum::<f64>() / members.len() as f64).max(f64::MIN_POSITIVE)
        };
        let radii = if blocks.is_signal() { SIGNAL_RADII } else { RADII };
        let means = std::array::from_fn(|ring| mean(radii[ring], radii[ring + 1]));
        Self { means, corner: if blocks.is_signal() { means[3] } else { mean(CORNER, f64::INFINITY) } }
    }

    /// The logarithm of one ring over another.
    pub fn fall(&self, from: usize, to: usize) -> f64 {
        (self.means[from] / self.means[to]).ln()
    }

    /// What the lowest ring would be if the spectrum levelled off, as that of noise with a short reach does.
    pub fn plateau(&self) -> f64 {
        self.means[1] * (0.5 * self.fall(1, 2).max(0.0)).exp()
    }
}
