//! Keyword arguments, sent as JSON, sorted into the library's two kinds of settings and those about checkpoints.

use hld_gpu::{DeviceSettings, Settings, binding};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::errors::{exception, keyword};
use crate::saving::{self, Saving};

type Fields = Map<String, Value>;

pub(crate) fn parse(json: &str) -> PyResult<(Settings, DeviceSettings, Saving)> {
    let device_fields = serde_json::json!(DeviceSettings::default());
    let given: Fields = from_json(json)?;
    let (saving, given): (Fields, Fields) =
        given.into_iter().partition(|(name, _)| saving::KEYWORDS.contains(&name.as_str()));
    let (device, run) = given.into_iter().partition(|(name, _)| device_fields.get(name).is_some());
    let settings: Settings = fill(run)?;
    let is_in_list = settings.wavelet == Settings::default().wavelet;
    let settings = if is_in_list { binding::with_bases(settings.clone(), &settings.wavelets) } else { settings };
    let device = fill(device)?;
    binding::validate(&settings, &device).map_err(exception)?;
    Ok((settings, device, fill(saving)?))
}

pub(crate) fn from_json<T: DeserializeOwned>(json: &str) -> PyResult<T> {
    serde_json::from_str(json).map_err(|error| PyValueError::new_err(error.to_string()))
}

fn fill<T: DeserializeOwned>(fields: Fields) -> PyResult<T> {
    // One at a time first, because serde does not say which field it refused.
    for (name, value) in &fields {
        if let Err(error) = serde_json::from_value::<T>(serde_json::json!({ name: value })) {
            let cause = in_python_terms(&error.to_string());
            let text = format!("{}: {cause}", keyword(name));
            let is_type = cause.starts_with("invalid type");
            return Err(if is_type { PyTypeError::new_err(text) } else { PyValueError::new_err(text) });
        }
    }
    serde_json::from_value(fields.into()).map_err(|error| PyValueError::new_err(error.to_string()))
}

fn in_python_terms(message: &str) -> String {
    const WHOLE: &str = "expected an int of 0 or more";
    [
        ("expected f64", "expected a float"),
        ("expected u32", WHOLE),
        ("expected u64", WHOLE),
        ("expected usize", WHOLE),
        ("expected string or map", "expected a str"),
        ("unknown variant", "unknown choice"),
    ]
    .iter()
    .fold(message.to_owned(), |message, (rust, python)| message.replace(rust, python))
}

/// A group of keywords, from its JSON.
pub(crate) fn keywords<T: serde::de::DeserializeOwned>(json: &str) -> hld_gpu::binding::Result<T> {
    Ok(serde_json::from_str(json).map_err(|cause| hld_gpu::Error::Setting(cause.to_string()))?)
}
