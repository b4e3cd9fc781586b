//! The library's errors as ordinary exceptions, and the settings that they name as keywords.

use std::io;

use hld_gpu::Error;
use hld_gpu::binding::{Failure, Flag, Message, Part};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pub(crate) fn exception(failure: impl Into<Failure>) -> PyErr {
    let Failure { error, message } = failure.into();
    match error {
        Error::Setting(_) | Error::Data(_) => PyValueError::new_err(spell(&message)),
        Error::File { path, cause, .. } => match cause.raw_os_error() {
            // From the number, Python picks the subclass.
            Some(code) if cfg!(unix) => {
                let text = cause.to_string().replace(&format!(" (os error {code})"), "");
                PyOSError::new_err((code, text, path.into_os_string()))
            }
            _ => io::Error::new(cause.kind(), format!("{}: {cause}", path.display())).into(),
        },
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        _ => PyRuntimeError::new_err(spell(&message)),
    }
}

/// The message with each setting as its keyword.
pub(crate) fn spell(message: &Message) -> String {
    let spell_part = |part| match part {
        Part::Text(text) => text.to_owned(),
        Part::Setting(Flag(name)) => keyword(name),
    };
    message.parts().into_iter().map(spell_part).collect()
}

/// Python's name for a setting, between backticks.
pub(crate) fn keyword(setting: &str) -> String {
    let name = match setting {
        "lambda" => "lam",
        "wavelets" => "wavelet",
        "out" => "directory",
        other => other,
    };
    format!("`{}`", name.replace('-', "_"))
}
