//! The change of scale under which noise that follows a curve has a variance of 1, as in Anscombe's transform.

use crate::model::noise::curve::Curve;

/// The 3/8 in Anscombe's transform `2 sqrt(count + 3/8)`.
const ADDED: f64 = 0.375;
/// The mean of the transform falls short by a quarter of a photon, and at low counts by less, at this rate.
const SHORTFALL: f64 = 0.25;
const SHORTFALL_RATE: f64 = 1.6;

pub(crate) struct Stabiliser {
    /// The first goes on downwards, and the last upwards.
    pieces: Vec<Piece>,
    added: f64,
}

/// Where the variance is a straight line.
#[derive(Clone, Copy)]
struct Piece {
    signal: f64,
    stabilised: f64,
    deviation: f64,
    slope: f64,
}

impl Piece {
    /// The integral of the inverse deviation.
    fn forward(&self, signal: f64) -> f64 {
        let rise = signal - self.signal;
        let deviation = (self.deviation.powi(2) + self.slope * rise).max(0.0).sqrt();
        self.stabilised + 2.0 * rise / (deviation + self.deviation)
    }
}

impl Stabiliser {
    /// `gain` is the step of one photon, or 0 if the data are not counts.
    pub fn new(curve: &Curve, gain: f64) -> Self {
        let added = ADDED * gain * gain;
        let piece = |knot: usize, slope: f64, stabilised: f64| {
            let (signal, variance) = curve.knots[knot];
            Piece { signal, stabilised, deviation: (variance + added).sqrt(), slope }
        };
        let mut pieces = vec![piece(0, 0.0, 0.0)];
        for (knot, &(signal, _)) in curve.knots.iter().enumerate() {
            pieces.push(piece(knot, curve.slope_before(knot + 1), pieces[knot].forward(signal)));
        }
        Self { pieces, added }
    }

    pub fn forward(&self, signal: f64) -> f64 {
        self.pieces[self.pieces[1..].partition_point(|piece| piece.signal <= signal)].forward(signal)
    }

    /// The signal whose data have this mean once they are stabilised.
    pub fn backward(&self, stabilised: f64) -> f64 {
        let piece = self.pieces[self.pieces[1..].partition_point(|piece| piece.stabilised <= stabilised)];
        let rise = stabilised - piece.stabilised;
        let deviation = piece.deviation + piece.slope * rise / 2.0;
        let signal = piece.signal + rise * (deviation + piece.deviation) / 2.0;
        let photons = (deviation.powi(2) - self.added) / piece.slope.powi(2).max(f64::MIN_POSITIVE);
        signal + SHORTFALL * piece.slope * (1.0 - (-SHORTFALL_RATE * photons).exp())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::noise::curve::Camera;

    #[test]
    fn counts_get_a_variance_of_one_and_their_mean_comes_back() {
        let camera = Camera { gain: 3.0, offset: 100.0, read_noise: 0.0 };
        let stabiliser = Stabiliser::new(&camera.curve(100.0), camera.gain);
        for rate in [0.1, 0.5, 2.0, 5.0, 50.0] {
            let (mut probability, mut mean, mut square) = (f64::exp(-rate), 0.0, 0.0);
            for count in (0..200).map(f64::from) {
                let value = stabiliser.forward(100.0 + 3.0 * count);
                mean += probability * value;
                square += probability * value * value;
                probability *= rate / (count + 1.0);
            }
            let back = (stabiliser.backward(mean) - 100.0) / 3.0;
            assert!((back / rate - 1.0).abs() < 0.05, "{rate}: {back}");
            assert!(rate < 5.0 || (square - mean * mean - 1.0).abs() < 0.01, "{rate}");
        }
    }
}
