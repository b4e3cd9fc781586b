//! How freely the chains of a pass may move.

use crate::Settings;

/// Which motions the chains of a pass may take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Manner {
    /// The fastest.
    Free,
    Plain,
    Tested,
}

impl Manner {
    pub fn of(settings: &Settings) -> Self {
        match (settings.metropolis, settings.plain) {
            (true, _) => Self::Tested,
            (false, true) => Self::Plain,
            (false, false) => Self::Free,
        }
    }

    /// A survey need not be exact.
    pub fn of_survey(self) -> Self {
        match self {
            Self::Free => Self::Free,
            Self::Plain | Self::Tested => Self::Plain,
        }
    }
}
