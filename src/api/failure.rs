//! The error as it travels inside the library, with the settings that it names as data.
//!
//! The variants of the public [`Error`] hold plain strings, and released programs match on them. So the settings ride
//! beside it, and `?` converts in both directions.

use super::error::Error;
use super::message::{Message, message};

pub(crate) type Result<T> = std::result::Result<T, Failure>;

/// An [`Error`] with its text as a [`Message`].
#[derive(Debug)]
pub struct Failure {
    /// The kind, and the text with flags.
    pub error: Error,
    /// The same text.
    pub message: Message,
}

impl Failure {
    /// `kind` is a variant of [`Error`] whose text is all that it displays.
    pub fn new(kind: fn(String) -> Error, message: Message) -> Self {
        Self { error: kind(message.to_string()), message }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = match &error {
            Error::Unsupported(reason) => message!("{reason}; use {BACKEND} cpu"),
            other => other.to_string().into(),
        };
        Self { error, message }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        failure.error
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.message.fmt(f)
    }
}

/// A [`Failure`] of the given kind, with a formatted message.
macro_rules! failure {
    (Unsupported, $($message:tt)+) => {
        $crate::api::failure::Failure::from($crate::api::error::Error::Unsupported(format!($($message)+)))
    };
    ($kind:ident, $($message:tt)+) => {
        $crate::api::failure::Failure::new($crate::api::error::Error::$kind, $crate::api::message::message!($($message)+))
    };
}
pub(crate) use failure;

/// Returns a [`failure!`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(From::from($crate::api::failure::failure!($kind, $($message)+)));
        }
    };
}
pub(crate) use ensure;
