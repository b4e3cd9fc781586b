//! Times the phases of a run.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use crate::Timing;
use crate::backend::device::{Activity, Device};

pub(super) struct Stopwatch {
    /// With the end of the last phase.
    timing: Mutex<(Timing, Instant)>,
    /// What the device had done before the run.
    before: Option<Activity>,
}

impl Stopwatch {
    pub fn start(device: &dyn Device) -> Self {
        Self { timing: Mutex::new((Timing::default(), Instant::now())), before: device.activity() }
    }

    /// Gives the time since the last lap to a `phase`.
    pub fn lap(&self, phase: fn(&mut Timing) -> &mut f64) {
        let (timing, last) = &mut *self.timing.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        *phase(timing) += (now - std::mem::replace(last, now)).as_secs_f64();
    }

    pub fn read(&self, device: &dyn Device) -> Timing {
        let mut timing = self.timing.lock().unwrap_or_else(PoisonError::into_inner).0.clone();
        if let Some((before, after)) = self.before.zip(device.activity()) {
            let seconds: f64 = timing.phases().iter().map(|phase| phase.1).sum();
            timing.device_busy = Some(((after.busy_seconds - before.busy_seconds) / seconds.max(1e-9)).min(1.0));
            timing.round_trips = Some(after.round_trips - before.round_trips);
        }
        timing
    }
}
