//! The operators of `forward/` on arrays of the host.

use std::cell::RefCell;

use super::arrays::HostArrays;
use super::forward::blur::{Convolution, Room};
use super::forward::products::Products;
use crate::api::failure::Result;
use crate::backend::array::{Arrays, DeviceArray};
use crate::backend::operator::{LinearOp, Operator};
use crate::numerics::simd::Level;

pub(super) struct HostOperator {
    arrays: HostArrays,
    lengths: [usize; 2],
    kernel: Kernel,
}

enum Kernel {
    Blur(Box<Convolution>, RefCell<Room>),
    Sensed(Products),
}

impl HostOperator {
    pub fn new(level: Level, operator: Operator) -> Self {
        let kernel = match operator {
            Operator::Blur(blur) => Kernel::Blur(Box::new(Convolution::new(blur)), RefCell::default()),
            Operator::Sensed(sensed) => Kernel::Sensed(Products::new(sensed.clone(), level, true)),
        };
        Self { arrays: HostArrays(level), lengths: operator.lengths(), kernel }
    }

    fn product(&self, inputs: &DeviceArray, outputs: &mut DeviceArray, is_adjoint: bool) -> Result<()> {
        match &self.kernel {
            Kernel::Blur(convolution, room) => {
                for (input, output) in inputs.vectors().iter().zip(outputs.vectors_mut()) {
                    convolution.apply_from(self.arrays.0, (input, output), is_adjoint, &mut room.borrow_mut());
                }
                Ok(())
            }
            Kernel::Sensed(products) if inputs.count == 1 => {
                let (len, input) = (outputs.len, &inputs.vectors()[0][..inputs.len]);
                let output = &mut outputs.vectors_mut()[0][..len];
                if is_adjoint {
                    output.copy_from_slice(&products.adjoint(input))
                } else {
                    products.apply_into(input, output)
                }
                products.sensed.require_sound()
            }
            Kernel::Sensed(products) => {
                // An operator from outside takes the whole batch in one call.
                let (inputs, len) = (self.arrays.download(inputs)?, outputs.len);
                let all = if is_adjoint { products.adjoint(&inputs) } else { products.apply(&inputs) };
                outputs
                    .vectors_mut()
                    .iter_mut()
                    .zip(all.chunks(len))
                    .for_each(|(to, from)| to[..len].copy_from_slice(from));
                products.sensed.require_sound()
            }
        }
    }
}

impl LinearOp for HostOperator {
    fn arrays(&self) -> &dyn Arrays {
        &self.arrays
    }

    fn lengths(&self) -> [usize; 2] {
        self.lengths
    }

    fn apply(&self, images: &DeviceArray, data: &mut DeviceArray) -> Result<()> {
        self.product(images, data, false)
    }

    fn adjoint(&self, data: &DeviceArray, images: &mut DeviceArray) -> Result<()> {
        self.product(data, images, true)
    }
}
