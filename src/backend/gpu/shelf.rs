//! The patches and the ends of chains that stay on the device from pass to pass. A batch gets copies of them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::context::Context;
use crate::api::failure::Result;
use crate::backend::device::Ends;
use crate::model::target::PatchKey;

/// The buffers in which a patch has what does not change. Its factors come last.
pub(super) const OF_A_PATCH: [&str; 4] = ["priors", "views", "holders", "factors"];

/// Some 32-bit words of a buffer.
#[derive(Clone)]
pub(super) struct Span {
    pub buffer: wgpu::Buffer,
    pub words: Range<usize>,
}

impl Span {
    fn is_followed_by(&self, next: &Self) -> bool {
        self.buffer == next.buffer && self.words.end == next.words.start
    }
}

pub(super) struct Shelf {
    /// Words that it may still take.
    room: usize,
    /// For each of [`OF_A_PATCH`].
    patches: BTreeMap<PatchKey, Vec<Span>>,
    ends: BTreeMap<(PatchKey, usize), Span>,
}

/// Submits copies from each first span to the second. Those that follow each other in both buffers become one.
pub(super) fn copy(context: &Context, pairs: impl IntoIterator<Item = [Span; 2]>) {
    let mut joined: Vec<[Span; 2]> = Vec::new();
    for pair in pairs.into_iter().filter(|[from, _]| !from.words.is_empty()) {
        let follows = |last: &&mut [Span; 2]| last.iter().zip(&pair).all(|(a, b)| a.is_followed_by(b));
        match joined.last_mut().filter(follows) {
            Some(last) => last.iter_mut().zip(pair).for_each(|(span, next)| span.words.end = next.words.end),
            None => joined.push(pair),
        }
    }
    if !joined.is_empty() {
        let (mut encoder, bytes) = (context.encoder(), |words: usize| 4 * words as u64);
        for [from, to] in &joined {
            let (source, destination) = (bytes(from.words.start), bytes(to.words.start));
            encoder.copy_buffer_to_buffer(&from.buffer, source, &to.buffer, destination, bytes(from.words.len()));
        }
        context.queue.submit([encoder.finish()]);
    }
}

impl Shelf {
    pub fn new(bytes: u64) -> Self {
        Self { room: usize::try_from(bytes / 4).unwrap_or(usize::MAX), patches: BTreeMap::new(), ends: BTreeMap::new() }
    }

    /// [`WaveRunner::held`](crate::backend::device::WaveRunner::held).
    pub fn held(&self) -> BTreeSet<(PatchKey, bool)> {
        self.patches.iter().map(|(key, spans)| (*key, has_holders(spans))).collect()
    }

    pub fn patch(&self, key: PatchKey, is_moved: bool) -> Option<&[Span]> {
        self.patches.get(&key).map(Vec::as_slice).filter(|spans| has_holders(spans) == is_moved)
    }

    pub fn end(&self, family: (PatchKey, usize)) -> Option<&Span> {
        self.ends.get(&family)
    }

    /// Copies of the `spans`, in a new buffer. `None` if there is no room.
    fn take(&mut self, context: &Context, spans: &[Span], freed: usize) -> Option<Vec<Span>> {
        let words: usize = spans.iter().map(|span| span.words.len()).sum();
        let (_, buffer) = (words > 0 && words <= self.room).then(|| context.allocate_named(&[("", words)]))??.pop()?;
        let next = |first: &mut usize, span: &Span| {
            let words = *first..*first + span.words.len();
            *first = words.end;
            Some(Span { buffer: buffer.clone(), words })
        };
        let kept: Vec<Span> = spans.iter().scan(0, next).collect();
        copy(context, spans.iter().zip(&kept).map(|(from, to)| [from.clone(), to.clone()]));
        self.room = self.room - words + freed;
        Some(kept)
    }

    /// If there is room. The `spans` are those of all patches in each of [`OF_A_PATCH`] in turn.
    pub fn keep_patches(&mut self, context: &Context, keys: &[PatchKey], spans: &[Span]) {
        let Some(kept) = self.take(context, spans, 0) else { return };
        for (number, key) in keys.iter().enumerate() {
            self.patches.insert(*key, kept[number..].iter().step_by(keys.len()).cloned().collect());
        }
    }

    /// False if there is no room. The earlier ends of these `families` are gone either way.
    pub fn keep_ends(&mut self, context: &Context, families: &[(PatchKey, usize)], spans: &[Span]) -> bool {
        let freed = families.iter().filter_map(|family| self.ends.remove(family)).map(|span| span.words.len()).sum();
        self.take(context, spans, freed).map(|kept| self.ends.extend(families.iter().copied().zip(kept))).is_some()
    }

    pub fn fetch_ends(&self, context: &Context, ends: &mut Ends) -> Result<()> {
        let mut in_order: Vec<_> = self.ends.iter().collect();
        in_order.sort_by_key(|(_, span)| (&span.buffer, span.words.start));
        let runs = in_order.chunk_by(|(_, a), (_, b)| a.is_followed_by(b));
        let spans: Vec<_> =
            runs.map(|run| (&run[0].1.buffer, run[0].1.words.start..run[run.len() - 1].1.words.end)).collect();
        let mut values = context.read_all::<f32>(&spans)?.into_iter();
        ends.extend(
            in_order
                .iter()
                .map(|(family, span)| (**family, Arc::new(values.by_ref().take(span.words.len()).collect()))),
        );
        Ok(())
    }
}

fn has_holders(spans: &[Span]) -> bool {
    spans.iter().zip(OF_A_PATCH).any(|(span, name)| name == "holders" && !span.words.is_empty())
}
