//! Which saturated data become lower bounds.

use crate::model::holes::grown;
use crate::model::noise::profile::Role;
use crate::model::space::Space;

/// A saturated area is wide where it holds a square of this reach. Nothing bounds such an area from above, so its
/// posterior would be the prior's, and slow to sample.
pub(super) const WIDE: usize = 6;
/// The rim of a wide area goes with it.
const RIM: usize = 2;

/// Makes lower bounds of the [`Role::Clipped`] data, apart from areas that are wide by this `reach`.
pub(super) fn bound_narrow_areas(roles: &mut [Role], space: &Space, reach: usize) {
    let sides = [space.sides[1], space.sides[2]];
    for channel in 0..space.channels {
        let others = roles.iter().skip(channel).step_by(space.channels).map(|role| *role != Role::Clipped).collect();
        let cores = grown(others, sides, reach).into_iter().map(|is_near_others| !is_near_others).collect();
        let wide = grown(cores, sides, reach + RIM);
        let own = roles.iter_mut().skip(channel).step_by(space.channels).zip(wide);
        own.filter(|(role, is_wide)| **role == Role::Clipped && !is_wide)
            .for_each(|(role, _)| *role = Role::LowerBound);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spot_becomes_lower_bounds_and_a_wide_area_does_not() {
        let is_in = |index: usize, first: usize, side: usize| {
            [index / 50, index % 50].iter().all(|at| (first..first + side).contains(at))
        };
        let saturated = |index| is_in(index, 2, 12) || is_in(index, 30, 13);
        let mut roles: Vec<Role> = (0..2500).map(|i| if saturated(i) { Role::Clipped } else { Role::Plain }).collect();
        bound_narrow_areas(&mut roles, &Space::of_image(&[50, 50]), WIDE);
        for (index, role) in roles.into_iter().enumerate() {
            assert_eq!(role == Role::LowerBound, is_in(index, 2, 12));
            assert_eq!(role == Role::Clipped, is_in(index, 30, 13));
        }
    }
}
