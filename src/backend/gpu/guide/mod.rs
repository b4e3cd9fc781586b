//! The steps of the adaptive prior's fit, as dispatches of `shaders/guide/`.

pub(super) mod data_step;
pub(super) mod images;
