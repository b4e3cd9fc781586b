//! Tables of results: as JSON for one seed, and as text over several.

use serde_json::{Map, Value};

/// Rows that have the same columns, and the same meaning for every seed.
pub(crate) struct Table {
    key: &'static str,
    pub title: String,
    /// The key in JSON and the heading of each column. One without a heading is not printed.
    columns: &'static [(&'static str, &'static str)],
    rows: Vec<Vec<Value>>,
    /// The rows that are printed, in their order, unless that is all of them as they stand.
    printed: Option<Vec<usize>>,
}

impl Table {
    pub(super) fn new(key: &'static str, title: &str, columns: &'static [(&str, &str)]) -> Self {
        Self { key, title: title.into(), columns, rows: Vec::new(), printed: None }
    }

    pub(super) fn printing(self, rows: &[usize]) -> Self {
        Self { printed: Some(rows.into()), ..self }
    }

    /// `row` is an array with a value for each column. NaN has become null, which is shown as a dash.
    pub(super) fn push(&mut self, row: Value) {
        let Value::Array(row) = row else { unreachable!("a row is an array") };
        assert_eq!(row.len(), self.columns.len());
        self.rows.push(row);
    }

    /// The key of the table, and an object for each row.
    pub fn to_json(&self) -> (String, Value) {
        let keys = || self.columns.iter().map(|(key, _)| key.to_string());
        let object = |row: &Vec<Value>| Value::from(keys().zip(row.iter().cloned()).collect::<Map<_, _>>());
        (self.key.into(), self.rows.iter().map(object).collect())
    }

    /// The headings and the rows of one table of several seeds, each cell summed up over them.
    pub fn cells(seeds: &[&Self]) -> Vec<Vec<String>> {
        let Self { columns, rows, printed, .. } = seeds[0];
        let columns = || columns.iter().enumerate().filter(|(_, (_, heading))| !heading.is_empty());
        let cell =
            |row: usize, column: usize| sum_up(&Vec::from_iter(seeds.iter().map(|table| &table.rows[row][column])));
        let rows = printed.clone().unwrap_or_else(|| (0..rows.len()).collect());
        let rows = rows.into_iter().map(|row| columns().map(|(column, _)| cell(row, column)).collect());
        std::iter::once(columns().map(|(_, (_, heading))| heading.to_string()).collect()).chain(rows).collect()
    }
}

/// The distinct texts, or the median and the range of the numbers.
fn sum_up(values: &[&Value]) -> String {
    let mut texts: Vec<&str> = values.iter().filter_map(|value| value.as_str()).collect();
    texts.sort_unstable();
    texts.dedup();
    let mut numbers: Vec<f64> = values.iter().filter_map(|value| value.as_f64()).collect();
    if numbers.is_empty() {
        return if texts.is_empty() { "-".into() } else { texts.join(" or ") };
    }
    let [least, median, most] = super::numbers::quantiles(&mut numbers, [0.0, 0.5, 1.0]).map(short);
    let text = if least == most { median } else { format!("{median} ({least} to {most})") };
    if numbers.len() < values.len() { format!("{text} in {} of {}", numbers.len(), values.len()) } else { text }
}

/// Three significant digits, or all that are before the point.
pub(super) fn short(value: f64) -> String {
    match value.abs() {
        size if size < 1e7 && value.fract() == 0.0 => format!("{value:.0}"),
        size @ 1e-4..1e7 => format!("{value:.*}", (2.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.2e}"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn seeds_are_summed_up_without_hiding_those_that_have_no_value() {
        let tables = [(1.25, 7.0, "b"), (9.0, f64::NAN, "a"), (2.5, f64::NAN, "b")].map(|(x, y, text)| {
            let mut table = Table::new("t", "", &[("n", "name"), ("x", "X"), ("y", "Y"), ("t", "T"), ("z", "Z")]);
            table.push(json!(["row", x, y, text, f64::NAN]));
            table
        });
        assert_eq!(Table::cells(&tables.each_ref())[1], ["row", "2.50 (1.25 to 9)", "7 in 1 of 3", "a or b", "-"]);
        assert_eq!(tables[1].to_json().1, json!([{"n": "row", "x": 9.0, "y": null, "t": "a", "z": null}]));
    }
}
