//! What is kept on disk for each driver: its compiled pipelines, and the checks that they have passed.
//!
//! The file only saves time. One that is missing, damaged or of another build counts as empty, and one that cannot be
//! written stays as it is.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use blake3::OUT_LEN;

/// Names the folder. If it is set and empty, nothing is kept.
const FOLDER: &str = "HLD_GPU_CACHE";
/// Each new PSF adds verdicts, and some add pipelines. A file that has grown beyond this is begun again.
const MOST_BYTES: u64 = 1 << 26;

type Hash = [u8; OUT_LEN];

#[derive(Default)]
pub(crate) struct DriverCache {
    path: Option<PathBuf>,
    pipelines: Option<wgpu::PipelineCache>,
    /// What the file holds, and the checks that have passed by now.
    stored: Mutex<Content>,
    passed: Mutex<BTreeSet<Hash>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Content {
    passed: BTreeSet<Hash>,
    pipelines: Vec<u8>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The user's. The unit tests, which inject faults, have none.
pub(super) fn folder() -> Option<PathBuf> {
    let usual = || Some(dirs::cache_dir()?.join("hld-gpu"));
    std::env::var_os(FOLDER)
        .map(PathBuf::from)
        .or_else(usual)
        .filter(|folder| !cfg!(test) && !folder.as_os_str().is_empty())
}

impl DriverCache {
    pub(super) fn open(folder: &Path, adapter: &wgpu::Adapter, device: &wgpu::Device) -> Self {
        let wgpu::AdapterInfo { name, vendor, device: model, driver, driver_info, backend, .. } = adapter.get_info();
        let key =
            format!("{:?}", (name, vendor, model, driver, driver_info, backend, device.features(), device.limits()));
        let path = folder.join(&blake3::hash(key.as_bytes()).to_hex()[..32]);
        let stored = Content::read(&path, env!("HLD_GPU_BUILD")).unwrap_or_default();
        let pipelines = device.features().contains(wgpu::Features::PIPELINE_CACHE).then(|| {
            let data = Some(&stored.pipelines[..]).filter(|data| !data.is_empty());
            // SAFETY: the data must have come from `get_data`. The seal of the file shows that they are what `save` wrote.
            unsafe {
                device.create_pipeline_cache(&wgpu::PipelineCacheDescriptor { label: None, data, fallback: true })
            }
        });
        Self { path: Some(path), pipelines, passed: Mutex::new(stored.passed.clone()), stored: Mutex::new(stored) }
    }

    pub(super) fn pipelines(&self) -> Option<&wgpu::PipelineCache> {
        self.pipelines.as_ref()
    }

    /// Whether an earlier run has left any.
    pub(super) fn has_pipelines(&self) -> bool {
        !lock(&self.stored).pipelines.is_empty()
    }

    pub fn has_passed(&self, check: &str) -> bool {
        lock(&self.passed).contains(blake3::hash(check.as_bytes()).as_bytes())
    }

    /// A failure is not kept, since its cause may have gone by the next run.
    pub fn note_passed(&self, check: &str) {
        lock(&self.passed).insert(blake3::hash(check.as_bytes()).into());
    }

    /// Writes the file if there is anything new.
    pub(super) fn save(&self) {
        let Some(path) = &self.path else { return };
        let pipelines = self.pipelines().and_then(wgpu::PipelineCache::get_data).unwrap_or_default();
        let (content, mut stored) = (Content { passed: lock(&self.passed).clone(), pipelines }, lock(&self.stored));
        // A driver may list the same pipelines in another order.
        if content.passed != stored.passed || content.pipelines.len() != stored.pipelines.len() {
            drop(content.write(path, env!("HLD_GPU_BUILD")));
            *stored = content;
        }
    }
}

/// The layout is a seal, the number of checks, their hashes, and the pipelines. The seal hashes the build and the rest.
impl Content {
    fn read(path: &Path, build: &str) -> Option<Self> {
        path.metadata().ok().filter(|file| file.is_file() && file.len() <= MOST_BYTES)?;
        let bytes = std::fs::read(path).ok()?;
        let (_, body) = bytes.split_first_chunk().filter(|(found, body)| **found == seal(build, body))?;
        let (count, rest) = body.split_first_chunk()?;
        let (passed, pipelines) = rest.split_at_checked(OUT_LEN * u32::from_le_bytes(*count) as usize)?;
        Some(Self { passed: passed.as_chunks().0.iter().copied().collect(), pipelines: pipelines.to_vec() })
    }

    /// Atomically, since other processes may be reading or writing it.
    fn write(&self, path: &Path, build: &str) -> std::io::Result<()> {
        let mut body = (self.passed.len() as u32).to_le_bytes().to_vec();
        body.extend(self.passed.iter().flatten().chain(&self.pipelines));
        let folder = path.parent().unwrap_or(path);
        std::fs::create_dir_all(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(&[&seal(build, &body)[..], &body].concat())?;
        file.persist(path)?;
        Ok(())
    }
}

fn seal(build: &str, body: &[u8]) -> Hash {
    blake3::Hasher::new().update(build.as_bytes()).update(body).finalize().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_file_of_this_build_is_read() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/driver");
        let content = Content { passed: [[1; OUT_LEN], [2; OUT_LEN]].into(), pipelines: vec![7; 9] };
        assert_eq!(Content::read(&path, "this"), None);
        content.write(&path, "this").unwrap();
        assert_eq!([Content::read(&path, "this"), Content::read(&path, "other")], [Some(content), None]);
        let bytes = std::fs::read(&path).unwrap();
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1;
            for damaged in [&flipped[..], &bytes[..at]] {
                std::fs::write(&path, damaged).unwrap();
                assert_eq!(Content::read(&path, "this"), None, "{at}");
            }
        }
    }
}
