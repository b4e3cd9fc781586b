//! The filter and the non-local means, on bands of the image that overlap by a tile, so that no seam shows.

use std::ops::Range;

use crate::api::failure::{Result, ensure};
use crate::backend::gpu::basis;
use crate::backend::gpu::bound::{self, Bound, encode};
use crate::backend::gpu::context::{Context, Named, too_large};
use crate::backend::gpu::dispatch::{Dispatch, Extent, WORKGROUP};
use crate::backend::gpu::kernels::{Kernels, Source, shaders};
use crate::backend::gpu::layout::{Fit, Op};
use crate::model::guide::{
    self, Averaging, BORROWED, CHROMA_THRESHOLD, Filter, FilterInput, LEAST_VARIANCE, Member, SEARCH,
};
use crate::model::space::Space;

/// The images of `work`: the guide, the values, the weights and the result.
const IMAGES: usize = 4;
/// The values in a band: few enough that one member's dispatch ends well within a driver's time limit.
const BAND_VALUES: usize = 1 << 19;
/// Pixels in one submission of the non-local means, each of which reads some thousands of values.
const AVERAGED_AT_ONCE: usize = 1 << 15;

pub(in crate::backend::gpu) struct Images<'a> {
    pub context: &'a Context,
    pub kernels: &'a Kernels,
}

/// Some rows of an image, or a stretch of a signal, as ranges of the pixels of one channel.
struct Band {
    read: Range<usize>,
    kept: Range<usize>,
    space: Space,
}

pub(in crate::backend::gpu) fn filter_source(member: &Member, space: &Space) -> Source {
    basis::with_tile(Source::new(false), member.basis(), space, false)
        .with(shaders!("guide/image", "guide/filter"))
        .real("BORROWED", BORROWED)
        .real("CHROMA_THRESHOLD", CHROMA_THRESHOLD)
        .real("LEAST_VARIANCE", LEAST_VARIANCE)
}

pub(in crate::backend::gpu) fn average_source(space: &Space) -> Source {
    Source::new(false)
        .with(shaders!("guide/image", "guide/average"))
        .number("CHANNELS", space.channels)
        .number("SEARCH", SEARCH)
}

fn op_for(space: &Space, extra: [usize; 3]) -> Op {
    let [a, b, c] = extra.map(|value| value as u32);
    Op { height: space.sides[1] as u32, width: space.sides[2] as u32, extra: [a, b, c, 0], ..Op::default() }
}

impl Images<'_> {
    pub fn filter(&self, filter: &Filter, input: FilterInput) -> Result<Vec<f32>> {
        let Filter { noise, own, near, threshold, exponent, steps, .. } = *filter;
        let fit = self.context.uniform(&Fit { noise, own, near, threshold, exponent, steps, ..Fit::default() });
        let mut by_basis = Vec::new();
        for members in filter.members.chunk_by(|a, b| a.block == b.block) {
            let described = members[0].coefficients(&input.space).into_iter();
            let mut values: Vec<f32> = described
                .flat_map(|(roughness, near)| {
                    [roughness + filter.axial_roughness, near.stride as f32, near.present.into()]
                })
                .collect();
            values.extend(filter.noise_shares(&members[0], &input.space));
            let table = self.allocate(values.len())?;
            self.context.write(&table, 0, &values);
            let cosines = self.context.uniform(&basis::cosines(members[0].basis()));
            by_basis.push((members, [("table", table), ("cosines", cosines), ("fit", fit.clone())]));
        }
        let mut mean = self.band_by_band(&input.space, &[input.guide, input.values, input.weights], |band, work| {
            let mut dispatches = Vec::new();
            for (members, constants) in &by_basis {
                let source = filter_source(&members[0], &input.space);
                for member in *members {
                    let [rows, columns] = member.tiles(band);
                    let op = op_for(band, [member.shift[0], member.shift[1], columns]);
                    let dispatch =
                        Dispatch { op, ..Dispatch::new(&source, "filter_tile", Extent::Grid(rows * columns, 1, 1)) };
                    dispatches.push(self.bind(&dispatch, work, constants)?);
                }
            }
            dispatches.chunks((BAND_VALUES / band.values()).max(1)).for_each(|together| self.submit(together));
            Ok(())
        })?;
        mean.iter_mut().for_each(|sum| *sum /= filter.members.len() as f32);
        Ok(mean)
    }

    pub fn average(&self, averaging: Averaging) -> Result<Vec<f32>> {
        let constants = [("fit", self.context.uniform(&Fit { sharpness: averaging.sharpness, ..Fit::default() }))];
        let source = average_source(&averaging.space);
        self.band_by_band(&averaging.space, &[averaging.guide, averaging.values], |band, work| {
            let pixels = band.values() / band.channels;
            for first in (0..pixels).step_by(AVERAGED_AT_ONCE) {
                let extent = Extent::PerChain(AVERAGED_AT_ONCE.min(pixels - first).next_multiple_of(WORKGROUP));
                let dispatch =
                    Dispatch { op: op_for(band, [first, 0, 0]), ..Dispatch::new(&source, "average", extent) };
                self.submit(&[self.bind(&dispatch, work, &constants)?]);
            }
            Ok(())
        })
    }

    fn allocate(&self, words: usize) -> Result<wgpu::Buffer> {
        let buffers = self.context.allocate(&[4 * words as u64]).and_then(|mut buffers| buffers.pop());
        buffers.ok_or_else(too_large)
    }

    fn bind(&self, dispatch: &Dispatch, work: &wgpu::Buffer, constants: &[Named]) -> Result<Bound> {
        let find = |name: &str| if name == "work" { work } else { bound::named(constants, name) };
        Bound::new(self.context, self.kernels, dispatch, [1, 1], find)
    }

    fn submit(&self, dispatches: &[Bound]) {
        self.context.queue.submit([encode(self.context, dispatches).finish()]);
    }

    /// Uploads each band of the `images`, lets `run` work on it, and gathers the results.
    fn band_by_band(
        &self,
        space: &Space,
        images: &[&[f32]],
        run: impl Fn(&Space, &wgpu::Buffer) -> Result<()>,
    ) -> Result<Vec<f32>> {
        let (plane, channels) = (guide::plane(space), space.channels);
        let mut result = vec![0.0; channels * plane];
        for Band { read, kept, space: band } in self.bands(space)? {
            let work = self.allocate(IMAGES * band.values())?;
            for (index, values) in images.iter().flat_map(|image| image.chunks(plane)).enumerate() {
                self.context.write(&work, index * read.len(), &values[read.clone()]);
            }
            run(&band, &work)?;
            let values: Vec<f32> = self.context.read(&work, (IMAGES - 1) * band.values()..IMAGES * band.values())?;
            for (result, values) in result.chunks_mut(plane).zip(values.chunks(read.len())) {
                result[kept.clone()].copy_from_slice(&values[kept.start - read.start..][..kept.len()]);
            }
        }
        Ok(result)
    }

    fn bands(&self, space: &Space) -> Result<Vec<Band>> {
        let [_, height, width] = space.sides;
        let [_, tile_height, tile_width] = guide::tile_sides(space);
        // The pixels of one row of tiles.
        let row = if height == 1 { tile_width } else { tile_height * width };
        let tiles_across = if height == 1 { 1 } else { width.div_ceil(tile_width) + 1 };
        let most_rows = (self.context.binding_bytes as usize / 4 / IMAGES / space.channels / row)
            .min((self.context.workgroups as usize / tiles_across).saturating_sub(1));
        let pixels = height * width;
        let rows = pixels.div_ceil(row);
        ensure!(most_rows >= rows.min(3), Unsupported, "this image is too wide for the GPU's buffers to fit the prior");
        let allowed = most_rows.min((BAND_VALUES / space.channels / row).max(4));
        let step = row * if rows <= allowed { rows } else { allowed - 2 };
        let band = |first: usize| {
            let kept = first..pixels.min(first + step);
            let read = first.saturating_sub(row)..pixels.min(kept.end + row);
            let sides = if height == 1 { [1, 1, read.len()] } else { [1, read.len() / width, width] };
            Band { read, kept, space: Space { sides, channels: space.channels } }
        };
        Ok((0..pixels).step_by(step).map(band).collect())
    }
}
