//! A column of text, and whether it holds categories.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use crate::fault::quoted;
use crate::text::{Cell, is_spreadsheet_error, resembles_a_number};

/// Up to so many levels, a column holds categories however short it is, unless no two rows agree.
const FEW_LEVELS: usize = 8;
/// Levels such as `18-24` or `10 mg` are categories up to this many, and beyond it measurements or dates.
const FEW_NUMERIC_LEVELS: usize = 12;

/// The cells of a column, with each distinct text stored once.
#[derive(Clone, Debug, Default)]
pub struct Labels {
    levels: Vec<Level>,
    /// The place in `levels` of each [`plain`] text.
    numbers: HashMap<String, u32>,
    /// The level of each row.
    codes: Vec<u32>,
}

#[derive(Clone, Debug)]
struct Level {
    text: String,
    /// The row in which it first stands, as the user counts it.
    line: usize,
    rows: usize,
}

/// A column that is fit to be coded.
#[derive(Clone, Debug)]
pub struct Categories {
    /// The first is the reference.
    pub levels: Vec<String>,
    pub codes: Vec<u32>,
}

/// The same for texts that look alike: however their accents are stored, and whatever the width of letters and spaces.
fn plain(text: &str) -> String {
    text.nfkc().collect::<String>().split_whitespace().collect::<Vec<_>>().join(" ")
}

impl Level {
    /// `None` is a missing number, but among words it is a usual level.
    fn kind(&self) -> Cell {
        match Cell::of(&self.text) {
            Cell::Missing if self.text == "None" => Cell::Word,
            Cell::Word if is_spreadsheet_error(&self.text) => Cell::Missing,
            kind => kind,
        }
    }
}

impl Labels {
    pub fn push(&mut self, cell: &str, line: usize) {
        let code = *self.numbers.entry(plain(cell)).or_insert_with(|| {
            self.levels.push(Level { text: cell.trim().nfc().collect(), line, rows: 0 });
            self.levels.len() as u32 - 1
        });
        self.levels[code as usize].rows += 1;
        self.codes.push(code);
    }

    fn of_kind(&self, kind: Cell) -> impl Iterator<Item = &Level> {
        self.levels.iter().filter(move |level| level.kind() == kind)
    }

    /// Whether these are numbers, some of them mistyped or missing, sooner than categories.
    pub fn are_numbers(&self) -> bool {
        let rows = |kind: Cell| self.of_kind(kind).map(|level| level.rows).sum::<usize>();
        rows(Cell::Number) >= rows(Cell::Word) || self.of_kind(Cell::Number).count() >= self.of_kind(Cell::Word).count()
    }

    /// The line and the text of the first cell that is no number.
    pub fn first_non_number(&self) -> Option<(usize, &str)> {
        self.levels.iter().find(|level| level.kind() != Cell::Number).map(|level| (level.line, level.text.as_str()))
    }

    /// With the levels in sorted order, or in the `order` of a user who has declared them to be categories.
    /// An error is what follows the name of the column.
    pub fn into_categories(self, order: Option<&[String]>) -> Result<Categories, String> {
        let is_missing = |level: &&Level| match order {
            Some(_) => level.text.is_empty(),
            None => matches!(level.kind(), Cell::Empty | Cell::Missing),
        };
        if let Some(level) = self.levels.iter().find(is_missing) {
            return Err(format!("has no value in row {}", level.line));
        }
        if order.is_none() {
            self.require_few_levels()?;
            self.require_one_spelling()?;
        }
        let declared: HashMap<String, usize> = order.into_iter().flatten().map(|level| plain(level)).zip(0..).collect();
        let mut sorted: Vec<usize> = (0..self.levels.len()).collect();
        sorted.sort_by_cached_key(|&level| {
            let text = plain(&self.levels[level].text);
            (declared.get(&text), text.to_lowercase(), text)
        });
        let mut ranks = vec![0; sorted.len()];
        sorted.iter().zip(0..).for_each(|(&level, rank)| ranks[level] = rank);
        Ok(Categories {
            levels: sorted.iter().map(|&level| self.levels[level].text.clone()).collect(),
            codes: self.codes.iter().map(|&code| ranks[code as usize]).collect(),
        })
    }

    fn require_few_levels(&self) -> Result<(), String> {
        let (levels, rows) = (self.levels.len(), self.codes.len());
        let are_unique = levels == rows || (levels > FEW_LEVELS && 2 * levels > rows);
        let numeric: Vec<&Level> = self.levels.iter().filter(|level| resembles_a_number(&level.text)).collect();
        if 2 * numeric.len() > levels && (are_unique || levels > FEW_NUMERIC_LEVELS) {
            let (text, line) = (quoted(&numeric[0].text), numeric[0].line);
            return Err(format!(
                "has {levels} different values such as {text} in row {line}, which are neither plain numbers nor \
                 categories"
            ));
        }
        if are_unique {
            return Err(format!("looks like an identifier, with {levels} different texts in {rows} rows"));
        }
        Ok(())
    }

    /// Refuses words such as `Male` and `male`, which are more likely one level typed twice than two levels.
    fn require_one_spelling(&self) -> Result<(), String> {
        let mut spellings = HashMap::new();
        // Short codes such as the genotypes `Aa` and `aa` do differ by case.
        for level in self.levels.iter().filter(|level| level.text.chars().count() > 2) {
            if let Some(first) = spellings.insert(plain(&level.text).trim_end_matches('.').to_lowercase(), &level.text)
            {
                let (text, line, first) = (quoted(&level.text), level.line, quoted(first));
                return Err(format!(
                    "has {text} in row {line}, which differs from {first} only in case or a full stop"
                ));
            }
        }
        Ok(())
    }
}
