//! The denoiser, from the formulas of `model/matching.rs`.

use super::direct::{backward, cholesky, forward};
use crate::model::matching::{LEAST_NOISE_SHARE, LEAST_RIDGE, MEMBERS, Matching, NEARNESS, RAMP};
use crate::model::space::{self, PerAxis, Space};
use crate::numerics::linalg::dot;

/// Each image is a list of channels.
pub fn denoise(matching: &Matching, pilot: &[Vec<f64>], variances: &[Vec<f64>], values: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let image = Space { sides: matching.sides, channels: 1 };
    let pixels = |corner: PerAxis| {
        let spans = [0, 1, 2].map(|axis| corner[axis]..corner[axis] + matching.patch[axis]);
        space::places(spans).map(move |place| image.index(place))
    };
    let patch = |channel: &[f64], corner: PerAxis| Vec::from_iter(pixels(corner).map(|at| channel[at]));
    let less = |a: Vec<f64>, b: Vec<f64>| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a - b));
    let mut sums = vec![vec![[0.0; 2]; image.values()]; values.len()];
    for own in space::places(matching.counts().map(|count| 0..count)).map(|point| matching.corner(point)) {
        let middle = image.index([0, 1, 2].map(|axis| own[axis] + matching.patch[axis] / 2));
        let noise = |channel: usize| variances[channel][middle] * matching.pixels() as f64;
        let centred = |channel: usize, corner| less(patch(&pilot[channel], corner), patch(&pilot[channel], own));
        let distance = |corner: PerAxis| {
            let way = ((0..3).map(|axis| corner[axis].abs_diff(own[axis]).pow(2)).sum::<usize>() as f64).sqrt();
            let of_channel = |channel| {
                dot(&centred(channel, corner), &centred(channel, corner)) + f64::from(NEARNESS) * noise(0) * way
            };
            ((0..pilot.len()).map(of_channel).sum::<f64>(), corner)
        };
        let spans = [0, 1, 2].map(|axis| {
            own[axis].saturating_sub(matching.reach[axis])
                ..(own[axis] + matching.reach[axis]).min(matching.last(axis)) + 1
        });
        let mut group: Vec<_> = space::places(spans).map(distance).collect();
        group.sort_by(|a, b| a.0.total_cmp(&b.0));
        let cut = group.get(MEMBERS).map_or(f64::MAX, |member| member.0);
        group.retain(|member| member.0 < cut);
        let r = Vec::from_iter(group.iter().map(|member| ((cut - member.0) / (f64::from(RAMP) * cut)).min(1.0).sqrt()));
        for (channel, sums) in sums.iter_mut().enumerate() {
            let x = Vec::from_iter(group.iter().map(|member| centred(channel, member.1)));
            let y = Vec::from_iter(group.iter().map(|member| patch(&values[channel], member.1)));
            let gram = |i: usize, j: usize| r[i] * r[j] * dot(&x[i], &x[j]);
            let ridge = noise(channel) + f64::from(LEAST_RIDGE) * (0..r.len()).map(|i| gram(i, i)).sum::<f64>();
            let factor = cholesky(r.len(), |i, j| f64::from(i == j) + gram(i, j) / ridge);
            let solve = |right: &[f64]| backward(&factor, forward(&factor, right));
            let pulled = solve(&r);
            for (j, member) in group.iter().enumerate() {
                let unit = Vec::from_iter((0..r.len()).map(|i| f64::from(i == j)));
                let p = less(solve(&unit), Vec::from_iter(pulled.iter().map(|own| own * pulled[j] / dot(&r, &pulled))));
                let kept = less(unit, p.clone());
                let weight = r[j] * r[j] / (1.0 + dot(&kept, &kept) / f64::from(LEAST_NOISE_SHARE));
                for (pixel, at) in pixels(member.1).enumerate() {
                    let estimate = y[j][pixel] - (0..r.len()).map(|i| y[i][pixel] * r[i] * p[i] / r[j]).sum::<f64>();
                    sums[at] = [sums[at][0] + weight * estimate, sums[at][1] + weight];
                }
            }
        }
    }
    sums.iter().map(|channel| channel.iter().map(|[sum, weight]| sum / weight).collect()).collect()
}
