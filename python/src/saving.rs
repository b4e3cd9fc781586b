//! The keywords about checkpoints and the file of the model.

use std::path::PathBuf;
use std::time::Duration;

use hld_gpu::Control;
use pyo3::exceptions::{PyFileExistsError, PyValueError};
use pyo3::prelude::*;
use serde::Deserialize;

pub(crate) const KEYWORDS: [&str; 4] = ["checkpoint", "checkpoint_every", "resume", "model"];
const SECONDS: f64 = 60.0;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Saving {
    pub checkpoint: Option<PathBuf>,
    checkpoint_every: Option<f64>,
    resume: bool,
    model: Option<PathBuf>,
}

impl Saving {
    /// Refuses what would lose an unfinished run, or keep none.
    pub fn begin(&self) -> PyResult<Control> {
        let control = self.model.iter().fold(Control::default(), Control::model);
        let Some(path) = &self.checkpoint else {
            return match self.resume || self.checkpoint_every.is_some() {
                true => Err(PyValueError::new_err("`resume` and `checkpoint_every` need `checkpoint`")),
                false => Ok(control),
            };
        };
        let interval = Duration::try_from_secs_f64(self.checkpoint_every.unwrap_or(SECONDS))
            .map_err(|_| PyValueError::new_err("`checkpoint_every` must be 0 seconds or more"))?;
        if path.exists() && !self.resume {
            let name = path.display();
            return Err(PyFileExistsError::new_err(format!("{name} exists; add resume=True to go on, or remove it")));
        }
        // Now, and not when the first one is due.
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        folder.map_or(Ok(()), |folder| std::fs::metadata(folder).map(drop))?;
        Ok(control.checkpoint(path, interval).resume(self.resume))
    }

    /// Once the result is there.
    pub fn end(&self) {
        // A file that stays can do no worse than be refused by the next run.
        self.checkpoint.iter().for_each(|path| drop(std::fs::remove_file(path)));
    }
}
