//! Sums over the groups of the group prior. `shaders/groups.wgsl` is the twin.

use crate::model::prior::groups::Groups;
use crate::numerics::simd::Floats;

pub(crate) struct GroupSums {
    groups: Groups,
    /// [`Groups::leaders`].
    pub leader: Floats,
    /// [`Groups::sizes`].
    pub size: Floats,
}

impl GroupSums {
    pub fn new(groups: &Groups) -> Self {
        let leader = Floats::from_slice(&groups.leaders());
        Self { groups: groups.clone(), leader, size: Floats::from_slice(&groups.sizes()) }
    }

    /// Replaces each value by the sum over its group.
    #[inline(always)]
    pub fn sum(&self, values: &mut [f32]) {
        self.spread(values, |a, b| a + b);
    }

    /// Replaces each value by `join` of all in its group.
    #[inline(always)]
    pub fn spread(&self, values: &mut [f32], join: impl Fn(f32, f32) -> f32) {
        if self.groups.across_channels {
            let (first, rest) = values.split_at_mut(self.groups.members.len() / 3);
            let (second, third) = rest.split_at_mut(first.len());
            for ((a, b), c) in first.iter_mut().zip(second).zip(third) {
                [*a, *b, *c] = [join(join(*a, *b), *c); 3];
            }
            return;
        }
        for group in self.groups.iter() {
            let joined = group.iter().map(|&slot| values[slot as usize]).reduce(&join).unwrap_or(0.0);
            group.iter().for_each(|&slot| values[slot as usize] = joined);
        }
    }
}
