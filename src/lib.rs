//! Posterior means and uncertainty maps for imaging problems, by Hadamard–Langevin dynamics on GPUs and CPUs.
//!
//! Describe the data as a [`Problem`], open an [`Engine`] once, and ask it for the [`Posterior`]:
//!
//! ```
//! use hld_gpu::{Array, DeviceSettings, Engine, Problem, Settings};
//!
//! // A ramp with a hole in its middle. NaN marks what is missing.
//! let is_hole = |y: usize, x: usize| (14..18).contains(&y) && (14..18).contains(&x);
//! let pixels = (0..32 * 32).map(|at| if is_hole(at / 32, at % 32) { f32::NAN } else { (at % 32) as f32 / 32.0 });
//! let problem = Problem::inpaint(Array::new(&[32, 32], pixels.collect())?)?;
//!
//! let mut settings = Settings::default();
//! settings.sigma = Some(0.02);
//! let posterior = Engine::new(&DeviceSettings::default())?.sample(&problem, &settings)?;
//!
//! let (middle, beside) = (16 * 32 + 16, 16 * 32 + 8);
//! assert!(posterior.summary.converged);
//! assert!((posterior.mean.values()[middle] - 0.5).abs() < 0.05);
//! assert!(posterior.std.values()[middle] > posterior.std.values()[beside]);
//! # Ok::<(), hld_gpu::Error>(())
//! ```
//!
//! | to | see |
//! |---|---|
//! | deblur, denoise or regress | [`Problem`], [`Psf`] |
//! | deconvolve a z-stack | [`Problem::deconvolve_volume`], [`Optics`] |
//! | put error bars on sums | [`Problem::with_regions`] |
//! | reconstruct from a spectrum or a matrix | [`Problem::fourier`], [`Problem::reconstruct`] |
//! | use your own operator or loss | [`Likelihood`] |
//! | show progress, cancel or resume | [`Control`] |
//! | split a run over machines | [`Engine::sample_shard`], [`merge`] |
//! | test on a known image | [`Degradation`], [`Posterior::score`] |
//! | write the maps and the report | [`Posterior::save`] |

#![warn(missing_docs)]

// The layers, in order. Each imports only those before it; docs/architecture.md describes them.
mod api;

mod numerics;

mod model;

mod scheme;

mod stats;

mod backend;

mod fit;

mod check;

mod store;

mod run;

mod engine;

mod io;

mod report;

mod folder;

mod bench;

#[doc(hidden)]
pub mod cli;

mod hidden;

#[cfg(test)]
mod testing;

pub use api::choices::{Backend, Boundary, Effort, Loss, Mosaic, NoiseModel, Operators, Prior, Sampler, Task, Wavelet};
pub use api::control::{Control, Event};
pub use api::optics::Optics;
pub use api::posterior::{Calibration, MonteCarloError, Posterior, Summary, Trace};
pub use api::problem::{Likelihood, Problem};
pub use api::psf::{Psf, PsfFit};
pub use api::regions::{Background, Contrast, ContrastKind, RegionSum};
pub use api::scan::Scan;
pub use api::set_aside::{Defect, SetAside};
pub use api::settings::{DeviceSettings, Settings};
pub use api::shard::Shard;
pub use api::simulate::Degradation;
pub use api::sources::{Source, SourceFlag};
pub use api::timing::Timing;
pub use backend::gpu::adapter::{Adapter, adapters};
pub use engine::{Engine, merge};
#[doc(hidden)]
pub use hidden::{binding, kernels, regression};
pub use hld_gpu_base::{Array, Error, Matrix, Result};
