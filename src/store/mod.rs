//! The program's own files: checkpoints, shares and fitted models. `docs/formats.md` describes them.
//!
//! Users keep these files, so every later release must read them. What they hold is fixed by the types in [`records`],
//! by [`sections`], and by each back end's layout of a paused chain. `tests/fixtures/` has examples of each version.

mod archive;
pub(crate) mod checkpoint;
pub(crate) mod draft;
mod fit;
pub(crate) mod identity;
mod label_sums;
mod linear;
pub(crate) mod model;
mod noise;
pub(crate) mod records;
mod sections;
pub(crate) mod share;
mod soundness;
