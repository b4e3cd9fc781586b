//! Describes a run for its files, and tells whether two descriptions are of the same run.

use serde_json::Value;

use super::records::v1::{self, Fields, Identity};
use crate::api::hash::hash_values;
use crate::api::message::{Flag, Message, message};
use crate::api::problem::Measurement;
use crate::model::choices::Choices;
use crate::{Backend, Operators, Problem, Settings, Shard};

/// `slots` are those of one patch.
pub(crate) fn describe(
    problem: &Problem,
    settings: &Settings,
    backend: (Backend, Option<Operators>),
    shard: Option<Shard>,
    choices: &Choices,
    slots: usize,
) -> Identity {
    let choices = v1::Choices { sigma: choices.sigma, levels: choices.levels, shifts: choices.shifts.len(), slots };
    Identity { fingerprint: fingerprint(problem), settings: fields_of(settings), backend, shard, choices }
}

/// The settings as they are stored. The time limit is left out, since it may change from one sitting to the next.
pub(super) fn fields_of(settings: &Settings) -> Fields {
    match serde_json::json!(Settings { max_time: None, ..settings.clone() }) {
        Value::Object(fields) => fields,
        _ => unreachable!("the settings are a struct"),
    }
}

/// The names of the settings that are at their default.
pub(crate) fn defaulted(settings: &Settings) -> Vec<String> {
    let defaults = fields_of(&Settings::default());
    fields_of(settings).into_iter().filter(|(name, value)| defaults[name] == *value).map(|(name, _)| name).collect()
}

/// `None` unless the fields are exactly today's settings. A new setting thus needs a migration that gives its old value.
pub(super) fn settings_of(fields: &Fields) -> Option<Settings> {
    let is_complete = fields_of(&Settings::default()).keys().all(|name| fields.contains_key(name));
    serde_json::from_value(fields.clone().into()).ok().filter(|_| is_complete)
}

/// How the problem of `theirs` differs from ours, if it does, apart from the `excused` settings.
pub(crate) fn difference(
    fingerprint: &str,
    settings: &Fields,
    theirs: &Identity,
    excused: &[String],
) -> Option<Message> {
    if fingerprint != theirs.fingerprint {
        return Some(message!("its data, mask or PSF differ"));
    }
    let their = |name: &str| theirs.settings.get(name).unwrap_or(&Value::Null);
    let (name, ours) = settings.iter().find(|(name, ours)| their(name) != *ours && !excused.contains(name))?;
    let show = |value: &Value| if value.is_null() { "unset".to_owned() } else { value.to_string() };
    Some(message!("its {} is {}, not {}", Flag(&name.replace('_', "-")), show(their(name)), show(ours)))
}

pub(super) fn fingerprint(problem: &Problem) -> String {
    let mut hasher = blake3::Hasher::new();
    let mut add = |shape: &[usize], values: &[f32]| hash_values(&mut hasher, shape, values);
    let observed = &problem.observed;
    add(observed.shape(), observed.values());
    problem.variance.iter().for_each(|variance| add(variance.shape(), variance.values()));
    problem.fine_shape.iter().for_each(|shape| add(shape, &[]));
    problem.voxel.iter().for_each(|sides| add(&[3], &sides.map(|side| side as f32)));
    match &problem.measurement {
        Measurement::Identity => {}
        Measurement::Linear(sensed) => sensed.hash_into(&mut hasher),
        Measurement::Blur(psf) => {
            let kernel = psf.to_array();
            add(kernel.shape(), kernel.values());
        }
        Measurement::Design { design, groups, intercept, names: _ } => {
            add(design.shape(), design.values());
            add(groups.as_deref().unwrap_or_default(), &[]);
            if *intercept {
                add(&[], &[1.0]);
            }
        }
        Measurement::Custom(likelihood) => {
            let mut gradient = vec![0.0; observed.values().len()];
            likelihood.gradient(observed.values(), &mut gradient);
            gradient.push(likelihood.lipschitz() as f32);
            add(&[], &gradient);
        }
    }
    problem.labels.iter().for_each(|labels| labels.hash_into(&mut hasher));
    if let Some(guide) = &problem.guide {
        hasher.update(b"guide").update(bytemuck::cast_slice(guide.values()));
    }
    // Nothing can see inside it, and a checkpoint holds all that it has made.
    if problem.denoiser.is_some() {
        hasher.update(b"denoiser");
    }
    hasher.finalize().to_hex().to_string()
}
