//! The library's errors as ordinary exceptions, and its flags as keywords.

use std::io;

use hld_gpu::Error;
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pub(crate) fn exception(error: Error) -> PyErr {
    match error {
        Error::Setting(text) | Error::Data(text) => PyValueError::new_err(reword(&text)),
        Error::File { path, cause, .. } => match cause.raw_os_error() {
            // From the number, Python picks the subclass.
            Some(code) if cfg!(unix) => {
                let text = cause.to_string().replace(&format!(" (os error {code})"), "");
                PyOSError::new_err((code, text, path.into_os_string()))
            }
            _ => io::Error::new(cause.kind(), format!("{}: {cause}", path.display())).into(),
        },
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        other => PyRuntimeError::new_err(reword(&other.to_string())),
    }
}

/// Rewrites the flags in a message, so that `--burn-in` becomes `burn_in` between backticks.
#[pyfunction]
pub(crate) fn reword(text: &str) -> String {
    let reword_one = |word: &str| {
        let Some(rest) = word.strip_prefix("--").filter(|rest| rest.starts_with(char::is_lowercase)) else {
            return word.to_owned();
        };
        let (flag, tail) = rest.split_at(rest.find(|c: char| !c.is_lowercase() && c != '-').unwrap_or(rest.len()));
        let keyword = match flag {
            "lambda" => "lam",
            "out" => "directory",
            other => other,
        };
        format!("`{}`{tail}", keyword.replace('-', "_"))
    };
    text.split_inclusive([' ', '(']).map(reword_one).collect()
}
