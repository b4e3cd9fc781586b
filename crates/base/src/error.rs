//! The one error type of the library.

use std::path::PathBuf;

/// The result of every fallible call in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a run could not start or finish. Each message is one line and names the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range, or contradicts another.
    #[error("{0}")]
    Setting(String),
    /// The data cannot be used as they are.
    #[error("{0}")]
    Data(String),
    /// The operating system could not read or write a file.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The file or folder.
        path: PathBuf,
        /// What the operating system reported.
        cause: std::io::Error,
    },
    /// The GPU is missing, out of memory or lost.
    #[error("{0}")]
    Device(String),
    /// The problem is beyond what this GPU can hold. The CPU back end can take it.
    #[error("{0}; use --backend cpu")]
    Unsupported(String),
    /// A chain ran off to infinity.
    #[error("{0}")]
    Diverged(String),
    /// The run was cancelled through its `Control`.
    #[error("interrupted")]
    Interrupted,
}

impl Error {
    /// For `map_err`: attaches the path to an I/O error.
    #[doc(hidden)]
    pub fn file(path: impl Into<PathBuf>) -> impl FnOnce(std::io::Error) -> Self {
        |cause| Self::File { path: path.into(), cause }
    }
}
