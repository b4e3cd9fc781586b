//! Who takes part in a comparison, and under which names.

use hld_gpu_chart::Colour;

use super::samplers::{OTHER_MYULA, colour_of};
use super::scene::Scene;
use super::tuning::{SHIFTS, Tuning};
use crate::{Backend, Sampler, Settings, Summary};

/// What an ordinary run spends on its burn-in.
const BURN_IN_SHARE: f64 = 0.2;
const OTHER_HLD: Colour = [20, 30, 90];
const OTHER_KINETIC: Colour = [90, 20, 90];

/// In the order in which they are printed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Method {
    Published,
    Kinetic,
    Myula,
    Pgld,
    Skrock,
    /// `hld` with a step for each coefficient.
    Preconditioned,
    DefaultMyula,
    /// `hld-kinetic` with all that `--plain` turns off.
    Default,
    Gibbs,
}

use Method::*;

/// The order of the rows in `summary.json`, on which programs may count.
const STORED: [Method; 9] = [Default, Gibbs, Preconditioned, DefaultMyula, Published, Myula, Pgld, Skrock, Kinetic];
/// Those that also run on the other back end.
const ON_BOTH: [Method; 5] = [Published, Kinetic, Myula, Pgld, Default];

struct Traits {
    /// `sampler` in `summary.json`.
    key: &'static str,
    name: &'static str,
    sampler: Sampler,
    /// That of a default run, for one that is not tuned.
    thin: Option<u64>,
    colour: Option<Colour>,
}

impl Method {
    fn traits(self) -> Traits {
        let (key, name, sampler, thin, colour) = match self {
            Published => ("hld, one step", "hld as published", Sampler::Hld, None, None),
            Kinetic => ("hld-kinetic, plain", "hld-kinetic, own steps", Sampler::HldKinetic, Some(3), None),
            Myula => ("myula, tuned", "myula, tuned", Sampler::Myula, None, None),
            Pgld => ("pgld, tuned", "pgld, tuned", Sampler::Pgld, None, None),
            Skrock => ("skrock, tuned", "skrock, tuned", Sampler::Skrock, None, None),
            Preconditioned => ("hld", "hld, preconditioned", Sampler::Hld, Some(10), Some(OTHER_HLD)),
            DefaultMyula => ("myula", "myula, untuned", Sampler::Myula, Some(10), Some(OTHER_MYULA)),
            Default => ("hld-kinetic", "hld-kinetic, default", Sampler::HldKinetic, Some(1), Some(OTHER_KINETIC)),
            Gibbs => ("gibbs", "gibbs", Sampler::Gibbs, Some(1), None),
        };
        Traits { key, name, sampler, thin, colour }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Entrant {
    pub method: Method,
    pub backend: Backend,
    /// Whether that is not the back end of the user's choice.
    pub is_guest: bool,
    pub tuning: Option<Tuning>,
}

impl Entrant {
    pub fn all((chosen, other): (Backend, Option<Backend>), tunings: &[Tuning]) -> Vec<Self> {
        let entrant = |method: Method, backend| {
            let Traits { sampler, thin, .. } = method.traits();
            let tuning = tunings.iter().copied().find(|tuning| tuning.sampler == sampler && thin.is_none());
            Self { method, backend, is_guest: backend != chosen, tuning }
        };
        let guests = other.into_iter().flat_map(|backend| ON_BOTH.map(|method| entrant(method, backend)));
        STORED.map(|method| entrant(method, chosen)).into_iter().chain(guests).collect()
    }

    pub fn key(&self) -> String {
        let key = self.method.traits().key;
        if self.is_guest { format!("{key}, {}", self.backend) } else { key.into() }
    }

    /// What ran, which the choice of a sampler does not settle.
    pub fn name(&self, summary: &Summary) -> &'static str {
        if summary.direct_fraction > 0.0 { "direct draws" } else { self.method.traits().name }
    }

    pub fn colour(&self) -> Colour {
        let Traits { sampler, colour, .. } = self.method.traits();
        // The same hue, but lighter.
        colour.unwrap_or(colour_of(sampler)).map(|level| if self.is_guest { level.midpoint(255) } else { level })
    }

    /// With the share of a run that is burn-in.
    pub fn settings(&self, scene: &Scene) -> (Settings, f64) {
        let Traits { sampler, thin, .. } = self.method.traits();
        let untuned = Settings {
            sampler,
            thin,
            plain: self.method == Kinetic,
            chains: Some(2 * SHIFTS),
            ..scene.settings.clone()
        };
        self.tuning.map_or((untuned, BURN_IN_SHARE), |tuning| (tuning.settings(scene), tuning.burn_in_share))
    }
}
