//! Memory for what a file announces.

use super::fault::{Fault, Parsed};

/// A buffer whose pages cost nothing until they are written. Lack of memory is an error, not an abort.
pub(super) fn zeroed<T: bytemuck::Zeroable>(count: usize) -> Parsed<Vec<T>> {
    bytemuck::allocation::try_zeroed_vec(count).map_err(|()| Fault("there is not enough memory to read it".into()))
}
