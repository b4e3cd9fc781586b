//! The program's own files: checkpoints and shares. `docs/formats.md` describes them.
//!
//! Users keep these files, so every later release must read them. That covers the serialised names of the types that
//! they hold, and the layout of paused chains. `tests/fixtures/` has one of each.

mod archive;
pub(crate) mod checkpoint;
pub(crate) mod identity;
pub(crate) mod merge;
pub(crate) mod share;
