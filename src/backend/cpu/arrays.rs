//! Arithmetic on arrays of the host. `shaders/arrays.wgsl` is the twin.

use rayon::prelude::*;

use super::basis::colour::rotate;
use super::denoiser::matching;
use super::denoiser::shrinking::{self, Channel};
use crate::api::failure::Result;
use crate::backend::array::{Arrays, DeviceArray, Pilot};
use crate::model::basis::colour::{FROM_RGB, TO_RGB};
use crate::model::matching::{GROUP_FLOATS, Matching};
use crate::numerics::iterate::{Algebra, Factor};
use crate::numerics::simd::*;

/// Vectors whose products are summed in single precision, before double precision takes over.
const SUMMED_AT_ONCE: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct HostArrays(pub Level);

/// Shares long vectors among the threads.
fn in_pieces(to: &mut Floats, from: &Floats, work: impl Fn(&mut [Lanes], &[Lanes]) + Sync) {
    const PIECE: usize = 1 << 14;
    match to.lanes().len() > PIECE {
        true => to
            .lanes_mut()
            .par_chunks_mut(PIECE)
            .zip(from.lanes().par_chunks(PIECE))
            .for_each(|(to, from)| work(to, from)),
        false => work(to.lanes_mut(), from.lanes()),
    }
}

fn number(numbers: &DeviceArray, member: usize) -> f32 {
    numbers.vectors()[member][0]
}

fn set_numbers(numbers: &mut DeviceArray, value: impl Fn(usize) -> f32) -> Result<()> {
    numbers.vectors_mut().iter_mut().enumerate().for_each(|(member, number)| number[0] = value(member));
    Ok(())
}

impl Algebra for HostArrays {
    type Batch = DeviceArray;

    fn zeros_like(&self, batch: &DeviceArray) -> Result<DeviceArray> {
        self.zeros(batch.count, batch.len)
    }

    fn numbers_for(&self, batch: &DeviceArray) -> Result<DeviceArray> {
        self.zeros(batch.count, 1)
    }

    fn dot(&self, a: &DeviceArray, b: &DeviceArray, out: &mut DeviceArray) -> Result<()> {
        set_numbers(out, |member| {
            let [a, b] = [a, b].map(|array| array.vectors()[member].lanes().chunks(SUMMED_AT_ONCE));
            let mut sum = 0.0;
            dispatch!(self.0, simd => for (a, b) in a.zip(b) {
                let mut part = splat(simd, 0.0);
                for (a, b) in a.iter().zip(b) {
                    part = a.get(simd).mul_add(b.get(simd), part);
                }
                sum += f64::from(total(part));
            });
            sum as f32
        })
    }

    fn combine(
        &self,
        y: &mut DeviceArray,
        kept: Factor<DeviceArray>,
        added: Factor<DeviceArray>,
        x: &DeviceArray,
    ) -> Result<()> {
        for (member, (y, x)) in y.vectors_mut().iter_mut().zip(x.vectors()).enumerate() {
            let [kept, added] = [&kept, &added].map(|factor| match *factor {
                Factor::Constant(constant) => constant,
                Factor::Each(constant, own) => constant * number(own, member),
            });
            in_pieces(y, x, |y, x| {
                dispatch!(self.0, simd => for (y, x) in y.iter_mut().zip(x) {
                    y.set(y.get(simd) * kept + x.get(simd) * added);
                });
            });
        }
        Ok(())
    }

    fn divide(
        &self,
        top: &DeviceArray,
        bottom: &DeviceArray,
        floor: &DeviceArray,
        out: &mut DeviceArray,
    ) -> Result<()> {
        set_numbers(out, |member| {
            let [top, bottom, floor] = [top, bottom, floor].map(|numbers| number(numbers, member));
            if top > floor && bottom >= f32::MIN_POSITIVE { top / bottom } else { 0.0 }
        })
    }

    fn inverse_root(&self, square: &DeviceArray, out: &mut DeviceArray) -> Result<()> {
        let of = |square: f32| if square >= f32::MIN_POSITIVE { square.sqrt().recip() } else { 0.0 };
        set_numbers(out, |member| of(number(square, member)))
    }

    fn peek(&self, batch: &DeviceArray) -> Result<Option<Vec<f32>>> {
        self.download(batch).map(Some)
    }
}

impl Arrays for HostArrays {
    fn zeros(&self, count: usize, len: usize) -> Result<DeviceArray> {
        Ok(DeviceArray::on_host(len, (0..count).map(|_| Floats::zeros(len.next_multiple_of(CHUNK))).collect()))
    }

    fn upload(&self, vectors: &[&[f32]]) -> Result<DeviceArray> {
        let mut array = self.zeros(vectors.len(), vectors[0].len())?;
        array.vectors_mut().iter_mut().zip(vectors).for_each(|(to, from)| to[..from.len()].copy_from_slice(from));
        Ok(array)
    }

    fn download(&self, array: &DeviceArray) -> Result<Vec<f32>> {
        Ok(array.vectors().iter().map(|vector| &vector[..array.len]).collect::<Vec<_>>().concat())
    }

    fn multiply(&self, array: &mut DeviceArray, factors: &DeviceArray) -> Result<()> {
        for (values, factors) in array.vectors_mut().iter_mut().zip(factors.vectors().iter().cycle()) {
            in_pieces(values, factors, |values, factors| {
                dispatch!(self.0, simd => for (value, factor) in values.iter_mut().zip(factors) {
                    value.set(value.get(simd) * factor.get(simd));
                });
            });
        }
        Ok(())
    }

    fn add_laplacian(&self, sums: &mut DeviceArray, factor: f32, images: &DeviceArray, width: usize) -> Result<()> {
        for (sums, image) in sums.vectors_mut().iter_mut().zip(images.vectors()) {
            let across = (1..images.len).filter(|at| at % width > 0).map(|at| (at - 1, at));
            for (first, second) in across.chain((width..images.len).map(|at| (at - width, at))) {
                let pull = factor * (image[second] - image[first]);
                sums[first] -= pull;
                sums[second] += pull;
            }
        }
        Ok(())
    }

    fn multiply_by_root(&self, array: &mut DeviceArray, top: &DeviceArray, bottom: &DeviceArray) -> Result<()> {
        for ((values, top), bottom) in array.vectors_mut().iter_mut().zip(top.vectors()).zip(bottom.vectors()) {
            for ((value, top), bottom) in values.iter_mut().zip(top.iter()).zip(bottom.iter()) {
                *value *= (top / bottom.max(f32::MIN_POSITIVE)).sqrt();
            }
        }
        Ok(())
    }

    fn raise(&self, array: &mut DeviceArray, floors: &DeviceArray) -> Result<()> {
        for (values, floors) in array.vectors_mut().iter_mut().zip(floors.vectors()) {
            values.iter_mut().zip(floors.iter()).for_each(|(value, floor)| *value = value.max(*floor));
        }
        Ok(())
    }

    fn rotate(&self, channels: &mut DeviceArray, is_back: bool) -> Result<()> {
        let [first, second, third] = channels.vectors_mut() else { unreachable!("a colour image has three channels") };
        let matrix = if is_back { TO_RGB } else { FROM_RGB };
        for ((a, b), c) in first.iter_mut().zip(second.iter_mut()).zip(third.iter_mut()) {
            [*a, *b, *c] = rotate(&matrix, [*a, *b, *c]);
        }
        Ok(())
    }

    fn match_patches(&self, lattice: &Matching, Pilot { image, noise, variances }: Pilot) -> Result<DeviceArray> {
        let mut groups = self.zeros(1, GROUP_FLOATS * lattice.groups())?;
        matching::apply(
            self.0,
            lattice,
            image.vectors(),
            (noise, &variances.vectors()[0]),
            &mut groups.vectors_mut()[0],
        );
        Ok(groups)
    }

    fn shrink_patches(
        &self,
        lattice: &Matching,
        groups: &DeviceArray,
        pilot: Pilot,
        values: &mut DeviceArray,
    ) -> Result<()> {
        for (number, values) in values.vectors_mut().iter_mut().enumerate() {
            let channel =
                Channel { pilot: &pilot.image.vectors()[number], variances: &pilot.variances.vectors()[number] };
            shrinking::apply(self.0, lattice, &groups.vectors()[0], pilot.noise, channel, values);
        }
        Ok(())
    }
}
