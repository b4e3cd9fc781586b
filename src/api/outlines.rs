//! What lies round a set of pixels: its outline, and a ring of background. Both keep to the slices of a volume.

use std::fmt::Write;

/// The most outlines that the report draws, and their most bytes together.
const MOST_OUTLINES: usize = 500;
const MOST_BYTES: usize = 1 << 20;
/// A ring keeps so many pixels away from every region, whose light spills over its outline.
const GAP: usize = 2;
/// It is at least so wide, and grows until it has as many pixels as its region, but not beyond the second width.
const WIDTHS: [usize; 2] = [2, 24];

/// An SVG path for each of the `sets`, seen along the depth, as far as there is room.
pub(super) fn paths(sets: impl Iterator<Item = Vec<u32>>, [height, width]: [usize; 2]) -> Vec<String> {
    let (mut is_inside, mut room) = (vec![false; height * width], MOST_BYTES);
    let path = |set: Vec<u32>| {
        let flat = set.into_iter().map(|pixel| pixel as usize % (height * width));
        let flat: Vec<usize> = flat.filter(|&pixel| !std::mem::replace(&mut is_inside[pixel], true)).collect();
        let holds = |y: isize, x: isize| {
            (y as usize) < height && (x as usize) < width && is_inside[y as usize * width + x as usize]
        };
        let mut path = String::new();
        for (y, x) in flat.iter().map(|pixel| ((pixel / width) as isize, (pixel % width) as isize)) {
            for (down, across) in [(-1, 0), (1, 0), (0, -1), (0, 1)] {
                // Steps along this side of the pixel.
                let is_edge = |steps: isize| {
                    let (y, x) = (y + steps * across * across, x + steps * down * down);
                    holds(y, x) && !holds(y + down, x + across)
                };
                if path.len() <= room && is_edge(0) && !is_edge(-1) {
                    let (length, way) =
                        ((0..).take_while(|&steps| is_edge(steps)).count(), if down == 0 { 'v' } else { 'h' });
                    let _ = write!(path, "M{} {}{way}{length}", x + across.max(0), y + down.max(0));
                }
            }
        }
        flat.into_iter().for_each(|pixel| is_inside[pixel] = false);
        let path = if path.len() <= room { path } else { String::new() };
        room -= path.len();
        path
    };
    sets.take(MOST_OUTLINES).map(path).collect()
}

/// The ring of each of the `sets` among so many `pixels`.
pub(super) fn rings(sets: &[Vec<u32>], pixels: usize, sides: [usize; 2]) -> Vec<Vec<u32>> {
    let mut growth = Growth { sides, last_reached_by: vec![0; pixels], turn: 0 };
    let mut is_taken = vec![false; pixels];
    for set in sets {
        growth.layers(set).take(GAP).flatten().chain(set.iter().copied()).for_each(|at| is_taken[at as usize] = true);
    }
    let ring = |set: &Vec<u32>| {
        let mut ring = Vec::new();
        for (width, layer) in (1..=WIDTHS[1]).zip(growth.layers(set).skip(GAP)) {
            ring.extend(layer.into_iter().filter(|&at| !is_taken[at as usize]));
            if width >= WIDTHS[0] && ring.len() >= set.len() {
                break;
            }
        }
        ring
    };
    sets.iter().map(ring).collect()
}

struct Growth {
    sides: [usize; 2],
    last_reached_by: Vec<u32>,
    turn: u32,
}

impl Growth {
    /// The pixels at each distance from the `set`. Every other step is also diagonal, which makes an octagon of a point.
    fn layers(&mut self, set: &[u32]) -> impl Iterator<Item = Vec<u32>> {
        self.turn += 1;
        set.iter().for_each(|&at| self.last_reached_by[at as usize] = self.turn);
        let ([height, width], mut layer) = (self.sides, set.to_vec());
        (0..).map(move |step: usize| {
            let moves = &[(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)][..4 << (step % 2)];
            let near = |at: u32| {
                let (y, x) = (at as usize / width % height, at as usize % width);
                let stays = move |&&(down, across): &&(isize, isize)| {
                    y.wrapping_add_signed(down) < height && x.wrapping_add_signed(across) < width
                };
                moves
                    .iter()
                    .filter(stays)
                    .map(move |(down, across)| (at as isize + down * width as isize + across) as u32)
            };
            let is_new = |&at: &u32| std::mem::replace(&mut self.last_reached_by[at as usize], self.turn) != self.turn;
            layer = layer.iter().copied().flat_map(near).filter(is_new).collect();
            layer.clone()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outline_follows_the_edges_of_the_pixels_in_all_slices() {
        // Two pixels side by side, of which one is in the next slice.
        assert_eq!(paths([vec![5, 12 + 6]].into_iter(), [3, 4]), ["M1 1h2M1 2h2M1 1v1M3 1v1"]);
    }

    #[test]
    fn a_ring_keeps_off_every_region_and_within_its_slice() {
        let mut rings = rings(&[vec![20 + 6, 20 + 7], vec![20 + 13]], 60, [1, 20]);
        rings.iter_mut().for_each(|ring| ring.sort_unstable());
        assert_eq!(rings, [[22, 23, 30], [30, 36, 37]]);
    }
}
