//! Tells the C library what to do with the memory that a run frees. It is for the command alone, which owns its process.

/// Each patch and chain takes new arrays, and on a large grid their page faults take a fifth of the time. So freed ones
/// are kept, but under a `budget` only those that are small beside it, since each thread's heap keeps its own.
pub(super) fn tune(budget: Option<u64>) {
    #[cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]
    {
        use std::ffi::c_int;

        const M_TOP_PAD: c_int = -2;
        const M_MMAP_THRESHOLD: c_int = -3;
        // SAFETY: this is its signature in glibc. It takes the allocator's lock, and ignores a value that it dislikes.
        unsafe extern "C" {
            safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
        }
        // The size of a thread's heap, and the most that the threshold can be. Larger arrays go back at once.
        let (padding, threshold) =
            budget.map_or((64 << 20, 32 << 20), |bytes| (1 << 17, (bytes / 128).clamp(1 << 17, 32 << 20) as c_int));
        mallopt(M_TOP_PAD, padding);
        mallopt(M_MMAP_THRESHOLD, threshold);
    }
    let _ = budget;
}
