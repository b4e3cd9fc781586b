//! A matrix that acts on a flattened image.

use crate::failure::ensure;
use crate::limits;
use crate::{Array, Result};

/// One row for each datum and one column for each pixel, with the pixels row after row. Only its non-zero entries are kept.
#[derive(Clone, PartialEq)]
pub struct Matrix {
    #[doc(hidden)]
    pub columns: usize,
    /// Where each row starts among the entries, and where the last one ends.
    #[doc(hidden)]
    pub starts: Vec<u32>,
    /// The column and the value of each.
    #[doc(hidden)]
    pub indices: Vec<u32>,
    #[doc(hidden)]
    pub values: Vec<f32>,
}

impl Matrix {
    /// From an array of shape `[rows, columns]`.
    pub fn dense(array: &Array) -> Result<Self> {
        let &[rows, columns] = array.shape() else {
            return Err(crate::Error::Data(format!("a matrix has two axes, not shape {:?}", array.shape())));
        };
        Self::from_entries([rows, columns], || {
            array.values().iter().enumerate().map(|(at, &value)| (at / columns, at % columns, value))
        })
    }

    /// From `(row, column, value)` in any order. Values at one place are added.
    pub fn sparse(rows: usize, columns: usize, entries: &[(usize, usize, f32)]) -> Result<Self> {
        Self::from_entries([rows, columns], || entries.iter().copied())
    }

    /// `entries` is called twice, and must give the same both times.
    #[doc(hidden)]
    pub fn from_entries<I: Iterator<Item = (usize, usize, f32)>>(
        [rows, columns]: [usize; 2],
        entries: impl Fn() -> I,
    ) -> Result<Self> {
        let most = limits::MATRIX_SIDE;
        ensure!(
            (1..=most).contains(&rows) && (1..=most).contains(&columns),
            Data,
            "the matrix is {rows}×{columns}; each side must be from 1 to {most}"
        );
        let (mut starts, mut count) = (vec![0u32; rows + 1], 0);
        for (row, column, value) in entries().filter(|entry| entry.2 != 0.0) {
            ensure!(
                row < rows && column < columns,
                Data,
                "the {rows}×{columns} matrix has an entry at ({row}, {column})"
            );
            ensure!(value.is_finite(), Data, "the matrix has {value} at ({row}, {column})");
            ensure!(
                count < limits::MATRIX_ENTRIES,
                Data,
                "the matrix has over {count} non-zero entries, which is the limit"
            );
            starts[row + 1] += 1;
            count += 1;
        }
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        let (mut next, mut indices, mut values) = (starts.clone(), vec![0; count], vec![0.0; count]);
        for (row, column, value) in entries().filter(|entry| entry.2 != 0.0) {
            (indices[next[row] as usize], values[next[row] as usize]) = (column as u32, value);
            next[row] += 1;
        }
        Ok(Self { columns, starts, indices, values })
    }

    /// Its rows and its columns.
    pub fn shape(&self) -> [usize; 2] {
        [self.starts.len() - 1, self.columns]
    }

    /// The columns and the values of each row.
    #[doc(hidden)]
    pub fn rows(&self) -> impl Iterator<Item = (&[u32], &[f32])> {
        let span = |ends: &[u32]| ends[0] as usize..ends[1] as usize;
        self.starts.windows(2).map(move |ends| (&self.indices[span(ends)], &self.values[span(ends)]))
    }

    #[doc(hidden)]
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f32)> {
        self.rows().enumerate().flat_map(|(row, (columns, values))| {
            columns.iter().zip(values).map(move |(&column, &value)| (row, column as usize, value))
        })
    }

    #[doc(hidden)]
    pub fn transposed(&self) -> Result<Self> {
        let [rows, columns] = self.shape();
        Self::from_entries([columns, rows], || self.entries().map(|(row, column, value)| (column, row, value)))
    }
}

impl std::fmt::Debug for Matrix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Matrix").field("shape", &self.shape()).field("entries", &self.values.len()).finish()
    }
}
