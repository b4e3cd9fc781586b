//! What is worth saying about a design and a response before the run.

use super::loss::RowLoss;
use super::precision::is_rounded;
use super::separation::{self, Separation};
use super::standard::name_of;
use super::standard::{LEAST_SCALE, Scaling, Standardisation, spreads};
use super::system::System;
use crate::Settings;
use crate::api::message::{Message, flag, message};
use crate::numerics::linalg::{Columns, mean_and_deviation};

/// Under one penalty, columns whose spreads differ by more than this are shrunk very unevenly.
const UNLIKE_SCALES: f64 = 30.0;
/// A column this many of its deviations from zero is nearly a second constant.
const FAR_FROM_ZERO: f64 = 30.0;
/// The predictors that a warning names, and their least share of the leading one's part in a separation.
const MOST_NAMED: usize = 3;
const LEAST_PART: f64 = 0.2;

/// A regression as the user gave it.
pub(super) struct Review<'a> {
    pub design: &'a Columns,
    pub response: &'a [f64],
    pub names: &'a [String],
    pub constant: Option<usize>,
    pub is_constant_free: bool,
    pub is_scaled: bool,
    pub settings: &'a Settings,
}

impl Review<'_> {
    pub fn warnings(&self, loss: RowLoss) -> Vec<Message> {
        let spreads = spreads(self.design, self.constant);
        let of_loss = match loss {
            RowLoss::Squared | RowLoss::Huber { .. } => self.missing_intercept(),
            RowLoss::Logistic => self.separation(),
        };
        let of_scales = if self.is_scaled { self.tiny_column(&spreads) } else { self.unlike_scales(&spreads) };
        [of_loss, of_scales, self.ridge(&spreads), self.idle_columns(&spreads), self.rounded_column()]
            .into_iter()
            .flatten()
            .collect()
    }

    fn name(&self, column: usize) -> String {
        name_of(self.names, column)
    }

    fn list(&self, columns: &[usize]) -> String {
        let named: Vec<String> = columns.iter().take(MOST_NAMED).map(|&column| self.name(column)).collect();
        match columns.len() - named.len() {
            0 => named.join(", "),
            more => format!("{} and {more} more", named.join(", ")),
        }
    }

    fn missing_intercept(&self) -> Option<Message> {
        let (mean, deviation) = mean_and_deviation(self.response);
        (self.constant.is_none() && mean.abs() > 2.0 * deviation)
            .then(|| message!("the response is far from centred and no intercept is fitted; add {INTERCEPT}"))
    }

    fn unlike_scales(&self, spreads: &[f64]) -> Option<Message> {
        let varying = || spreads.iter().copied().enumerate().filter(|(_, spread)| *spread > 0.0);
        let (narrow, least) = varying().min_by(|a, b| a.1.total_cmp(&b.1))?;
        let (wide, most) = varying().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let Settings { lambda, step, gamma, .. } = self.settings;
        let given = [(flag::LAMBDA, lambda), (flag::STEP, step), (flag::GAMMA, gamma)];
        let cause = given.into_iter().find(|(_, value)| value.is_some()).map_or(flag::UNSCALED, |(flag, _)| flag);
        (most > UNLIKE_SCALES * least).then(|| {
            message!(
                "the columns are on unlike scales, {most:.1e} for {} and {least:.1e} for {}, and with {cause} one \
                 penalty shrinks the narrow ones far more; standardise them, or leave {cause} out",
                self.name(wide),
                self.name(narrow)
            )
        })
    }

    /// Only a checkpoint of an earlier release has one.
    fn tiny_column(&self, spreads: &[f64]) -> Option<Message> {
        let column = spreads.iter().position(|&spread| spread > 0.0 && spread < LEAST_SCALE)?;
        let (name, spread) = (self.name(column), spreads[column]);
        Some(message!("the scale of {name} is only {spread:.1e}, so it is shrunk too much; give it in smaller units"))
    }

    fn ridge(&self, spreads: &[f64]) -> Option<Message> {
        let constant = self.constant.filter(|_| !self.is_constant_free)?;
        let is_far = |(column, &spread): (&[f64], &f64)| spread > 0.0 && column[0].abs() > FAR_FROM_ZERO * spread;
        let column = self.design.iter().zip(spreads).position(is_far)?;
        Some(message!(
            "{} is far from zero, and the constant {} is penalised, which pulls on its slope and makes the intervals \
             unreliable; {INTERCEPT} frees the constant",
            self.name(column),
            self.name(constant)
        ))
    }

    fn idle_columns(&self, spreads: &[f64]) -> Option<Message> {
        let is_idle = |column: &usize| spreads[*column] == 0.0 && Some(*column) != self.constant;
        let idle: Vec<usize> = (0..spreads.len()).filter(is_idle).collect();
        (!idle.is_empty()).then(|| {
            message!(
                "the data say nothing of {}: a column of zeros or a second constant shows only the prior",
                self.list(&idle)
            )
        })
    }

    fn rounded_column(&self) -> Option<Message> {
        let column = self.design.iter().position(is_rounded);
        let name = column.map(|column| self.name(column));
        let name = name.or_else(|| is_rounded(self.response).then(|| "the response".into()))?;
        Some(message!("{name} varies only in its last digits, of which about seven are kept; subtract its mean"))
    }

    fn separation(&self) -> Option<Message> {
        let (mut design, mut response) = (self.design.clone(), self.response.to_vec());
        let loss = RowLoss::Logistic;
        Standardisation::apply(&mut design, (&mut response, loss), self.constant, Scaling::BySpread { labels: None });
        let system = System { design, response, loss, beta: 1.0, standardisation: None };
        let Separation { rows, direction } = separation::find(&system)?;

        let all = self.response.len();
        if self.response.iter().all(|class| *class == self.response[0]) {
            let class = self.response[0];
            return Some(message!("every response is {class}, so the data are separable and show only the prior"));
        }
        let part = |column: usize| direction[column].abs();
        let mut leading: Vec<usize> = (0..direction.len()).filter(|&column| Some(column) != self.constant).collect();
        leading.sort_by(|&a, &b| part(b).total_cmp(&part(a)));
        let most = part(*leading.first()?);
        leading.retain(|&column| part(column) >= LEAST_PART * most);
        let (kind, which) = if rows == all {
            ("complete", "every row".into())
        } else {
            ("quasi-complete", format!("{rows} of {all} rows"))
        };
        Some(message!(
            "the classes are separable ({kind} separation): {} can predict {which} without error, so only the prior \
             limits those coefficients; trust their signs and not their sizes, which follow {LAMBDA}",
            self.list(&leading)
        ))
    }
}
