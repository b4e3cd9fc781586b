//! Tells the C library to keep the memory that a run frees.

/// Each patch and chain takes new arrays. glibc would hand every freed one back to the system, and on a large grid the
/// page faults of the next then take a fifth of the time. It is for the command alone, which owns its process.
pub(super) fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]
    {
        use std::ffi::c_int;

        const M_TOP_PAD: c_int = -2;
        const M_MMAP_THRESHOLD: c_int = -3;
        // SAFETY: this is its signature in glibc. It takes the allocator's lock, and ignores a value that it dislikes.
        unsafe extern "C" {
            safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
        }
        // The size of a thread's heap, and the most that the threshold can be. Larger arrays still go back at once.
        mallopt(M_TOP_PAD, 64 << 20);
        mallopt(M_MMAP_THRESHOLD, 32 << 20);
    }
}
