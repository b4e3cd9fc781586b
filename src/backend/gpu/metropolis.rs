//! A step that is accepted or rejected, as dispatches of `shaders/metropolis/`.

use super::dispatch::{Dispatch, Extent};
use super::kernels::{Source, shaders};
use super::layout::{GROUP_PARTS, Op};
use super::scheme::sum_groups;
use crate::Sampler;
use crate::model::target::Target;
use crate::scheme::metropolis::Tuning;

/// The planes of `trial` that come before the losses.
const PLANES: usize = 10;

/// Floats for each chain in `trial`.
pub(super) fn trial_words(target: &Target) -> usize {
    PLANES * target.slots() + 2 * target.data_slots()
}

/// From the dispatches of a `gradient` that also measures its losses and leaves the `pixels` in that plane: those that
/// must run before a chain's first step on this device, and those of a step.
pub(super) fn around(
    gradient: &[Dispatch],
    pixels: u32,
    target: &Target,
    (sampler, scheme): (Sampler, &Source),
) -> [Vec<Dispatch>; 2] {
    let proposal = match sampler {
        Sampler::HldKinetic => shaders!("metropolis/kinetic"),
        Sampler::Hld => shaders!("metropolis/hld"),
        Sampler::Gibbs | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => {
            unreachable!("only the two samplers of HLD have a Metropolis adjustment")
        }
    };
    let groups = target.prior.groups.as_ref();
    let source = scheme.clone().with(shaders!("groups", "metropolis/steps")).with(proposal);
    let source = source.flag("IS_GROUPED", groups.is_some());
    let per_quad = |entry| Dispatch {
        op: Op { source: pixels, ..Op::default() },
        ..Dispatch::new(&source, entry, Extent::PerChain(target.slots() / 4))
    };
    let Tuning { aim, drift, first } = Tuning::new(sampler, target.slots());
    let of_test = |entry, extent| Dispatch {
        op: Op { extra: [aim, drift, first, 0.0].map(f32::to_bits), ..Op::default() },
        ..Dispatch::new(&Source::new(false).with(shaders!("metropolis/test")), entry, extent)
    };
    let gather =
        groups.map_or(Vec::new(), |all| vec![per_quad("gather_groups"), sum_groups(&source, all, GROUP_PARTS)]);
    let land = groups.map_or(Vec::new(), |all| vec![sum_groups(&source, all, 1), per_quad("land_groups")]);
    let verdict = [per_quad("weigh_proposal"), of_test("test_proposal", Extent::Tiles), per_quad("conclude")];
    [
        [gradient, &[of_test("begin_tests", Extent::PerChain(1))]].concat(),
        [&gather[..], &[per_quad("propose")], &land, gradient, &gather, &verdict].concat(),
    ]
}
