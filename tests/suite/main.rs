//! The integration tests, in one binary so that they link once.

mod adaptive;
mod beads;
mod bench;
mod cli_batches;
mod cli_flags;
mod cli_folder;
mod cli_inputs;
mod cli_results;
mod cli_resume;
mod cli_shards;
mod common;
mod devices;
mod fixtures;
mod forged;
mod images;
mod instruments;
mod layers;
mod library;
mod model_check;
mod pinned;
mod quadrature;
mod regression;
mod released_api;
mod repeatability;
mod speed;
mod volumes;
