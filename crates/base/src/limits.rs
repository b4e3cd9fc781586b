//! The largest inputs accepted. They are checked before anything large is allocated.

/// Pixels in one image or page, voxels in one volume, and points in one signal.
pub const PIXELS: usize = 1 << 28;
/// Cells in one table or design matrix.
pub const TABLE_CELLS: usize = 1 << 27;
/// Columns of a design matrix.
pub const PREDICTORS: usize = 8192;
/// Rows or columns of the matrix of an instrument, up to which the shaders count exactly in single precision.
pub const MATRIX_SIDE: usize = 1 << 24;
pub const MATRIX_ENTRIES: usize = 1 << 28;
/// Pixels along one side of a PSF.
pub const PSF_SIDE: usize = 4097;
/// Of a FITS cube.
pub const PLANES: usize = 1 << 20;
pub const COILS: usize = 64;
/// Frames of one scene, and pixels along one side of the PSF of each.
pub const EXPOSURES: usize = 256;
pub const EXPOSURE_PSF_SIDE: usize = 127;
/// Angles of a scan, and bins of its detector.
pub const SCAN_SIDE: usize = 4096;
pub const UPSCALE: usize = 8;
/// Distinct labels in a map of regions.
pub const REGIONS: usize = 1 << 16;
/// Rows of a catalogue.
pub const SOURCES: usize = 1 << 20;
pub const CHAINS: usize = 1 << 20;
/// Steps of one chain, warm-up included. The noise counter has 32 bits for them.
pub const STEPS: u64 = 1 << 31;
/// Recorded draws of all chains together. Histogram counts have 32 bits.
pub const DRAWS: u64 = 1 << 31;
pub const LEVELS: u32 = 14;
pub const SHIFTS: usize = 1024;
pub const BASES: usize = 16;
pub const QUANTILES: usize = 99;
pub const THREADS: usize = 4096;
