//! Products with views, step by step. `shaders/forward/views/` has the twins.

mod filter;
mod level;
mod rays;
mod spectrum;

use rayon::prelude::*;

use crate::api::views::{Kind, Step, View, Views};
use crate::numerics::simd::Level;

/// What the steps of some views share.
pub(crate) struct Kernels {
    level: Level,
    /// With the sides of each.
    transforms: Vec<([usize; 2], spectrum::Plan)>,
    /// Whether one product may take all threads.
    is_alone: bool,
}

impl Kernels {
    pub fn new(views: &Views, level: Level, is_alone: bool) -> Self {
        let mut sides: Vec<[usize; 2]> = views
            .steps()
            .filter_map(|step| if let Kind::Fourier { sides } = step.kind { Some(sides) } else { None })
            .collect();
        sides.dedup();
        Self {
            level,
            transforms: sides.into_iter().map(|sides| (sides, spectrum::Plan::new(sides))).collect(),
            is_alone,
        }
    }

    /// The least number of jobs that a thread takes.
    fn grain(&self) -> usize {
        if self.is_alone { 1 } else { usize::MAX }
    }

    /// For each of some vectors, which lie one after another.
    fn step(&self, step: &Step, is_adjoint: bool, inputs: &[f32]) -> Vec<f32> {
        let ([mut from, mut to], table) = (step.lengths(), &step.table[..]);
        if is_adjoint {
            std::mem::swap(&mut from, &mut to);
        }
        let mut outputs = vec![0.0; inputs.len() / from * to];
        let each = inputs.chunks(from).zip(outputs.chunks_mut(to));
        match step.kind {
            Kind::Modulate => each.for_each(|vectors| spectrum::modulate(self.level, table, is_adjoint, vectors)),
            Kind::Fourier { sides } => {
                let (_, plan) = self.transforms.iter().find(|own| own.0 == sides).expect("it was planned");
                each.for_each(|vectors| plan.transform(self.level, table, is_adjoint, vectors));
            }
            Kind::Filter(own) => each.for_each(|vectors| filter::apply(self.level, (own, table), is_adjoint, vectors)),
            Kind::Level { bins } => each.for_each(|vectors| level::apply((bins, table), is_adjoint, vectors)),
            Kind::Rays(own) => {
                rays::Projector::new(own, table, self.level, self.grain()).apply(is_adjoint, inputs, &mut outputs);
            }
        }
        outputs
    }

    /// Of one `view`.
    pub fn through(&self, view: &View, is_adjoint: bool, inputs: &[f32]) -> Vec<f32> {
        let step = |at: usize| &view[if is_adjoint { view.len() - 1 - at } else { at }];
        (1..view.len())
            .fold(self.step(step(0), is_adjoint, inputs), |inputs, at| self.step(step(at), is_adjoint, &inputs))
    }

    /// Calls `take` with the span of each view's rows and what `make` gives for it, in their order.
    fn for_each(
        &self,
        views: &Views,
        make: impl Fn(&View, std::ops::Range<usize>) -> Vec<f32> + Sync,
        mut take: impl FnMut(std::ops::Range<usize>, Vec<f32>),
    ) {
        let spans = views.rows().scan(0, |end, len| Some(*end..std::mem::replace(end, *end + len) + len));
        let all: Vec<_> = views.each.iter().zip(spans).collect();
        for some in all.chunks(if self.is_alone { 4 * rayon::current_num_threads() } else { 1 }) {
            let made: Vec<_> = some.par_iter().map(|(view, span)| make(view, span.clone())).collect();
            some.iter().zip(made).for_each(|((_, span), made)| take(span.clone(), made));
        }
    }

    pub fn apply(&self, views: &Views, images: &[f32], data: &mut [f32]) {
        let rows = views.rows().sum();
        let put = |span: std::ops::Range<usize>, own: Vec<f32>| {
            data.chunks_mut(rows)
                .zip(own.chunks(span.len()))
                .for_each(|(all, own)| all[span.clone()].copy_from_slice(own));
        };
        self.for_each(views, |view, _| self.through(view, false, images), put);
    }

    /// Adds to the `images`.
    pub fn adjoint(&self, views: &Views, data: &[f32], images: &mut [f32]) {
        let rows = views.rows().sum();
        let pull = |view: &View, span: std::ops::Range<usize>| match data.len() == rows {
            true => self.through(view, true, &data[span]),
            false => {
                self.through(view, true, &Vec::from_iter(data.chunks(rows).map(|all| &all[span.clone()])).concat())
            }
        };
        self.for_each(views, pull, |_, own| images.iter_mut().zip(own).for_each(|(sum, own)| *sum += own));
    }
}
