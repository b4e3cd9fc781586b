//! The exit statuses other than 0.

pub(super) const FAILED: u8 = 1;
pub(super) const WRONG_USAGE: u8 = 2;
pub(super) const INTERRUPTED: u8 = 130;
