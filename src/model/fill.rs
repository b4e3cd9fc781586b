//! A smooth fill of the holes, from which the chains start.

/// Sweeps of averaging at each scale.
const SWEEPS: usize = 6;

/// Replaces the NaN values of an image by a nearly harmonic interpolation. A channel with no data becomes 0.
pub(crate) fn fill_holes(image: &mut [f32], height: usize, width: usize, channels: usize) {
    let holes: Vec<u32> = (0..image.len() as u32).filter(|&i| image[i as usize].is_nan()).collect();
    if holes.is_empty() || height * width == 1 {
        holes.iter().for_each(|&hole| image[hole as usize] = 0.0);
        return;
    }
    let at = |y: usize, x: usize, channel: usize| (y.min(height - 1) * width + x.min(width - 1)) * channels + channel;
    let place = |index: usize, width: usize| (index / channels / width, index / channels % width, index % channels);

    let (half_height, half_width) = (height.div_ceil(2), width.div_ceil(2));
    let mut coarse: Vec<f32> = (0..half_height * half_width * channels)
        .map(|index| {
            let (y, x, channel) = place(index, half_width);
            let block = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(dy, dx)| image[at(2 * y + dy, 2 * x + dx, channel)]);
            let known = block.iter().filter(|value| !value.is_nan());
            known.clone().map(|value| value / 4.0).sum::<f32>() * (4.0 / known.count() as f32)
        })
        .collect();
    fill_holes(&mut coarse, half_height, half_width, channels);

    for sweep in 0..=SWEEPS {
        for &hole in &holes {
            let (y, x, channel) = place(hole as usize, width);
            image[hole as usize] = if sweep == 0 {
                coarse[(y / 2 * half_width + x / 2) * channels + channel]
            } else {
                let neighbours = [(y.saturating_sub(1), x), (y + 1, x), (y, x.saturating_sub(1)), (y, x + 1)];
                neighbours.iter().map(|&(y, x)| image[at(y, x, channel)] / 4.0).sum()
            };
        }
    }
}
