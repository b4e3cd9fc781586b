//! The JSON of each format version, as types of their own.
//!
//! A released record never changes: no field is renamed, dropped or given a default. A new version gets a new file,
//! reuses the records that stay the same, and extends [`migrate`].

pub(super) mod migrate;
pub(crate) mod v1;
pub(crate) mod v2;
pub(crate) mod v3;
pub(crate) mod v4;
pub(crate) mod v5;
pub(crate) mod v7;
pub(crate) mod v8;
