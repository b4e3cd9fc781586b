//! The file of a fitted model, which several runs share. The first to claim it fits the model, and the others wait.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::archive::{self, Reader};
use super::fit::{self, ReadFit};
use super::identity;
use super::records::v1::Identity;
use super::records::v7::ModelHeader;
use crate::api::failure::{Result, failure};
use crate::api::message::message;
use crate::model::stored::StoredFit;
use crate::{Control, Error, Problem, Settings};

const KIND: &str = "model";
/// The settings that say how long the chains run and what is kept of them, and not what they sample.
const OF_THE_CHAINS: [&str; 9] =
    ["samples", "burn_in", "thin", "effort", "target_ess", "seed", "quantiles", "save_draws", "save_chains"];
const POLLING: Duration = Duration::from_millis(50);

pub(crate) enum SharedModel {
    Stored(Box<ReadFit>),
    Missing(Claim),
}

/// The task of writing the model. The system frees its lock if the process dies, and another run then takes it.
pub(crate) struct Claim {
    path: PathBuf,
    _lock: File,
}

fn lock_path(path: &Path) -> PathBuf {
    archive::beside(path, ".lock")
}

/// For a run with these completed `settings`.
pub(crate) fn find(path: &Path, problem: &Problem, settings: &Settings, control: &Control) -> Result<SharedModel> {
    if !path.exists() {
        let lock = File::options().create(true).append(true).open(lock_path(path)).map_err(Error::file(path))?;
        wait_for(&lock, path, control)?;
        if !path.exists() {
            return Ok(SharedModel::Missing(Claim { path: path.into(), _lock: lock }));
        }
        drop(std::fs::remove_file(lock_path(path)));
    }
    let mut reader = Reader::open(path, KIND)?;
    let ModelHeader { identity, setup, scales } = reader.json()?;
    let (fingerprint, excused) = (identity::fingerprint(problem), OF_THE_CHAINS.map(String::from));
    if let Some(difference) = identity::difference(&fingerprint, &identity::fields_of(settings), &identity, &excused) {
        return Err(failure!(
            Data,
            "the model {} is of another problem: {difference}; name another file",
            path.display()
        ));
    }
    let fit = reader.fit((&setup, identity.choices, &scales), problem)?;
    reader.expect(Some(setup.shifts.len()) <= settings.chains)?;
    control.note(&message!("the fitted model is that of {}", path.display()));
    Ok(SharedModel::Stored(Box::new(fit)))
}

fn wait_for(lock: &File, path: &Path, control: &Control) -> Result<()> {
    for round in 0u64.. {
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) if control.is_cancelled() => return Err(Error::Interrupted.into()),
            Err(TryLockError::WouldBlock) if round == 0 => {
                control.note(&message!("waiting for another run to fit the model {}", path.display()));
            }
            Err(TryLockError::WouldBlock) => std::thread::sleep(POLLING),
            Err(TryLockError::Error(cause)) => {
                return Err(failure!(
                    Setting,
                    "the folder of {MODEL} {} cannot lock files ({cause}); fit the model in another, and copy it there",
                    path.display()
                ));
            }
            Ok(()) => break,
        }
    }
    Ok(())
}

impl Claim {
    pub fn write(self, identity: &Identity, fit: &StoredFit) -> Result<()> {
        let identity = Identity { shard: None, ..identity.clone() };
        let header = ModelHeader { identity, setup: fit::setup(fit, &[]), scales: fit.scales.clone() };
        archive::write(&self.path, KIND, |writer| writer.json(&header).and_then(|()| writer.fit(fit)))?;
        // Whoever opens the lock from now on finds the model.
        drop(std::fs::remove_file(lock_path(&self.path)));
        Ok(())
    }
}
