//! What the shape of an array says: a signal, a grey or colour image, or a volume.

/// The least height and width of a volume, which tells its last axis from colours.
pub const LEAST_VOLUME_SIDE: usize = 4;

pub fn is_volume(shape: &[usize]) -> bool {
    matches!(shape, [_, _, width] if *width >= LEAST_VOLUME_SIDE)
}

pub fn is_colour(shape: &[usize]) -> bool {
    matches!(shape, [_, _, 3])
}

/// Without the axis of the colours.
pub fn of_pixels(shape: &[usize]) -> &[usize] {
    if is_volume(shape) { shape } else { &shape[..shape.len().min(2)] }
}

/// With each side that lies in the plane of the image changed. An image of one row or one column is a signal.
pub fn with_sides(shape: &[usize], change: impl Fn(usize) -> usize) -> Vec<usize> {
    let axes = match shape {
        _ if is_volume(shape) => 1..3,
        [1, _, ..] => 1..2,
        [_] | [_, 1, ..] => 0..1,
        _ => 0..2,
    };
    shape.iter().enumerate().map(|(axis, &side)| if axes.contains(&axis) { change(side) } else { side }).collect()
}

/// How many times finer the `maps` are than the `data`, if the shapes are so related.
pub fn upscale(maps: &[usize], data: &[usize]) -> Option<usize> {
    (1..=super::limits::UPSCALE).find(|factor| with_sides(data, |side| side * factor) == maps)
}
