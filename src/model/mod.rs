//! Descriptions of the posterior. Nothing here knows of kernels, devices or files.
//!
//! [`choose`] makes the choices that the settings leave open, and [`build`] composes the [`target::Target`] from them.

pub(crate) mod basis;
pub(crate) mod build;
pub(crate) mod choices;
pub(crate) mod choose;
pub(crate) mod compose;
pub(crate) mod expectation;
pub(crate) mod fill;
pub(crate) mod forward;
pub(crate) mod grey;
pub(crate) mod grid;
pub(crate) mod guess;
pub(crate) mod guide;
pub(crate) mod linalg;
mod mixture;
pub(crate) mod noise;
pub(crate) mod points;
pub(crate) mod prior;
pub(crate) mod regression;
pub(crate) mod space;
pub(crate) mod target;
pub(crate) mod units;

pub(crate) fn tune(name: &str, default: f32) -> f32 {
    static ALL: std::sync::LazyLock<Vec<(String, f32)>> = std::sync::LazyLock::new(|| {
        std::env::vars().filter_map(|(k, v)| Some((k.strip_prefix("T_")?.to_owned(), v.parse().ok()?))).collect()
    });
    ALL.iter().find(|it| it.0 == name).map_or(default, |it| it.1)
}
