//! Finds columns by the names that a user has typed.

use unicode_normalization::UnicodeNormalization;

use super::column::Frame;
use crate::fault::quoted;
use hld_gpu_base::failure::{Result, failure};
use hld_gpu_base::message::Flag;

/// The columns that an error lists.
const MOST_LISTED: usize = 12;

impl Frame {
    /// The columns that are called `name`, or else those that are but for case.
    pub fn matches(&self, name: &str) -> Vec<usize> {
        let matches = |plain: &dyn Fn(&str) -> String| {
            let name = plain(name);
            (0..self.columns.len()).filter(|&at| plain(&self.columns[at].name) == name).collect::<Vec<_>>()
        };
        let normal = |name: &str| name.trim().nfc().collect::<String>();
        let exact = matches(&normal);
        if exact.is_empty() { matches(&|name| normal(name).to_lowercase()) } else { exact }
    }

    /// The one column of the `name` that `flag` has given.
    pub fn find(&self, flag: Flag, name: &str) -> Result<usize> {
        match self.matches(name)[..] {
            [at] => Ok(at),
            [] => Err(failure!(Data, "{flag} names {}, but the design's columns are {}", quoted(name), self.list())),
            ref all => Err(failure!(Data, "{flag} names {}, but {} columns are called so", quoted(name), all.len())),
        }
    }

    /// Splits a list at its commas, but for those within the name of a column.
    pub fn split_names(&self, list: &str) -> Vec<String> {
        let most_pieces = self.columns.iter().map(|column| column.name.split(',').count()).max().unwrap_or(1);
        let pieces: Vec<&str> = list.split(',').collect();
        let mut rest = &pieces[..];
        let mut names = Vec::new();
        while !rest.is_empty() {
            let is_name = |&count: &usize| !self.matches(&rest[..count].join(",")).is_empty();
            let count = (2..=most_pieces.min(rest.len())).rev().find(is_name).unwrap_or(1);
            names.push(rest[..count].join(","));
            rest = &rest[count..];
        }
        names
    }

    /// The first names, for a message.
    pub fn list(&self) -> String {
        let listed: Vec<String> = self.columns.iter().take(MOST_LISTED).map(|column| quoted(&column.name)).collect();
        match self.columns.len() - listed.len() {
            0 => listed.join(", "),
            more => format!("{} and {more} more", listed.join(", ")),
        }
    }
}
