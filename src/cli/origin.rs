//! Where a result came from: its inputs, their fingerprint, and the command that repeats the run.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::api::problem::Measurement;
use crate::folder::{Export, Format, Record, record_of};
use crate::io::{Depth, Header, Original, Picture, Sampling};
use crate::{Array, DeviceSettings, Effort, Prior, Problem, Settings, Summary, Task, report};

pub(super) const PROGRAM: &str = "hld-gpu";

/// What the folder of a result needs beyond the posterior. A share stores it for `merge`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Origin {
    pub(super) title: String,
    /// The input files and the flags about them.
    pub(super) inputs: Record,
    /// The same as the start of a shell command, which keeps names that are not UTF-8.
    pub(super) invocation: String,
    pub(super) format: Format,
    pub(super) depth: Depth,
    /// The counts of the input that a value of 1 stands for. Shares of version 0.1.0 do not say.
    pub(super) full_scale: Option<f64>,
    /// That of a FITS input.
    pub(super) header: Option<Header>,
    /// The size of the data's voxels.
    #[serde(default)]
    pub(super) sampling: Sampling,
    /// The ICC profile of a photograph, in Base64.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) colour_profile: Option<String>,
    /// What else the outputs repeat of the data's file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) original: Option<Original>,
    /// Whether `inpaint` found nothing to fill, and so simulated.
    #[serde(default)]
    pub(super) has_made_up_holes: bool,
    pub(super) predictors: Vec<String>,
    pub(super) device: DeviceSettings,
    /// About the inputs. The sampler adds its own.
    pub(super) warnings: Vec<String>,
    pub(super) fingerprint: String,
}

impl Origin {
    pub(super) fn new(task: Task, title: String, format: Format) -> Self {
        Self {
            title,
            inputs: Record::new(),
            invocation: format!("{} {task}", PROGRAM),
            format,
            depth: Depth::Float,
            full_scale: Some(1.0),
            header: None,
            sampling: Sampling::default(),
            colour_profile: None,
            original: None,
            has_made_up_holes: false,
            predictors: Vec::new(),
            device: DeviceSettings::default(),
            warnings: Vec::new(),
            fingerprint: String::new(),
        }
    }

    /// Takes what the outputs keep of the data's file.
    pub(super) fn describe(&mut self, picture: &Picture) {
        (self.depth, self.full_scale, self.sampling) = (picture.depth, Some(picture.full_scale), picture.sampling);
        (self.header, self.original) = (picture.header.clone(), picture.original.clone());
        self.colour_profile =
            picture.annotations.colour_profile.as_ref().map(|profile| BASE64_STANDARD.encode(profile));
    }

    pub(super) fn add_image(&mut self, path: &Path) {
        self.inputs.insert("image".into(), path.to_string_lossy().into());
        self.invocation += &format!(" {}", quote_path(path));
    }

    pub(super) fn add_images(&mut self, paths: &[PathBuf]) {
        self.add_image(&paths[0]);
        self.invocation.extend(paths[1..].iter().map(|path| format!(" {}", quote_path(path))));
        let names = || paths.iter().map(|path| Value::from(path.to_string_lossy())).collect();
        self.inputs.extend((paths.len() > 1).then(|| ("images".into(), names())));
    }

    pub(super) fn is_simulated(&self) -> bool {
        self.inputs.contains_key("simulate")
    }

    /// That of combined frames, which the shapes of their result do not show.
    fn combined_upscale(&self) -> Option<usize> {
        self.inputs.get("combine").and(self.inputs.get("upscale"))?.as_u64().map(|factor| factor as usize)
    }

    /// Where the data start in their file.
    pub(super) fn corner(&self) -> [usize; 3] {
        self.original.as_ref().map_or([0; 3], |original| original.window.corner())
    }

    pub(super) fn add_file(&mut self, key: &str, path: Option<&Path>) {
        if let Some(path) = path {
            self.inputs.insert(key.into(), path.to_string_lossy().into());
            self.invocation += &format!(" --{key} {}", quote_path(path));
        }
    }

    /// Records a flag, unless its value is `None` or false.
    pub(super) fn add_flag(&mut self, key: &str, value: impl Into<Value>) {
        let value = value.into();
        if !matches!(value, Value::Null | Value::Bool(false)) {
            self.invocation += &flag(key, &value);
            self.inputs.insert(key.into(), value);
        }
    }

    pub(super) fn add_repeated_flag(&mut self, key: &str, values: &[String]) {
        self.invocation.extend(values.iter().map(|value| flag(key, &json!(value))));
        self.inputs.extend((!values.is_empty()).then(|| (key.into(), json!(values))));
    }

    /// Repeats the run that `summary` describes, on the same back end and with the same number of chains.
    fn command(&self, summary: &Summary) -> String {
        let format = if self.format == Format::default() { String::new() } else { flag("format", &json!(self.format)) };
        let device = DeviceSettings { backend: summary.backend, ..self.device.clone() };
        format!("{}{}{}{format}", self.invocation, flags_of(&summary.settings), flags_of(&device))
    }

    pub(super) fn context(&self, summary: &Summary) -> report::Context {
        let name = self.header.as_ref().and_then(Header::unit);
        let usual = report::Context::new(self.depth, self.full_scale, name);
        report::Context {
            title: self.title.clone(),
            command: Some(self.command(summary)),
            colour_profile: self.colour_profile.as_ref().and_then(|text| BASE64_STANDARD.decode(text).ok()),
            unit_of_files: match self.full_scale.filter(|&counts| counts > 1.0 && self.format == Format::Fits) {
                Some(counts) => (name.unwrap_or("counts").into(), counts),
                None => usual.unit_of_files,
            },
            names: self.predictors.clone(),
            sampling: self.sampling.finer(self.combined_upscale().unwrap_or(1)),
            corner: [self.corner()[1], self.corner()[2]],
            ..usual
        }
    }

    pub(super) fn export(&self) -> Export<'_> {
        Export {
            format: self.format,
            full_scale: self.full_scale,
            header: self.header.as_ref(),
            sampling: self.sampling,
            original: self.original.as_ref(),
            is_linearised: self.depth == Depth::Srgb,
            is_film: false,
            upscale: self.combined_upscale(),
        }
    }

    /// What `summary.json` holds beyond `summary`.
    pub(super) fn record(&self, summary: &Summary) -> Record {
        record_of(&json!({
            "device": self.device,
            "inputs": self.inputs,
            "format": self.format,
            "command": self.command(summary),
            "fingerprint": self.fingerprint,
        }))
    }

    /// A hash of everything but the settings that shapes the files of a result. File names and devices do not count.
    pub(super) fn hash_data(&self, problem: &Problem, truth: Option<&Array>) -> blake3::Hasher {
        let mut hasher = blake3::Hasher::new();
        let (operator, design) = match &problem.measurement {
            Measurement::Blur(psf) => (json!([psf.width, psf.weights]), None),
            Measurement::Design { design, groups, intercept: false, .. } => (json!(groups), Some(&**design)),
            Measurement::Design { design, groups, .. } => (json!([groups, "intercept"]), Some(&**design)),
            Measurement::Identity | Measurement::Custom(_) | Measurement::Linear(_) => (Value::Null, None),
        };
        let arrays = [Some(&*problem.observed), design, truth];
        let shapes = arrays.map(|array| array.map(Array::shape));
        hasher.update(
            json!([problem.task, operator, shapes, self.format, self.depth, self.predictors]).to_string().as_bytes(),
        );
        for array in arrays.into_iter().flatten() {
            hasher.update(bytemuck::cast_slice(array.values()));
        }
        if let Some(variance) = &problem.variance {
            hasher.update(b"variance").update(bytemuck::cast_slice(variance.values()));
        }
        let psf_depth = if let Measurement::Blur(psf) = &problem.measurement { psf.depth } else { 1 };
        if (psf_depth, problem.voxel, problem.upscale()) != (1, None, 1) {
            hasher.update(json!([psf_depth, problem.voxel, problem.upscale()]).to_string().as_bytes());
        }
        if let Measurement::Linear(sensed) = &problem.measurement {
            sensed.hash_into(&mut hasher);
        }
        problem.labels.iter().for_each(|labels| labels.hash_into(&mut hasher));
        if let Some(labels) = problem.labels.as_ref().filter(|labels| labels.is_planned()) {
            hasher.update(json!(labels.plan).to_string().as_bytes());
        }
        if let Some(sources) = &problem.sources {
            hasher.update(json!(["sources", sources.places]).to_string().as_bytes());
        }
        if self.format == Format::Fits {
            hasher.update(json!([self.full_scale, self.header]).to_string().as_bytes());
        }
        hasher
    }
}

/// Completes [`Origin::hash_data`]. Settings at their default do not count, so a new setting changes no fingerprint.
pub(super) fn fingerprint(data: &blake3::Hasher, settings: &Settings) -> String {
    data.clone().update(flags_of(settings).as_bytes()).finalize().to_hex().to_string()
}

/// Whether the `stored` record is of these data and settings.
///
/// A command that spells out what the program chose is still the same run. The stored command does so, and so does one
/// that names an earlier release's default.
pub(super) fn is_fingerprint_of(stored: &Value, data: &blake3::Hasher, settings: &Settings) -> bool {
    let chosen = &stored["settings"];
    let mut spellings = vec![settings.clone()];
    let mut also_without = |was_chosen: bool, forget: fn(&mut Settings)| {
        let count = if was_chosen { spellings.len() } else { 0 };
        spellings.extend_from_within(..count);
        spellings[..count].iter_mut().for_each(forget);
    };
    also_without(chosen["chains"] == json!(settings.chains), |settings| settings.chains = None);
    also_without(chosen["save_chains"] == json!(settings.save_chains), |settings| settings.save_chains = None);
    also_without(chosen["prior"] == json!(settings.prior), |settings| settings.prior = Prior::Auto);
    // Earlier releases were always thorough.
    let effort = chosen.get("effort").cloned().unwrap_or_else(|| json!(Effort::Thorough));
    also_without(effort == json!(settings.effort), |settings| settings.effort = None);
    let bases = stored.get("bases").cloned().unwrap_or_else(|| json!([chosen["wavelet"]]));
    also_without(bases == json!(settings.wavelets), |settings| settings.wavelets.clear());
    // A run that converged in its time would have been the same with any other.
    if stored["converged"] == true {
        let max_time = chosen["max_time"].as_f64();
        spellings.extend(spellings.clone().into_iter().map(|settings| Settings { max_time, ..settings }));
    }
    spellings.iter().any(|settings| stored["fingerprint"] == fingerprint(data, settings))
}

/// The fields that differ from their default.
pub(super) fn changed_fields<T: Default + Serialize>(settings: &T) -> Record {
    let defaults = record_of(&T::default());
    record_of(settings).into_iter().filter(|(key, value)| defaults.get(key) != Some(value)).collect()
}

/// Each field of the settings is the flag of the same name.
pub(super) fn flags_of<T: Default + Serialize>(settings: &T) -> String {
    changed_fields(settings).iter().map(|(key, value)| flag(key, value)).collect()
}

fn flag(key: &str, value: &Value) -> String {
    fn text(value: &Value) -> String {
        match value {
            Value::String(text) => quote(text.as_ref()),
            Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(","),
            number => number.to_string().trim_end_matches(".0").into(),
        }
    }
    let name = key.replace('_', "-");
    if value == true { format!(" --{name}") } else { format!(" --{name} {}", text(value)) }
}

fn quote_path(path: &Path) -> String {
    let looks_like_a_flag = path.as_os_str().as_encoded_bytes().starts_with(b"-");
    format!("{}{}", if looks_like_a_flag { "./" } else { "" }, quote(path.as_os_str()))
}

/// One word for a POSIX shell, as printable text whatever its bytes.
fn quote(word: &OsStr) -> String {
    let is_safe = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./+,:@".contains(&byte);
    let bytes = word.as_encoded_bytes();
    match word.to_str() {
        Some(text) if !text.is_empty() && text.bytes().all(is_safe) => text.into(),
        Some(text) if !text.contains(char::is_control) => format!("'{}'", text.replace('\'', r"'\''")),
        _ => format!("$'{}'", bytes.escape_ascii()),
    }
}
