//! What is wrong with a file, before its name and role are attached.

use std::error::Error;
use std::io::{self, ErrorKind};

pub type Parsed<T> = Result<T, Fault>;

/// The part of an error message that follows the file's name.
#[derive(Debug)]
pub struct Fault(pub String);

pub(super) const CUT_SHORT: &str = "the file is cut short or damaged";

impl<E: Error + 'static> From<E> for Fault {
    fn from(error: E) -> Self {
        let system = match (&error as &dyn Error).downcast_ref() {
            Some(image::ImageError::IoError(inner)) => Some(inner),
            _ => (&error as &dyn Error).downcast_ref::<io::Error>(),
        };
        if system.is_some_and(|error| error.kind() == ErrorKind::UnexpectedEof) {
            return Self(CUT_SHORT.into());
        }
        Self(format!("cannot be decoded: {}", one_line(&error.to_string(), 200)))
    }
}

/// Text from a file, made fit for a one-line message.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", one_line(text, 40))
}

pub(super) fn one_line(text: &str, most: usize) -> String {
    let mut characters = text.trim().chars().map(|c| if c.is_control() { ' ' } else { c });
    let line: String = characters.by_ref().take(most).collect();
    if characters.next().is_some() { line + "…" } else { line }
}

/// Returns a [`Fault`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)+) => {
        return Err($crate::fault::Fault(format!($($message)+)))
    };
}

/// Returns a [`Fault`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            $crate::fault::refuse!($($message)+);
        }
    };
}
pub(super) use {refuse, require};
