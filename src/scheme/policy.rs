//! Which transitions the chains of a pass may take.

use crate::Settings;

/// What `--plain` and `--metropolis` choose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TransitionPolicy {
    /// Direct draws and coarse noise, wherever they are possible.
    Fastest,
    Plain,
    Adjusted,
}

impl TransitionPolicy {
    pub fn of(settings: &Settings) -> Self {
        match (settings.metropolis, settings.plain) {
            (true, _) => Self::Adjusted,
            (false, true) => Self::Plain,
            (false, false) => Self::Fastest,
        }
    }

    /// A survey need not be exact.
    pub fn of_survey(self) -> Self {
        match self {
            Self::Fastest => Self::Fastest,
            Self::Plain | Self::Adjusted => Self::Plain,
        }
    }
}
