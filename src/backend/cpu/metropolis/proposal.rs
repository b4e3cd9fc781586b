//! What a sampler supplies for the Metropolis adjustment of its steps.

use crate::numerics::simd::*;

/// One vector of coefficients at one end of a step. Under the l1 prior each is its own group.
#[derive(Clone, Copy)]
pub(super) struct End<S: Simd> {
    /// The gradient in standard variables.
    pub g: Vector<S>,
    /// That of the group, and the force of the data on it.
    pub u: Vector<S>,
    pub pull: Vector<S>,
    pub members: Vector<S>,
    pub leader: Vector<S>,
    /// On the step.
    pub factor: f32,
}

/// The ratio of a proposal is the exponential of the energy at which it leaves, less that at which it arrives. Neither
/// includes the data term.
pub(super) trait Proposal<const FIELDS: usize> {
    /// The place of `v` among the fields.
    const V: usize;

    /// The share that these coefficients have in the squared `u` of their groups.
    fn u_squared<S: Simd>(fields: &[Lanes; FIELDS], leader: Vector<S>) -> Vector<S>;

    /// Moves the `fields` to the proposal, and leaves in `held` what a rejection returns to.
    fn leave<S: Simd>(
        fields: &mut [Lanes; FIELDS],
        held: &mut [Lanes; FIELDS],
        end: End<S>,
        noise: [Vector<S>; 3],
    ) -> Vector<S>;

    /// Draws the lanes that no datum sees from the prior, which needs no test. Returns the new shares of `u²`.
    fn redraw<S: Simd>(
        fields: &mut [Lanes; FIELDS],
        seen: Vector<S>,
        leader: Vector<S>,
        noise: [Vector<S>; 3],
    ) -> Vector<S>;

    /// Takes in the `u` of the group.
    fn land<S: Simd>(fields: &mut [Lanes; FIELDS], u: Vector<S>);

    fn arrive<S: Simd>(fields: &mut [Lanes; FIELDS], held: &[Lanes; FIELDS], end: End<S>) -> Vector<S>;
}
