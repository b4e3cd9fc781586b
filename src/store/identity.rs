//! What tells one run from another, so that a checkpoint or a share is never joined to the wrong one.

use serde::{Deserialize, Serialize};

use crate::model::Model;
use crate::model::problem::Forward;
use crate::{Backend, Operators, Problem, Settings, Shard, Summary};

/// What the program chose for the model. A resumed run keeps them, even if a later release would choose otherwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Choices {
    sigma: f64,
    levels: u32,
    shifts: usize,
    slots: usize,
}

impl Choices {
    pub fn of(model: &Model) -> Self {
        Self { sigma: model.sigma, levels: model.levels, shifts: model.shifts.len(), slots: model.slots() }
    }

    pub fn pin(&self, settings: &Settings) -> Settings {
        Settings {
            beta: None,
            sigma: Some(self.sigma),
            levels: Some(self.levels),
            shifts: Some(self.shifts),
            ..settings.clone()
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    /// A hash of the data and the operator.
    fingerprint: String,
    /// Kept whole and not hashed, so that settings added later can take their defaults.
    pub settings: Settings,
    pub backend: (Backend, Option<Operators>),
    pub shard: Option<Shard>,
    pub choices: Choices,
}

impl Identity {
    pub fn new(problem: &Problem, settings: &Settings, device: &Summary, shard: Option<Shard>) -> Self {
        // The time limit may change from one sitting to the next.
        let settings = Settings { max_time: None, ..settings.clone() };
        Self {
            fingerprint: fingerprint(problem),
            settings,
            backend: (device.backend, device.operators),
            shard,
            choices: Choices::default(),
        }
    }

    /// How the problem of `other` differs from this one, if it does.
    pub fn difference(&self, other: &Self) -> Option<String> {
        if self.fingerprint != other.fingerprint {
            return Some("its data, mask or PSF differ".into());
        }
        let [ours, theirs] = [self, other].map(|identity| serde_json::to_value(&identity.settings).unwrap_or_default());
        let (name, ours) = ours.as_object()?.iter().find(|(name, value)| theirs[name] != **value)?;
        let show = |value: &serde_json::Value| if value.is_null() { "unset".to_owned() } else { value.to_string() };
        Some(format!("its --{} is {}, not {}", name.replace('_', "-"), show(&theirs[name]), show(ours)))
    }
}

fn fingerprint(problem: &Problem) -> String {
    let mut hasher = blake3::Hasher::new();
    let mut add = |shape: &[usize], values: &[f32]| {
        hasher.update(format!("{shape:?}").as_bytes());
        for values in values.chunks(1 << 14) {
            // Every hole hashes alike, whatever the bits of its NaN.
            let bits: Vec<u32> = values.iter().map(|v| if v.is_nan() { u32::MAX } else { v.to_bits() }).collect();
            hasher.update(bytemuck::cast_slice(&bits));
        }
    };
    let observed = &problem.observed;
    add(observed.shape(), observed.values());
    match &problem.forward {
        Forward::Identity => {}
        Forward::Blur(psf) => add(&[psf.height, psf.width], &psf.weights.iter().map(|&w| w as f32).collect::<Vec<_>>()),
        Forward::Dense { design, groups } => {
            add(design.shape(), design.values());
            add(groups.as_deref().unwrap_or_default(), &[]);
        }
        Forward::Custom(likelihood) => {
            let mut gradient = vec![0.0; observed.values().len()];
            likelihood.gradient(observed.values(), &mut gradient);
            gradient.push(likelihood.lipschitz() as f32);
            add(&[], &gradient);
        }
    }
    hasher.finalize().to_hex().to_string()
}
