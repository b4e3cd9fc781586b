//! Posterior means and uncertainty maps for imaging problems, by Hadamard–Langevin dynamics on GPUs and CPUs.

#![warn(missing_docs)]

mod array;
mod backend;
#[doc(hidden)]
pub mod binding;
mod choices;
#[doc(hidden)]
pub mod cli;
mod control;
mod engine;
mod error;
mod folder;
mod io;
#[doc(hidden)]
pub mod kernels;
mod limits;
mod model;
mod posterior;
mod report;
mod run;
mod sampler;
mod settings;
mod simd;
mod stats;
mod store;
#[cfg(test)]
mod testing;

pub use array::Array;
pub use backend::gpu::{Adapter, adapters};
pub use choices::{Backend, Boundary, Loss, Operators, Prior, Sampler, Task, Wavelet};
pub use control::{Control, Event};
pub use engine::{Engine, Shard};
pub use error::{Error, Result};
pub use model::problem::{Likelihood, Problem};
pub use model::psf::Psf;
pub use model::simulate::Degradation;
pub use posterior::{Posterior, Summary, Trace};
pub use settings::{DeviceSettings, Settings};
pub use store::merge::merge;
