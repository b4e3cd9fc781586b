//! The submissions of a wave that are under way, with what each brings back to the host.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::batch::{Batch, check_counters};
use super::buffers::CHAIN_WORDS;
use super::context::Download;
use super::layout::PIXELS;
use super::pace::Pace;
use super::queue::Submission;
use super::resources::Resources;
use crate::api::failure::Result;
use crate::backend::device::Monitor;

/// How often the chains are checked on the way.
pub(super) const INSPECTION: Duration = Duration::from_secs(1);
/// A wait that is over sooner than this may have found the work long done.
const LEAST_WAIT: Duration = Duration::from_micros(500);

/// The draw that a submission ends with, and the chains that it is wanted of.
pub(super) struct Wanted {
    pub draw: u32,
    pub chains: Vec<WantedChain>,
}

pub(super) struct WantedChain {
    /// Its place in the batch.
    pub index: usize,
    pub team: usize,
    pub name: u32,
}

struct Flight<'a> {
    submission: Submission,
    submitted: Instant,
    steps: u32,
    /// The pace of its program, and [`Batch::load_of_a_step`].
    pace: &'a Pace,
    load: usize,
    pixels: Option<(Wanted, Download)>,
    /// The step that every chain must have reached, and their counters.
    counters: Option<(u32, Download)>,
}

pub(super) struct Flights<'a> {
    resources: &'a Resources<'a>,
    monitor: &'a dyn Monitor,
    under_way: VecDeque<Flight<'a>>,
    /// The latest time at which the device is known to have been busy with a submission that has since landed.
    last_busy: Instant,
    inspected: Instant,
}

impl<'a> Flights<'a> {
    pub fn new(resources: &'a Resources<'a>, monitor: &'a dyn Monitor) -> Self {
        let now = Instant::now();
        Self { resources, monitor, under_way: VecDeque::new(), last_busy: now, inspected: now }
    }

    /// Submits the steps of `batch` up to `end`. What the host needs of them is copied in the same submission.
    pub fn launch(&mut self, batch: &mut Batch, end: u32, wanted: Option<Wanted>) {
        let context = self.resources.context;
        let steps = end - batch.step;
        let mut encoder = batch.encode_steps(end);
        let pixels = wanted.map(|wanted| {
            let planes = wanted.chains.iter().map(|chain| batch.in_work(PIXELS, chain.index..chain.index + 1));
            let staging = context.stage(&mut encoder, batch.buffer("work"), &planes.collect::<Vec<_>>());
            (wanted, staging)
        });
        let counters = (self.inspected.elapsed() > INSPECTION).then(|| {
            self.inspected = Instant::now();
            let words = 0..CHAIN_WORDS * batch.chains();
            context.stage(&mut encoder, batch.buffer("chains"), &[words])
        });
        let commands = encoder.finish();
        let submitted = Instant::now();
        let submission = context.queue.submit([commands]);
        self.under_way.push_back(Flight {
            pixels: pixels.map(|(wanted, staging)| (wanted, Download::after(&submission, staging))),
            counters: counters.map(|staging| (end, Download::after(&submission, staging))),
            submission,
            submitted,
            steps,
            pace: self.resources.pace(batch.teams),
            load: batch.load_of_a_step(),
        });
        self.monitor.advanced(batch.first_team, u64::from(steps) * batch.chains() as u64);
    }

    /// Waits for the oldest submissions until only so many are `left`, and hands on what they bring.
    pub fn land_all_but(&mut self, left: usize) -> Result<()> {
        while self.under_way.len() > left
            && let Some(flight) = self.under_way.pop_front()
        {
            self.wait_and_time(&flight)?;
            flight.counters.map_or(Ok(()), |(step, download)| self.inspect(step, download))?;
            flight.pixels.map_or(Ok(()), |(wanted, download)| self.observe(&wanted, download))?;
        }
        Ok(())
    }

    /// A timing may be too long, but never too short.
    fn wait_and_time(&mut self, flight: &Flight) -> Result<()> {
        let asked = Instant::now();
        self.resources.context.wait(flight.submission.clone())?;
        let landed = Instant::now();
        flight.pace.record(flight.load, flight.steps, landed - flight.submitted.max(self.last_busy));
        if landed - asked > LEAST_WAIT {
            self.last_busy = landed;
        }
        Ok(())
    }

    fn inspect(&self, step: u32, download: Download) -> Result<()> {
        check_counters(self.resources, &self.resources.context.collect(download)?, step).map(drop)
    }

    fn observe(&self, Wanted { draw, chains }: &Wanted, download: Download) -> Result<()> {
        let show = |pixels: &[f32]| {
            for (chain, pixels) in chains.iter().zip(pixels.chunks(self.resources.target().slots())) {
                self.monitor.observe(chain.team, chain.name, *draw, pixels);
            }
        };
        self.resources.context.receive(download, show).map(drop)
    }
}
