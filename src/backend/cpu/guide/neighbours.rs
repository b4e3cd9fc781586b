//! The mean square of each coefficient's neighbours, for a whole tile at once.

use std::collections::BTreeMap;

use crate::model::basis::functions::Neighbours;
use crate::model::basis::tile::SLOTS;
use crate::numerics::simd::*;

/// A stride that so many coefficients share is worth passes over the whole tile.
const COMMON: usize = SLOTS / 8;

pub(super) struct Stencil {
    /// For each offset, the weight that each place gives the square there.
    common: Vec<(isize, Floats)>,
    /// Their sum at each place. The weights are powers of two, so dividing last rounds as a place alone does.
    totals: Floats,
    /// The places that those leave out.
    rare: Vec<(usize, Neighbours)>,
    width: usize,
    /// The longest offset.
    reach: usize,
}

impl Stencil {
    /// From the `neighbours` of each place of a tile.
    pub fn new(neighbours: &[Neighbours], width: usize) -> Self {
        let mut counts = [0; usize::BITS as usize];
        neighbours.iter().for_each(|own| counts[own.stride.ilog2() as usize] += 1);
        let (mut common, mut rare) = (BTreeMap::new(), Vec::new());
        let mut totals = Floats::zeros(SLOTS);
        for (place, &own) in neighbours.iter().enumerate() {
            totals[place] = own.weights(width).map(|(_, weight)| weight).sum();
            if counts[own.stride.ilog2() as usize] < COMMON {
                rare.push((place, own));
                continue;
            }
            for (offset, weight) in own.weights(width) {
                common.entry(offset).or_insert_with(|| Floats::zeros(SLOTS))[place] = weight;
            }
        }
        let reach = common.keys().map(|offset| offset.unsigned_abs()).max().unwrap_or(0);
        Self { common: common.into_iter().collect(), totals, rare, width, reach }
    }

    /// Writes [`Neighbours::mean_square`] of each of a tile's `values`. `squares` is working memory.
    pub fn apply(&self, level: Level, values: &[f32], squares: &mut Vec<f32>, means: &mut [Lanes]) {
        squares.resize(SLOTS + 2 * self.reach, 0.0);
        dispatch!(level, simd => {
            squares[self.reach..].iter_mut().zip(values).for_each(|(square, value)| *square = value * value);
            means.fill(Lanes::default());
            for (offset, weights) in &self.common {
                let squares = squares[self.reach.wrapping_add_signed(*offset)..].as_chunks::<LANES>().0;
                for ((mean, weight), square) in means.iter_mut().zip(weights.lanes()).zip(squares) {
                    mean.set(Vector::load_array_ref(simd, square).mul_add(weight.get(simd), mean.get(simd)));
                }
            }
            for (mean, total) in means.iter_mut().zip(self.totals.lanes()) {
                mean.set(mean.get(simd) / total.get(simd));
            }
        });
        for &(place, own) in &self.rare {
            means[place / LANES].0[place % LANES] = own.mean_square(values, place, self.width);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::guide::{self, Member};
    use crate::model::space::Space;
    use crate::testing::normals;

    #[test]
    fn a_whole_tile_gets_what_each_place_gets_alone() {
        let values = normals(SLOTS, 1);
        for (sides, block) in [[1, 40, 40], [1, 1, 40]].into_iter().flat_map(|s| [1, 4, 8, 16, 32].map(|b| (s, b))) {
            let space = Space { sides, channels: 1 };
            let width = guide::tile_sides(&space)[2];
            let (_, neighbours): (Vec<f32>, Vec<Neighbours>) =
                Member { block, shift: [0; 2] }.coefficients(&space).into_iter().unzip();
            let alone = |(place, own): (usize, &Neighbours)| own.mean_square(&values, place, width);
            let expected: Vec<f32> = neighbours.iter().enumerate().map(alone).collect();
            for level in levels() {
                let mut means = Floats::from_slice(&values);
                Stencil::new(&neighbours, width).apply(level, &values, &mut Vec::new(), means.lanes_mut());
                assert_eq!(means[..], expected[..], "{sides:?} {block}");
            }
        }
    }
}
