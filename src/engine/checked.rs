//! A GPU that uses no kernel before it has agreed with its twin on the CPU.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use rayon::prelude::*;

use super::family::{Family, Image};
use super::twins::Subject;
use crate::api::failure::{Failure, Result, failure};
use crate::api::message::{Message, message};
use crate::backend::cpu::device::Cpu;
use crate::backend::device::{Activity, Capacity, Device, GridBytes, RegionRunner};
use crate::backend::gpu::device::Gpu;
use crate::backend::lowered::Lowered;
use crate::backend::operator::{DataTerm, LinearOp, Operator, Term};
use crate::backend::patch::PatchData;
use crate::model::target::Target;
use crate::scheme::Scheme;
use crate::scheme::TransitionPolicy;
use crate::{Control, Error, Sampler};

/// What an engine has learnt of its GPU.
#[derive(Default)]
pub(super) struct Trust {
    as_opened: Verdicts,
    /// The GPU without subgroups, once a check has failed with them.
    plain: OnceLock<Option<(Gpu, Verdicts)>>,
    /// Set once that has passed where the other failed.
    avoids_subgroups: AtomicBool,
}

/// Each subject that has been checked, with its error if it failed.
#[derive(Default)]
struct Verdicts(Mutex<Vec<(Subject, Option<Message>)>>);

/// The GPU as one run sees it. A check that fails is an [`Error::Device`] of the call that needed the kernels.
pub(super) struct Checked<'a> {
    pub gpu: &'a Gpu,
    pub trust: &'a Trust,
    pub cpu: &'a Cpu,
    pub threads: usize,
    pub sampler: Sampler,
    pub control: &'a Control,
}

/// The message without the cure that follows its last semicolon.
pub(super) fn cause_of(failure: &Failure) -> String {
    let text = failure.to_string();
    text.rsplit_once("; ").map_or(&*text, |(cause, _)| cause).to_owned()
}

impl Trust {
    /// The one of `gpu` and its twin without subgroups that is in use.
    pub fn in_use<'a>(&'a self, gpu: &'a Gpu) -> &'a Gpu {
        self.plain_in_use().map_or(gpu, |(plain, _)| plain)
    }

    fn plain_in_use(&self) -> Option<&(Gpu, Verdicts)> {
        self.plain.get()?.as_ref().filter(|_| self.avoids_subgroups.load(Relaxed))
    }

    #[cfg(test)]
    pub fn checked(&self) -> Vec<String> {
        self.as_opened.lock().iter().map(|(subject, _)| subject.to_string()).collect()
    }
}

impl Verdicts {
    fn lock(&self) -> MutexGuard<'_, Vec<(Subject, Option<Message>)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn find(&self, subject: &Subject) -> Option<Result<()>> {
        let error = self.lock().iter().find(|(checked, _)| checked == subject)?.1.clone();
        Some(error.map_or(Ok(()), |message| Err(Failure::new(Error::Device, message))))
    }

    /// Memory that was short may be free next time, so only the faults of the device are kept.
    fn keep(&self, subject: &Subject, outcome: &Result<()>) {
        let error = match outcome {
            Ok(()) => None,
            Err(Failure { error: Error::Device(_), message }) => Some(message.clone()),
            Err(_) => return,
        };
        // Two threads may have checked it at once.
        let mut verdicts = self.lock();
        if !verdicts.iter().any(|(checked, earlier)| checked == subject && earlier.is_some() >= error.is_some()) {
            verdicts.insert(0, (subject.clone(), error));
        }
    }
}

fn name_on_disk(subject: &Subject, gpu: &Gpu) -> String {
    format!("{subject:?} {}", gpu.operators(false))
}

impl<'a> Checked<'a> {
    /// The GPU on which all these kernels work.
    fn trusted_with(&self, subjects: &[Subject]) -> Result<&'a Gpu> {
        if let Some((plain, verdicts)) = self.trust.plain_in_use() {
            return self.verify(plain, verdicts, subjects).map(|()| plain);
        }
        self.gpu.require_sound()?;
        let failure = match self.verify(self.gpu, &self.trust.as_opened, subjects) {
            Err(failure @ Failure { error: Error::Device(_), .. }) => failure,
            outcome => return outcome.map(|()| self.gpu),
        };
        match self.trust.plain.get_or_init(|| Some((self.gpu.without_subgroups()?, Verdicts::default()))) {
            Some((plain, verdicts)) if self.verify(plain, verdicts, subjects).is_ok() => {
                if !self.trust.avoids_subgroups.swap(true, Relaxed) {
                    self.control.note(&message!("going on without subgroups: with them, {}", cause_of(&failure)));
                }
                Ok(plain)
            }
            Some(_) | None => Err(failure),
        }
    }

    /// No lock is held during a check, and it has threads of its own, since those of the run may be waiting for it.
    fn verify(&self, gpu: &Gpu, verdicts: &Verdicts, subjects: &[Subject]) -> Result<()> {
        let mut unchecked = Vec::new();
        for subject in subjects {
            match verdicts.find(subject) {
                Some(verdict) => verdict?,
                None if unchecked.contains(&subject) || gpu.cache().has_passed(&name_on_disk(subject, gpu)) => {}
                None => unchecked.push(subject),
            }
        }
        if unchecked.is_empty() {
            return Ok(());
        }
        let threads = rayon::ThreadPoolBuilder::new().num_threads(gpu.compilers(self.threads)).build();
        let threads =
            threads.map_err(|error| failure!(Setting, "cannot start the threads ({error}); lower {THREADS}"))?;
        let check = |subject: &&Subject| {
            let outcome = subject.compare(gpu, self.cpu).map(drop);
            verdicts.keep(subject, &outcome);
            outcome.iter().for_each(|()| gpu.cache().note_passed(&name_on_disk(subject, gpu)));
            outcome
        };
        threads.install(|| unchecked.par_iter().map(check).collect::<Vec<_>>()).into_iter().collect()
    }

    /// The run's own sampler is checked with the pilot, so that it cannot fail once there is a checkpoint to lose.
    fn trusted_with_chains(&self, target: &Target, policy: TransitionPolicy) -> Result<&'a Gpu> {
        let stepping = [(Scheme::PILOT.sampler(), policy.of_survey()), (self.sampler, policy)];
        let [pilot, own] = stepping.map(|(sampler, policy)| Subject::Chains(Family::of(target, sampler, policy)));
        self.trusted_with(&[pilot, own, Subject::Statistics])
    }
}

impl Device for Checked<'_> {
    fn is_host(&self) -> bool {
        self.gpu.is_host()
    }

    fn capacity(
        &self,
        target: &Target,
        sampler: Sampler,
        policy: TransitionPolicy,
        recorded: usize,
    ) -> Result<Capacity> {
        self.trust.in_use(self.gpu).capacity(target, sampler, policy, recorded)
    }

    fn grid_limits(&self, slots: usize, sampler: Sampler, recorded: usize) -> Option<GridBytes> {
        self.gpu.grid_limits(slots, sampler, recorded)
    }

    fn prepare(&self, target: &Target, samplers: &[Sampler], policy: TransitionPolicy) -> Result<()> {
        self.trusted_with_chains(target, policy)?.prepare(target, samplers, policy)
    }

    fn begin<'b>(&'b self, target: &Target, policy: TransitionPolicy, room: u64) -> Result<Box<dyn RegionRunner + 'b>> {
        self.trusted_with_chains(target, policy)?.begin(target, policy, room)
    }

    fn operator<'b>(&'b self, operator: Operator) -> Result<Box<dyn LinearOp + 'b>> {
        let subjects: Vec<_> = Image::of_operator(operator).map(Subject::Operator).into_iter().collect();
        self.trusted_with(&subjects)?.operator(operator)
    }

    fn data_term<'b>(
        &'b self,
        lowered: &'b Lowered,
        patches: &[&'b PatchData],
        term: Term,
    ) -> Result<Box<dyn DataTerm + 'b>> {
        let family = Family::of(&lowered.target, Sampler::default(), TransitionPolicy::Fastest);
        let subjects: Vec<_> =
            self.gpu.has_gradient_of(&lowered.target).then_some(Subject::Term(family, term)).into_iter().collect();
        self.trusted_with(&subjects)?.data_term(lowered, patches, term)
    }

    fn patches_in_a_term(&self, target: &Target) -> usize {
        self.gpu.patches_in_a_term(target)
    }

    fn activity(&self) -> Option<Activity> {
        let plain = self.trust.plain.get().and_then(Option::as_ref).and_then(|(plain, _)| plain.activity());
        self.gpu.activity().into_iter().chain(plain).reduce(|a, b| Activity {
            busy_seconds: a.busy_seconds + b.busy_seconds,
            round_trips: a.round_trips + b.round_trips,
        })
    }

    fn identity<'b>(&'b self, pixels: usize) -> Result<Box<dyn LinearOp + 'b>> {
        self.trusted_with(&[Subject::Denoiser])?.identity(pixels)
    }

    fn prepare_denoiser(&self) -> Result<()> {
        self.trusted_with(&[Subject::Denoiser]).map(drop)
    }
}
