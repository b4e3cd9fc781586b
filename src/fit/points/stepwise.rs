//! Least squares on a changing choice of columns, by sweeps of their Gram matrix.

use crate::numerics::linalg::Columns;

/// A column with less than this share of its energy outside the span of the chosen ones would only add rounding.
const LEAST_PIVOT: f64 = 1e-8;
/// A bound on the moves of one search for each column, against cycles that rounding might cause.
const MOVES_PER_COLUMN: usize = 4;
/// The least fall of χ² for which one column replaces another.
const LEAST_SWAP_GAIN: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Unused,
    /// Positive, of any size.
    Core,
    /// Of either sign, under a Gaussian prior.
    Correction,
    /// Fitted along with the others, but never dropped.
    Kept,
}

pub(super) struct Stepwise {
    count: usize,
    /// The swept Gram matrix, with the data as a last row and column.
    table: Vec<f64>,
    least_pivots: Vec<f64>,
    /// The precision of the prior of each chosen column.
    ridges: Vec<f64>,
    pub roles: Vec<Role>,
}

/// What each column costs in χ², and the precision of its prior if it may be a correction.
pub(super) struct Prices<'a> {
    pub cost: &'a dyn Fn(usize) -> f64,
    pub correction: &'a dyn Fn(usize) -> Option<f64>,
}

impl Stepwise {
    /// From the Gram matrix of the columns followed by the data.
    pub fn new(gram: &Columns) -> Self {
        let count = gram.count() - 1;
        Self {
            count,
            table: gram.iter().flatten().copied().collect(),
            least_pivots: (0..count).map(|j| LEAST_PIVOT * gram.at(j, j)).collect(),
            ridges: vec![0.0; count],
            roles: vec![Role::Unused; count],
        }
    }

    fn at(&self, row: usize, column: usize) -> f64 {
        self.table[row * (self.count + 1) + column]
    }

    /// The coefficient of a column.
    pub fn value(&self, j: usize) -> f64 {
        if self.roles[j] == Role::Unused { 0.0 } else { self.at(j, self.count) }
    }

    /// Of the coefficient of a chosen column.
    pub fn variance(&self, j: usize) -> f64 {
        (-self.at(j, j)).max(f64::MIN_POSITIVE)
    }

    /// The rise of χ² without a chosen column.
    pub fn worth(&self, j: usize) -> f64 {
        self.value(j).powi(2) / self.variance(j)
    }

    pub fn with(&self, role: Role) -> impl Iterator<Item = usize> + '_ {
        (0..self.count).filter(move |&j| self.roles[j] == role)
    }

    /// Chooses a column for good, under a Gaussian prior.
    pub fn keep(&mut self, j: usize, mean: f64, deviation: f64) {
        let ridge = deviation.powi(-2);
        self.table[j * (self.count + 1) + self.count] += ridge * mean;
        self.table[self.count * (self.count + 1) + j] += ridge * mean;
        self.choose(j, Role::Kept, ridge);
    }

    /// Unless the chosen columns span it already.
    fn choose(&mut self, j: usize, role: Role, ridge: f64) {
        if self.at(j, j) + ridge > self.least_pivots[j] {
            self.table[j * (self.count + 2)] += ridge;
            self.sweep(j, 1.0);
            self.ridges[j] = ridge;
            self.roles[j] = role;
        }
    }

    pub fn drop(&mut self, j: usize) {
        self.sweep(j, -1.0);
        self.table[j * (self.count + 2)] -= self.ridges[j];
        self.roles[j] = Role::Unused;
    }

    /// The fall of χ² if the core `i` moved to the unused column `j`, which must then be positive.
    pub fn swap_gain(&self, i: usize, j: usize) -> Option<f64> {
        let link = self.at(i, j) / self.variance(i);
        let product = self.at(j, self.count) + link * self.value(i);
        let pivot = self.at(j, j) + link * self.at(i, j);
        (product > 0.0 && pivot > self.least_pivots[j]).then(|| product * product / pivot - self.worth(i))
    }

    /// Drops, adds and swaps columns until no single move lowers χ² plus their costs.
    pub fn descend(&mut self, prices: &Prices) {
        let mut barred = vec![false; self.count];
        for _ in 0..MOVES_PER_COLUMN * self.count {
            let before: Vec<f64> = (0..self.count).map(|j| self.value(j)).collect();
            if let Some(j) = self.least_useful(prices) {
                self.drop(j);
                self.drop_negative_cores(before);
                continue;
            }
            let entering = if let Some((j, role, ridge)) = self.most_useful(prices, &barred) {
                self.choose(j, role, ridge);
                j
            } else if let Some((i, j)) = self.best_swap(prices, &barred) {
                self.drop(i);
                self.choose(j, Role::Core, 0.0);
                j
            } else {
                return;
            };
            self.drop_negative_cores(before);
            // Keeping the cores positive can leave the new column below its cost. It is then barred, or it would cycle in and out.
            barred[entering] = self.roles[entering] == Role::Unused || self.worth(entering) < (prices.cost)(entering);
        }
    }

    fn least_useful(&self, prices: &Prices) -> Option<usize> {
        let chosen = self.with(Role::Core).chain(self.with(Role::Correction));
        best(chosen.map(|j| ((prices.cost)(j) - self.worth(j), j)))
    }

    /// The column to add next. A correction that lowers χ² by its cost comes before any core, since it stays close to its star.
    fn most_useful(&self, prices: &Prices, barred: &[bool]) -> Option<(usize, Role, f64)> {
        let offer = |j: usize, role: Role, ridge: f64| {
            let pivot = self.at(j, j) + ridge;
            let gain = self.at(j, self.count).powi(2) / pivot - (prices.cost)(j);
            (pivot > self.least_pivots[j]).then_some((gain, (j, role, ridge)))
        };
        let open = || self.with(Role::Unused).filter(|&j| !barred[j]);
        let corrections = open().filter_map(|j| offer(j, Role::Correction, (prices.correction)(j)?));
        let cores = open().filter(|&j| self.at(j, self.count) > 0.0).filter_map(|j| offer(j, Role::Core, 0.0));
        best(corrections).or_else(|| best(cores))
    }

    fn best_swap(&self, prices: &Prices, barred: &[bool]) -> Option<(usize, usize)> {
        let open = || self.with(Role::Unused).filter(|&j| !barred[j]);
        let pairs = self.with(Role::Core).flat_map(|i| open().map(move |j| (i, j)));
        best(pairs.filter_map(|(i, j)| {
            Some((self.swap_gain(i, j)? + (prices.cost)(i) - (prices.cost)(j) - LEAST_SWAP_GAIN, (i, j)))
        }))
    }

    /// Walks from the allowed coefficients `from` towards the solution, and drops each core as it reaches 0.
    fn drop_negative_cores(&mut self, mut from: Vec<f64>) {
        loop {
            let negative = self.with(Role::Core).filter(|&j| self.value(j) < 0.0);
            let crossings = negative.map(|j| (from[j].max(0.0) / (from[j].max(0.0) - self.value(j)), j));
            let Some((share, first)) = crossings.min_by(|a, b| a.0.total_cmp(&b.0)) else { return };
            from.iter_mut().enumerate().for_each(|(j, value)| *value += share * (self.value(j) - *value));
            self.drop(first);
        }
    }

    /// Exchanges the roles of unknown and right-hand side for a column: in for a `sign` of 1, and out for -1.
    fn sweep(&mut self, j: usize, sign: f64) {
        let size = self.count + 1;
        let line = self.table[j * size..][..size].to_vec();
        let pivot = line[j];
        for (row, entry) in self.table.chunks_exact_mut(size).zip(&line) {
            let factor = entry / pivot;
            row.iter_mut().zip(&line).for_each(|(value, other)| *value -= factor * other);
            row[j] = sign * factor;
        }
        self.table[j * size..][..size].iter_mut().zip(&line).for_each(|(value, entry)| *value = sign * entry / pivot);
        self.table[j * size + j] = -1.0 / pivot;
    }
}

/// The move with the largest gain, if that is above 0.
fn best<T>(moves: impl Iterator<Item = (f64, T)>) -> Option<T> {
    moves.filter(|(gain, _)| *gain > 0.0).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, chosen)| chosen)
}
