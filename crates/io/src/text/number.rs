//! What one cell of a table holds.

pub(super) const MISSING: &[&str] = &["NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NULL", "null", "None", "missing"];
/// Marks between thousands that are never a decimal mark.
const GROUPING: &[char] = &[' ', '\u{A0}', '\u{202F}', '\u{2009}', '\'', '’'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cell {
    Empty,
    /// A word for a missing value.
    Missing,
    /// A number under a decimal point, a decimal comma or both.
    Number,
    Word,
}

impl Cell {
    pub fn of(text: &str) -> Self {
        if text.is_empty() {
            Self::Empty
        } else if MISSING.contains(&text) || text.trim_start_matches('-').eq_ignore_ascii_case("nan") {
            Self::Missing
        } else if parse(text, '.').or_else(|| parse(text, ',')).is_some() {
            Self::Number
        } else {
            Self::Word
        }
    }
}

/// The value of a cell under the given decimal mark. The other mark may stand between thousands.
pub(super) fn parse(text: &str, decimal: char) -> Option<f64> {
    if (decimal == '.' || !text.contains('.'))
        && let Ok(value) = text.parse::<f64>()
    {
        return Some(value).filter(|value| !value.is_nan());
    }
    if let Some(value) = ["false", "true"].iter().position(|word| text.eq_ignore_ascii_case(word)) {
        return Some(value as f64);
    }
    let (sign, unsigned) = match text.strip_prefix(['-', '−']) {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once(decimal).unwrap_or((mantissa, ""));
    let are_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let groups: Vec<&str> = whole.split(|c| c == '.' || c == ',' || GROUPING.contains(&c)).collect();
    let are_thousands = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if !(are_digits(fraction) && groups.iter().all(|group| are_digits(group)) && (groups.len() == 1 || are_thousands)) {
        return None;
    }
    format!("{sign}{}.{fraction}e{}", groups.concat(), exponent.replace('−', "-")).parse().ok()
}

/// Whether a word is more likely a mistyped or decorated number, such as `1.2.3`, `<5` or `4 kg`, than a name.
pub(crate) fn resembles_a_number(text: &str) -> bool {
    let starts_with_digit =
        text.trim_start_matches(|c: char| !c.is_alphanumeric()).starts_with(|c: char| c.is_numeric());
    let has_decimals = text.split(' ').any(|word| word.contains(['.', ',']) && Cell::of(word) == Cell::Number);
    text.starts_with('#')
        || has_decimals
        || (starts_with_digit && text.chars().filter(|c| c.is_alphabetic()).count() <= 3)
}

/// Whether a cell is an error such as `#DIV/0!`.
pub(crate) fn is_spreadsheet_error(text: &str) -> bool {
    let is_in_capitals = text.contains(char::is_uppercase) && !text.contains(|c: char| c.is_lowercase() || c == ' ');
    text.starts_with('#') && is_in_capitals && text.ends_with(['!', '?'])
}

/// Whether the cells are whole numbers that count up from 0 or 1, as an index does.
pub(super) fn counts_up<'a>(cells: impl IntoIterator<Item = &'a str>) -> bool {
    let numbers: Option<Vec<usize>> = cells.into_iter().map(|cell| cell.parse().ok()).collect();
    numbers.is_some_and(|numbers| (0..=1).any(|first| numbers.iter().copied().eq(first..first + numbers.len())))
}
