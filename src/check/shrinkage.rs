//! Whether one penalty on very many predictors has shrunk the few strong effects among them.

use crate::Array;
use crate::api::message::{Message, message};
use crate::model::regression::name_of;
use crate::numerics::linalg::{Columns, add_multiple, dot, norm};

/// Of the effects that are looked for, and of the rows for each.
const MOST_EFFECTS: usize = 20;
const ROWS_AN_EFFECT: usize = 4;
/// An effect is shrunk if the 90% interval of its own fit lies wholly beyond that of the posterior.
const DEVIATIONS: f64 = 1.645;

/// Compares the posterior with least squares on the clearest predictors alone, where there are few rows for each.
pub(super) fn warning(design: &Array, response: &Array, [mean, std]: [&Array; 2], names: &[String]) -> Option<Message> {
    let (rows, count) = (design.shape()[0], design.shape()[1]);
    if 2 * count < rows {
        return None;
    }
    let (design, response) =
        (Columns::from_rows(count, design.values()), response.values().iter().map(|&y| y.into()).collect::<Vec<f64>>());
    let (chosen, variance) = clearest(design.normalised(), response.clone());
    let own = Columns::from_fn(rows, chosen.len(), |row, at| design.at(row, chosen[at]));
    let normal = (!chosen.is_empty()).then(|| own.gram().cholesky())??;
    let effects = normal.solve(own.transposed_times(&response));
    let excess = |at: usize| {
        let error = variance * normal.solve((0..chosen.len()).map(|other| f64::from(other == at)).collect())[at];
        let [mean, std] = [mean, std].map(|map| f64::from(map.values()[chosen[at]]));
        (effects[at].abs() - mean * effects[at].signum()) / (std + error.sqrt())
    };
    let worst =
        (0..chosen.len()).filter(|&at| excess(at) > DEVIATIONS).max_by(|&a, &b| excess(a).total_cmp(&excess(b)))?;
    let column = chosen[worst];
    let name = name_of(names, column);
    Some(message!(
        "with {count} predictors in {rows} rows, one penalty shrinks the strong effects: {name} has {:.3} here, but {:.3} by \
         least squares on the {} clearest; trust their signs and not their sizes, or fit fewer {COLUMNS}",
        mean.values()[column],
        effects[worst],
        chosen.len()
    ))
}

/// Forward selection, as far as the extended BIC (Chen and Chen 2008) is least. Also the variance that is then left.
fn clearest(mut design: Columns, mut residual: Vec<f64>) -> (Vec<usize>, f64) {
    let (rows, count) = (design.rows(), design.count());
    let price = (rows as f64).ln() + 2.0 * (count as f64).ln();
    let (mut chosen, mut squares) = (Vec::new(), vec![dot(&residual, &residual)]);
    for _ in 0..MOST_EFFECTS.min(rows / ROWS_AN_EFFECT) {
        let gain = |(at, column): (usize, &[f64])| {
            (norm(column) > 1e-6).then(|| (at, dot(column, &residual).abs() / norm(column)))
        };
        let Some((best, _)) = design.iter().enumerate().filter_map(gain).max_by(|a, b| a.1.total_cmp(&b.1)) else {
            break;
        };
        let direction = design.column(best).to_vec();
        let length = dot(&direction, &direction);
        for vector in design.iter_mut().chain([&mut residual[..]]) {
            add_multiple(vector, -dot(vector, &direction) / length, &direction);
        }
        chosen.push(best);
        squares.push(dot(&residual, &residual));
    }
    let criterion = |size: &usize| rows as f64 * squares[*size].ln() + price * *size as f64;
    let size = (0..squares.len()).min_by(|a, b| criterion(a).total_cmp(&criterion(b))).unwrap_or(0);
    chosen.truncate(size);
    (chosen, squares[size] / (rows - size) as f64)
}
