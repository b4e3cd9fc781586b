//! The offsets of frames, from a file.

use std::path::Path;

use hld_gpu_io::catalogue::read_named_pixels;
use hld_gpu_io::matrix::read_data;

use crate::api::failure::{Result, ensure};

/// Down and across. Columns that are named x and y may come in either order.
pub(crate) fn read_offsets(path: &Path) -> Result<Vec<[f64; 2]>> {
    if let Some(named) = read_named_pixels(path)? {
        return Ok(named.into_iter().map(|[across, down]| [down, across]).collect());
    }
    let table = read_data(path, None)?.suit(false)?;
    let shape = table.shape();
    ensure!(matches!(shape, [_, 2]), Data, "{OFFSETS} needs two columns, down and across, but has shape {shape:?}");
    Ok(table.values().as_chunks().0.iter().map(|pair| pair.map(f64::from)).collect())
}
