//! Queues dispatches, and submits them in stretches that are short for a driver and long for the host.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::rc::Rc;

use super::bound::{Bound, encode, named};
use super::context::{Context, Download, Named};
use super::dispatch::Dispatch;
use super::kernels::{Kernels, Source};
use super::layout::Op;
use super::queue::Submission;
use crate::api::failure::Result;

/// A stretch ends after so many dispatches, or once they have written so many floats.
const MOST_DISPATCHES: usize = 128;
const MOST_FLOATS: usize = 1 << 23;
/// Stretches under way: one that runs, and one behind it.
const UNDER_WAY: usize = 2;

pub(super) struct Tape<'a> {
    context: &'a Context,
    kernels: &'a Kernels,
    /// An iteration repeats its dispatches, so each is bound once.
    known: HashMap<(Source, &'static str, Op, Vec<Named>), Rc<Bound>>,
    queued: Vec<Rc<Bound>>,
    floats: usize,
    under_way: VecDeque<Submission>,
    peeks: VecDeque<Download>,
    has_submitted_since_peek: bool,
}

impl<'a> Tape<'a> {
    pub fn new(context: &'a Context, kernels: &'a Kernels) -> Self {
        let (known, queued, under_way, peeks) = Default::default();
        Self { context, kernels, known, queued, floats: 0, under_way, peeks, has_submitted_since_peek: false }
    }

    /// A dispatch of a fixed extent, which writes so many `floats`.
    pub fn record(&mut self, dispatch: Dispatch, buffers: Vec<Named>, floats: usize) -> Result<()> {
        let key = (dispatch.source.clone(), dispatch.entry, dispatch.op, buffers);
        let bound = match self.known.get(&key) {
            Some(bound) => bound.clone(),
            None => {
                let bound =
                    Rc::new(Bound::new(self.context, self.kernels, &dispatch, [1, 1], |name| named(&key.3, name))?);
                self.known.entry(key).or_insert(bound).clone()
            }
        };
        self.push(bound, floats)
    }

    pub fn push(&mut self, bound: Rc<Bound>, floats: usize) -> Result<()> {
        self.queued.push(bound);
        self.floats += floats;
        if self.queued.len() < MOST_DISPATCHES && self.floats < MOST_FLOATS {
            return Ok(());
        }
        self.submit();
        let oldest = (self.under_way.len() > UNDER_WAY).then(|| self.under_way.pop_front()).flatten();
        oldest.map_or(Ok(()), |submission| self.context.wait(submission))
    }

    fn take(&mut self) -> wgpu::CommandEncoder {
        self.floats = 0;
        encode(self.context, std::mem::take(&mut self.queued).iter().map(|bound| &**bound))
    }

    fn submit(&mut self) {
        let commands = self.take().finish();
        self.under_way.push_back(self.context.queue.submit([commands]));
        self.has_submitted_since_peek = true;
    }

    /// Once in each stretch it asks for the `words` of `buffer`, and returns those that it asked for in the stretch before.
    pub fn peek(&mut self, buffer: &wgpu::Buffer, words: Range<usize>) -> Result<Option<Vec<f32>>> {
        if !std::mem::take(&mut self.has_submitted_since_peek) {
            return Ok(None);
        }
        let (encoder, staging) = (self.take(), self.context.staging(4 * words.len() as u64));
        self.peeks.push_back(self.context.download(encoder, buffer, words, staging));
        let earlier = (self.peeks.len() > 1).then(|| self.peeks.pop_front()).flatten();
        earlier.map(|download| self.context.collect(download)).transpose()
    }

    /// Ends an iteration, and lets go of its arrays.
    pub fn read(&mut self, buffer: &wgpu::Buffer, words: Range<usize>) -> Result<Vec<f32>> {
        self.submit();
        *self = Self::new(self.context, self.kernels);
        self.context.read(buffer, words)
    }
}
