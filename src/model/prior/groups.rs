//! The groups of the group prior.

/// Every slot of a patch is in one group. Its first member leads it, and carries what the group has only once.
#[derive(Clone)]
pub(crate) struct Groups {
    /// The members of each group in turn.
    pub members: Vec<u32>,
    /// Where each group starts in `members`, and where the last one ends.
    pub starts: Vec<u32>,
    /// The groups are the three channels of each coefficient.
    pub across_channels: bool,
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
        let together = |a: &u32, b: &u32| labels.get(*a as usize).is_some_and(|a| Some(a) == labels.get(*b as usize));
        let mut starts = vec![0];
        for group in members.chunk_by(together) {
            starts.push(starts[starts.len() - 1] + group.len() as u32);
        }
        Self { members, starts, across_channels: false }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.starts.windows(2).map(|ends| &self.members[ends[0] as usize..ends[1] as usize])
    }

    /// For each slot, the size of its group.
    pub fn sizes(&self) -> Vec<f32> {
        let mut sizes = vec![0.0; self.members.len()];
        self.iter().for_each(|group| group.iter().for_each(|&slot| sizes[slot as usize] = group.len() as f32));
        sizes
    }

    /// For each slot, 1 if it leads its group and else 0.
    pub fn leaders(&self) -> Vec<f32> {
        let mut leaders = vec![0.0; self.members.len()];
        self.iter().for_each(|group| leaders[group[0] as usize] = 1.0);
        leaders
    }
}
