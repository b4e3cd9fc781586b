//! The file that keeps an unfinished fit, beside the place of the checkpoint.
//!
//! It holds nothing but time. So one that is of another run or build is ignored, and a damaged one is read as far as it
//! is sound. Records are appended, since a fit in blocks may be too large to write whole each time.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::{archive, identity};
use crate::api::control::Draft;
use crate::model::choices::Choices;
use crate::{Backend, Control, Problem, Settings};

/// What the name of a checkpoint is followed by.
const ENDING: &str = ".fit";
/// The number of an estimate, its rounds, and the number of its values. They follow, and then the hash of all that.
type Head = [u64; 3];

pub(crate) struct DraftFile {
    path: PathBuf,
    first_line: String,
    interval: Duration,
    cancel: Arc<AtomicBool>,
    state: Mutex<State>,
}

struct State {
    estimate: u64,
    /// Where the last record of each estimate starts.
    stored: HashMap<u64, u64>,
    /// Of the sound part of the file.
    length: u64,
    unwritten: Vec<u8>,
    last_saved: Instant,
}

pub(crate) fn path(checkpoint: &Path) -> PathBuf {
    archive::beside(checkpoint, ENDING)
}

impl DraftFile {
    /// `None` if the run keeps no checkpoint.
    pub fn open(
        control: &Control,
        (problem, settings): (&Problem, &Settings),
        choices: &Choices,
        backend: Backend,
    ) -> Option<Self> {
        let (checkpoint, interval) = control.checkpoint.as_ref()?;
        let run = (
            identity::fingerprint(problem),
            identity::fields_of(settings),
            backend,
            choices.sigma,
            choices.grid,
            choices.blocks,
        );
        let key = blake3::hash(format!("{run:?} {}", env!("HLD_GPU_BUILD")).as_bytes());
        let (path, first_line) = (path(checkpoint), format!("hld-gpu fit {}\n", key.to_hex()));
        let mut state =
            State { estimate: 0, stored: HashMap::new(), length: 0, unwritten: Vec::new(), last_saved: Instant::now() };
        if control.resume {
            // It ends at the first error.
            let _ = state.index(&path, &first_line);
        }
        Some(Self { path, first_line, interval: *interval, cancel: control.cancel.clone(), state: state.into() })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A failure costs only the time of the records that are lost.
    fn save(&self, state: &mut State) {
        let records = std::mem::take(&mut state.unwritten);
        let start = if state.length == 0 { self.first_line.as_bytes() } else { &[] };
        let append = || {
            let mut file = File::options().create(true).append(true).open(&self.path)?;
            file.set_len(state.length)?;
            file.write_all(start).and_then(|()| file.write_all(&records))
        };
        if !records.is_empty() && append().is_ok() {
            state.length += (start.len() + records.len()) as u64;
        }
        state.last_saved = Instant::now();
    }
}

impl State {
    fn index(&mut self, path: &Path, first_line: &str) -> io::Result<()> {
        let (mut file, mut line) = (File::open(path)?, vec![0; first_line.len()]);
        file.read_exact(&mut line)?;
        while line == first_line.as_bytes() {
            self.length = file.stream_position()?;
            self.stored.insert(read_record(&mut file)?.0[0], self.length);
        }
        Ok(())
    }
}

fn read_record(file: &mut File) -> io::Result<(Head, Vec<f32>)> {
    let (mut head, mut seal) = (Head::default(), [0; blake3::OUT_LEN]);
    file.read_exact(bytemuck::cast_slice_mut(&mut head))?;
    let mut values = vec![0.0; head[2].min(file.metadata()?.len() / 4) as usize];
    file.read_exact(bytemuck::cast_slice_mut(&mut values))?;
    file.read_exact(&mut seal)?;
    if seal_of(&head, &values) == seal { Ok((head, values)) } else { Err(io::ErrorKind::InvalidData.into()) }
}

fn seal_of(head: &Head, values: &[f32]) -> blake3::Hash {
    blake3::Hasher::new().update(bytemuck::cast_slice(head)).update(bytemuck::cast_slice(values)).finalize()
}

impl Draft for DraftFile {
    fn next(&self) -> Option<(usize, Vec<f32>)> {
        let mut state = self.state();
        state.estimate += 1;
        let (start, mut file) = (*state.stored.get(&state.estimate)?, File::open(&self.path).ok()?);
        let ([_, rounds, _], values) = file.seek(SeekFrom::Start(start)).and_then(|_| read_record(&mut file)).ok()?;
        Some((rounds as usize, values))
    }

    fn is_due(&self) -> bool {
        self.state().last_saved.elapsed() >= self.interval || self.cancel.load(Relaxed)
    }

    fn keep(&self, rounds: usize, values: &[f32]) {
        let (is_due, mut state) = (self.is_due(), self.state());
        let head = [state.estimate, rounds as u64, values.len() as u64];
        for part in [bytemuck::cast_slice(&head), bytemuck::cast_slice(values), &seal_of(&head, values).as_bytes()[..]]
        {
            state.unwritten.extend_from_slice(part);
        }
        if is_due {
            self.save(&mut state);
        }
    }
}

impl Drop for DraftFile {
    fn drop(&mut self) {
        if self.cancel.load(Relaxed) {
            self.save(&mut self.state());
        }
    }
}
