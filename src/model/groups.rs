//! The groups of the group prior.

use crate::simd::Floats;

pub(crate) struct Groups {
    /// The members of each group in turn. Every slot of a patch is in one group.
    pub members: Vec<u32>,
    /// Where each group starts in `members`, and where the last one ends.
    pub starts: Vec<u32>,
    /// 1 for the first member of each group, which carries what the group has only once, and 0 for the others.
    pub leader: Floats,
    /// The size of each slot's group.
    pub size: Floats,
    /// The groups are the three channels of each coefficient.
    across_channels: bool,
}

impl Groups {
    pub fn of_channels(plane: usize) -> Self {
        let labels: Vec<usize> = (0..3 * plane).map(|slot| slot % plane).collect();
        Self { across_channels: true, ..Self::of_labels(&labels, 3 * plane) }
    }

    /// Slots past the labels are padding, each a group of its own.
    pub fn of_labels(labels: &[usize], slots: usize) -> Self {
        let mut members: Vec<u32> = (0..slots as u32).collect();
        members[..labels.len()].sort_by_key(|&slot| labels[slot as usize]);
        let (mut starts, mut leader, mut size) = (vec![0], Floats::zeros(slots), Floats::zeros(slots));
        let together = |a: &u32, b: &u32| labels.get(*a as usize).is_some_and(|a| Some(a) == labels.get(*b as usize));
        for group in members.chunk_by(together) {
            starts.push(starts[starts.len() - 1] + group.len() as u32);
            leader[group[0] as usize] = 1.0;
            group.iter().for_each(|&slot| size[slot as usize] = group.len() as f32);
        }
        Self { members, starts, leader, size, across_channels: false }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.starts.windows(2).map(|ends| &self.members[ends[0] as usize..ends[1] as usize])
    }

    /// Replaces each value by the sum over its group.
    #[inline(always)]
    pub fn sum(&self, values: &mut [f32]) {
        self.spread(values, |a, b| a + b);
    }

    /// Replaces each value by `join` of all in its group.
    #[inline(always)]
    pub fn spread(&self, values: &mut [f32], join: impl Fn(f32, f32) -> f32) {
        if self.across_channels {
            let (first, rest) = values.split_at_mut(self.members.len() / 3);
            let (second, third) = rest.split_at_mut(first.len());
            for ((a, b), c) in first.iter_mut().zip(second).zip(third) {
                [*a, *b, *c] = [join(join(*a, *b), *c); 3];
            }
            return;
        }
        for group in self.iter() {
            let joined = group.iter().map(|&slot| values[slot as usize]).reduce(&join).unwrap_or(0.0);
            group.iter().for_each(|&slot| values[slot as usize] = joined);
        }
    }
}
