//! From the columns of a table to a regression: picks them, and codes the categories.

use std::sync::Arc;

use crate::api::failure::{Result, ensure, failure};
use crate::api::message::{Message, flag, message};
use crate::api::regression::check_size;
use crate::model::regression::precision::is_rounded;
use crate::{Array, Problem};
use hld_gpu_io::fault::quoted;
use hld_gpu_io::frame::column::{Column, Content, Frame};
use hld_gpu_io::frame::labels::Categories;

/// The name of the coefficient that [`Problem::with_intercept`] adds.
const INTERCEPT_NAME: &str = "intercept";
/// Pairs of classes of which the second is plainly the 1.
const PLAIN_CLASSES: [[&str; 2]; 3] = [["no", "yes"], ["n", "y"], ["negative", "positive"]];

pub(crate) enum Response {
    /// The name of a column of the table.
    Named(String),
    Given(Column),
}

/// What the user asks of a table.
pub(crate) struct Formula {
    pub response: Response,
    /// The predictors, or `None` for all columns.
    pub columns: Option<Vec<String>>,
    pub drop: Vec<String>,
    /// A label for each column that is used.
    pub groups: Option<Vec<usize>>,
    pub intercept: bool,
}

/// A regression, with the names of its coefficients.
pub struct Model {
    /// What to sample.
    pub problem: Problem,
    /// Of the coefficients.
    pub names: Vec<String>,
    /// About the table.
    pub warnings: Vec<Message>,
    /// How the categories were coded.
    pub(crate) notes: Vec<String>,
    /// Whether the last coefficient is an intercept that the table lacks.
    pub has_added_intercept: bool,
}

/// One column of the design.
struct Predictor<'a> {
    name: String,
    /// Its column's place among those that are used.
    term: usize,
    values: Values<'a>,
}

enum Values<'a> {
    Numbers(&'a [f64]),
    /// 1 in the rows of this level.
    Dummy(&'a [u32], u32),
}

impl Model {
    /// Errors about cells begin with the table's `role`.
    pub(crate) fn new(frame: &Frame, role: &str, formula: &Formula) -> Result<Self> {
        let (mut warnings, mut notes) = (Vec::new(), Vec::new());
        let (response, response_at) = match &formula.response {
            Response::Named(name) => frame.find(flag::RESPONSE, name).map(|at| (&frame.columns[at], Some(at)))?,
            Response::Given(column) => (column, None),
        };
        let response = code_response(response, role, &mut warnings)?;
        let used = used_columns(frame, formula, response_at)?;
        let predictors = predictors(&used, role, formula.intercept, (&mut warnings, &mut notes))?;

        let labels = groups(&predictors, used.len(), formula.groups.as_deref())?;
        let pose = |origins: &[f64]| -> Result<Problem> {
            let (design, origin) = (design(frame.rows, &predictors, origins)?, origins[predictors.len()]);
            let response = response.iter().map(|value| (value - origin) as f32).collect::<Vec<_>>();
            let mut problem = Problem::regress(design, Array::new(&[response.len()], response)?)?;
            if let Some(labels) = &labels {
                problem = problem.with_groups(labels)?;
            }
            Ok(if formula.intercept { problem.with_intercept()? } else { problem })
        };
        let has_constant = formula.intercept || used.iter().any(is_constant);
        let origins = origins(&predictors, &response, has_constant, &mut warnings)?;
        let mut problem = pose(&origins)?;
        if origins.iter().any(|origin| *origin != 0.0) {
            problem.hints.rounded = pose(&vec![0.0; origins.len()]).ok().map(Arc::new);
        }
        let mut names: Vec<String> = predictors.into_iter().map(|predictor| predictor.name).collect();
        let has_added_intercept = problem.shape()[0] > names.len();
        if has_added_intercept {
            let is_taken = names.iter().any(|name| name == INTERCEPT_NAME);
            names.push(if is_taken { format!("({INTERCEPT_NAME})") } else { INTERCEPT_NAME.into() });
        } else if formula.intercept {
            notes.push("the design's constant column serves as the intercept".into());
        }
        Ok(Self { problem: problem.with_names(&names), names, warnings, notes, has_added_intercept })
    }

    /// The true coefficients, with an added intercept as unknown if they leave it out.
    pub(crate) fn complete_truth(&self, truth: Array) -> Result<Array> {
        let mut values = truth.into_values();
        if self.has_added_intercept && values.len() + 1 == self.names.len() {
            values.push(f32::NAN);
        }
        Ok(Array::new(&[values.len()], values)?)
    }
}

fn used_columns<'a>(frame: &'a Frame, formula: &Formula, response: Option<usize>) -> Result<Vec<&'a Column>> {
    let find_all = |flag, names: &[String]| names.iter().map(|name| frame.find(flag, name)).collect::<Result<Vec<_>>>();
    let picked = match &formula.columns {
        Some(names) => find_all(flag::COLUMNS, names)?,
        None => (0..frame.columns.len()).collect(),
    };
    let mut is_spent = vec![false; frame.columns.len()];
    find_all(flag::DROP, &formula.drop)?.into_iter().chain(response).for_each(|at| is_spent[at] = true);
    let used = picked.into_iter().filter(|&at| !std::mem::replace(&mut is_spent[at], true));
    Ok(used.map(|at| &frame.columns[at]).collect())
}

fn code_response(column: &Column, role: &str, warnings: &mut Vec<Message>) -> Result<Vec<f64>> {
    Ok(match &column.content {
        Content::Numbers(values) => values.clone(),
        Content::Faulty(fault) => return Err(failure!(Data, "{role}: the response cannot be used: {fault}")),
        Content::Categories(Categories { levels, codes }) => {
            let [zero, one] = &levels[..] else {
                return Err(failure!(Data, "the response must be numbers or two classes, but it has {}", levels.len()));
            };
            if !PLAIN_CLASSES.contains(&[&zero.to_lowercase(), &one.to_lowercase()]) {
                warnings.push(message!("the response is coded as 1 for {} and 0 for {}", quoted(one), quoted(zero)));
            }
            codes.iter().map(|&code| code.into()).collect()
        }
    })
}

fn is_constant(column: &&Column) -> bool {
    match &column.content {
        Content::Numbers(values) => values.iter().all(|value| *value == values[0] && *value != 0.0),
        Content::Categories(_) | Content::Faulty(_) => false,
    }
}

/// What is taken off each predictor and, last, off the response: 0, unless single precision would lose its variation.
/// Only a constant column can make up for that.
fn origins(
    predictors: &[Predictor],
    response: &[f64],
    has_constant: bool,
    warnings: &mut Vec<Message>,
) -> Result<Vec<f64>> {
    let mut origin = |name: String, values: &[f64], effect: &str| {
        let (least, most) =
            values.iter().fold((f64::MAX, f64::MIN), |(least, most), &own| (least.min(own), most.max(own)));
        let size = most.max(-least);
        ensure!(
            size == 0.0 || size >= f32::MIN_POSITIVE.into(),
            Data,
            "the scale of {name} is only {size:.1e}; rescale it"
        );
        let is_moved = has_constant && least < most && is_rounded(values);
        warnings.extend(
            is_moved
                .then(|| message!("{name} varies only in its last digits, so it is measured from {least}: {effect}")),
        );
        Ok(if is_moved { least } else { 0.0 })
    };
    let of_predictor = |predictor: &Predictor| match predictor.values {
        Values::Numbers(values) => origin(quoted(&predictor.name), values, "the intercept is the prediction there"),
        Values::Dummy(..) => Ok(0.0),
    };
    let mut origins = predictors.iter().map(of_predictor).collect::<Result<Vec<f64>>>()?;
    origins.push(origin("the response".into(), response, "add that to the intercept")?);
    Ok(origins)
}

/// Each level but the first gets a dummy. Without a constant, the first column of categories keeps all of its levels,
/// or its reference would be held at 0.
fn predictors<'a>(
    used: &[&'a Column],
    role: &str,
    intercept: bool,
    (warnings, notes): (&mut Vec<Message>, &mut Vec<String>),
) -> Result<Vec<Predictor<'a>>> {
    let mut has_constant = intercept || used.iter().any(is_constant);
    let mut predictors = Vec::new();
    for (term, Column { name, content }) in used.iter().enumerate() {
        match content {
            Content::Numbers(values) => {
                predictors.push(Predictor { name: name.clone(), term, values: Values::Numbers(values) });
            }
            Content::Faulty(fault) => {
                return Err(failure!(Data, "{role}: {fault}; mend the column, or leave it out with {DROP}"));
            }
            Content::Categories(Categories { levels, .. }) if levels.len() == 1 => {
                warnings.push(message!("column {} is left out: every row is {}", quoted(name), quoted(&levels[0])));
            }
            Content::Categories(Categories { levels, codes }) => {
                let how = match has_constant {
                    true => format!("are compared with {}", quoted(&levels[0])),
                    false => "each get a mean of their own, since there is no intercept".into(),
                };
                notes.push(format!("column {} holds {} categories, which {how}", quoted(name), levels.len()));
                for (code, level) in (0..).zip(levels).skip(usize::from(has_constant)) {
                    predictors.push(Predictor {
                        name: format!("{name}={level}"),
                        term,
                        values: Values::Dummy(codes, code),
                    });
                }
                has_constant = true;
            }
        }
    }
    Ok(predictors)
}

fn design(rows: usize, predictors: &[Predictor], origins: &[f64]) -> Result<Array> {
    let count = predictors.len();
    ensure!(count > 0, Data, "no column of the design is left as a predictor");
    check_size(rows, count)?;
    let value = |at: usize| match predictors[at % count].values {
        Values::Numbers(values) => (values[at / count] - origins[at % count]) as f32,
        Values::Dummy(codes, level) => f32::from(codes[at / count] == level),
    };
    Ok(Array::new(&[rows, count], (0..rows * count).map(value).collect())?)
}

/// The dummies of a column share its group. `None` if each predictor is on its own.
fn groups(predictors: &[Predictor], terms: usize, given: Option<&[usize]>) -> Result<Option<Vec<usize>>> {
    let own = predictors.iter().map(|predictor| predictor.term);
    let Some(labels) = given else {
        return Ok(predictors.windows(2).any(|pair| pair[0].term == pair[1].term).then(|| own.collect()));
    };
    ensure!(
        labels.len() == terms,
        Data,
        "the groups label {} predictors, but {terms} columns of the design are used",
        labels.len()
    );
    Ok(Some(own.map(|term| labels[term]).collect()))
}
