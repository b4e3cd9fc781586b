//! Times a device for a moment, and decides between devices by their rates.

use super::family::Family;
use super::trial::{StandIn, Wave};
use crate::api::failure::Result;
use crate::backend::device::Device;
use crate::scheme::own_transition;

/// The most slots in a timed wave, which are enough to fill a large card.
const WAVE_SLOTS: usize = 1 << 20;
const TEAM_CHAINS: u32 = 32;
const THIN: u32 = 8;
/// Ends the timing of a device that does nothing.
const MOST_DRAWS: u32 = 1 << 14;
/// How much faster a device must be than one that is listed before it. Short timings are noisy, like machines should
/// choose alike, and a GPU that was idle is slow at first.
const MARGIN: f64 = 1.5;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Decision {
    /// The place in the list of the best GPU.
    pub gpu: usize,
    /// How many times as fast the CPU is, if it is to be preferred.
    pub cpu_lead: Option<f64>,
}

/// The `gpus` are listed by their kind, the most promising first. One that failed has no rate.
///
/// If all failed, the first is taken, so that a run meets the fault and reports it.
pub(super) fn decide(cpu: f64, gpus: &[Option<f64>]) -> Decision {
    let timed = gpus.iter().enumerate().filter_map(|(index, rate)| Some((index, (*rate)?)));
    match timed.reduce(|best, next| if next.1 > MARGIN * best.1 { next } else { best }) {
        Some((gpu, rate)) => Decision { gpu, cpu_lead: (cpu > MARGIN * rate).then_some(cpu / rate) },
        None => Decision::default(),
    }
}

/// Updates a second, over at least so many `seconds`, without what a wave costs whatever its length.
///
/// The wave has about `width` slots, unless fewer fill the device.
pub(super) fn rate(device: &dyn Device, family: &Family, width: usize, seconds: f64) -> Result<f64> {
    let stand_in = StandIn::new(family)?;
    let slots = stand_in.target().slots();
    let capacity = device.capacity(stand_in.target(), family.sampler, family.policy, 0)?;
    let chains = capacity.most_chains.min(width.min(WAVE_SLOTS) / slots).max(1) as u32;
    let teams = (0..chains).step_by(TEAM_CHAINS as usize).map(|first| first..chains.min(first + TEAM_CHAINS));
    device.prepare(stand_in.target(), &[family.sampler], family.policy)?;
    let time = |draws| {
        let transition = own_transition(family.sampler, family.policy);
        let wave = Wave {
            basis: 0,
            transition,
            teams: teams.clone().collect(),
            burn_in: 0,
            thin: THIN,
            draws,
            is_watched: false,
        };
        Ok(stand_in.run(device, &wave)?.seconds)
    };
    Ok(f64::from(chains * THIN) * slots as f64 / seconds_per_draw(time, seconds)?)
}

/// `time` gives the seconds of a wave of so many draws.
fn seconds_per_draw(mut time: impl FnMut(u32) -> Result<f64>, least: f64) -> Result<f64> {
    // Some drivers compile a kernel only when it first runs.
    let shortest = time(1)?.min(time(1)?);
    let wanted = least.max(shortest);
    let mut draws = 4;
    loop {
        let added = time(draws)? - shortest;
        if added >= wanted || draws >= MOST_DRAWS {
            return Ok(added.max(wanted) / f64::from(draws - 1));
        }
        draws *= (1.2 * wanted / added.max(1e-9)).ceil().clamp(2.0, 8.0) as u32;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_clear_lead_overturns_the_order_of_the_list() {
        let decision = |gpu, cpu_lead| Decision { gpu, cpu_lead };
        assert_eq!(decide(1.0, &[Some(9.0)]), decision(0, None));
        assert_eq!(decide(1.4, &[Some(1.0)]), decision(0, None));
        assert_eq!(decide(4.0, &[Some(1.0)]), decision(0, Some(4.0)));
        assert_eq!(decide(1.0, &[Some(5.0), Some(7.0)]), decision(0, None));
        assert_eq!(decide(4.0, &[Some(1.0), Some(7.0), Some(8.0)]), decision(1, None));
        assert_eq!(decide(6.0, &[None, Some(2.0)]), decision(1, Some(3.0)));
        assert_eq!(decide(6.0, &[None, None]), decision(0, None));
    }

    #[test]
    fn compiling_and_the_fixed_cost_of_a_wave_do_not_count() {
        for per_draw in [1e-5, 1e-3, 0.1] {
            let (mut compiling, mut spent) = (2.0, 0.0);
            let time = |draws: u32| {
                let seconds = 0.02 + per_draw * f64::from(draws);
                spent += seconds;
                Ok(seconds + std::mem::take(&mut compiling))
            };
            let found = seconds_per_draw(time, 0.025).unwrap();
            assert!((found / per_draw - 1.0).abs() < 1e-9 && spent < 0.25 + 6.0 * per_draw, "{found} in {spent} s");
        }
    }
}
