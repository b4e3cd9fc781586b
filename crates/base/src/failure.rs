//! The error as it travels inside the library, with the settings that it names as data.
//!
//! The variants of the public [`Error`] hold plain strings, and released programs match on them. So the settings ride
//! beside it, and `?` converts in both directions.

use crate::error::Error;
use crate::message::{Message, message};

pub type Result<T> = std::result::Result<T, Failure>;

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
#[doc(hidden)]
#[macro_export]
macro_rules! __failure {
    (Unsupported, $($message:tt)+) => {
        $crate::failure::Failure::from($crate::Error::Unsupported(format!($($message)+)))
    };
    ($kind:ident, $($message:tt)+) => {
        $crate::failure::Failure::new($crate::Error::$kind, $crate::message::message!($($message)+))
    };
}
pub use __failure as failure;

/// Returns a [`failure!`] unless the condition holds.
#[doc(hidden)]
#[macro_export]
macro_rules! __ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(From::from($crate::failure::failure!($kind, $($message)+)));
        }
    };
}
pub use __ensure as ensure;
