//! Parsers for the values of flags.

use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::io::Crop;
use crate::{Error, Shard};

/// One of `names`, which help and completions then list.
pub(super) fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

pub(super) fn number(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().map_err(|_| "expected a number")
}

/// The deviation of a Gaussian blur.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Width {
    Pixels(f64),
    Auto,
}

pub(super) fn width(text: &str) -> Result<Width, &'static str> {
    if text == "auto" {
        Ok(Width::Auto)
    } else {
        number(text).map(Width::Pixels).map_err(|_| "expected a number or auto")
    }
}

/// With its text, for the command that repeats the run.
pub(super) fn crop(text: &str) -> Result<(String, Crop), String> {
    Ok((text.into(), text.parse()?))
}

/// Bytes. As in GNU tools, `G` and `GiB` are powers of 1024, and `GB` is a power of 1000.
pub(super) fn size(text: &str) -> Result<u64, &'static str> {
    const EXPECTED: &str = "expected a size such as 512M, 1G or 1.5GiB";
    let (amount, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let scale = match unit.to_ascii_lowercase().as_bytes() {
        [] | [b'b'] => 1.0,
        [prefix, rest @ ..] => {
            let power = b"kmgt".iter().position(|known| known == prefix).ok_or(EXPECTED)? as i32 + 1;
            match rest {
                b"" | b"i" | b"ib" => 1024f64.powi(power),
                b"b" => 1000f64.powi(power),
                _ => return Err(EXPECTED),
            }
        }
    };
    let bytes = (number(amount).map_err(|_| EXPECTED)? * scale).round();
    if (1.0..u64::MAX as f64).contains(&bytes) { Ok(bytes as u64) } else { Err(EXPECTED) }
}

pub(super) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = number(text).ok().filter(|&seconds| seconds > 0.0 && seconds <= 1e9);
    seconds.map(Duration::from_secs_f64).ok_or("expected seconds, above 0 and at most 1e9")
}

pub(super) fn shard(text: &str) -> Result<Shard, String> {
    let parts = text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
    let (index, count) = parts.ok_or("expected a share and their number, such as 0/4")?;
    Shard::new(index, count).map_err(|error| error.to_string())
}

pub(super) fn mosaic(text: &str) -> Result<crate::Mosaic, String> {
    text.to_uppercase().parse().map_err(|_| format!("a pattern is one of {}", crate::Mosaic::NAMES.join(", ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_follow_gnu_units() {
        let sizes = ["1G", "512M", "1.5GiB", "2gb", "64 Ki", "1000", "1T"].map(|text| size(text).unwrap());
        assert_eq!(sizes, [1 << 30, 512 << 20, 3 << 29, 2_000_000_000, 65536, 1000, 1 << 40]);
        for text in ["", "G", "0", "-1G", "1X", "1GG", "inf", "nan", "1e3", "99999999999T", "1é", "1,5G"] {
            assert!(size(text).is_err(), "{text}");
        }
    }
}
