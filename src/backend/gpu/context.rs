//! An open GPU: buffers, submissions and read-backs, with every failure turned into an ordinary error.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};

use wgpu::BufferUsages;

use super::cache::{self, DriverCache};
use super::layout::Op;
use super::panics;
use super::queue::{Queue, Submission};
use crate::api::failure::{Failure, Result, failure};

/// The most that one upload or read-back stages at a time.
pub(super) const STAGING_BYTES: u64 = 1 << 24;

/// Pieces of uploads that may be under way. A card without resizable BAR stages them in some 256 MB.
const UPLOADS_UNDER_WAY: usize = 3;

const MOST_OPS: usize = 1 << 12;
/// A binding must hold one element, even if it is never read.
const LEAST_BYTES: u64 = 64;

/// A buffer with its name in the shaders.
pub(super) type Named = (&'static str, wgpu::Buffer);

pub(super) struct Context {
    pub device: wgpu::Device,
    pub queue: Queue,
    /// The largest storage buffer.
    pub binding_bytes: u64,
    /// The most workgroups along one dimension of a dispatch.
    pub workgroups: u32,
    /// Whether shaders may use subgroup operations.
    pub subgroups: bool,
    pub cache: DriverCache,
    uploads: Mutex<Uploads>,
    ops: Mutex<HashMap<Op, wgpu::Buffer>>,
    /// The first thing that went wrong. After it the device is not trusted again.
    failure: Arc<OnceLock<String>>,
    /// Makes allocations of more than this many bytes fail.
    #[cfg(test)]
    pub memory_bytes: u64,
    #[cfg(test)]
    pub faults: super::faults::Faults,
}

#[derive(Default)]
struct Uploads {
    /// Since the last of these submissions.
    bytes: u64,
    under_way: VecDeque<Submission>,
}

/// A copy on its way to the host.
pub(super) struct Download {
    staging: wgpu::Buffer,
    submission: Submission,
    mapped: mpsc::Receiver<std::result::Result<(), wgpu::BufferAsyncError>>,
}

impl Download {
    /// Of a `staging` buffer that `submission` fills.
    pub fn after(submission: &Submission, staging: wgpu::Buffer) -> Self {
        let (sender, mapped) = mpsc::channel();
        staging.map_async(wgpu::MapMode::Read, .., move |result| drop(sender.send(result)));
        Self { staging, submission: submission.clone(), mapped }
    }
}

impl Context {
    /// With those of the `optional` features that the adapter has.
    pub fn open(adapter: &wgpu::Adapter, limits: wgpu::Limits, optional: wgpu::Features) -> Result<Self> {
        let features = adapter.features() & (optional | wgpu::Features::PIPELINE_CACHE);
        let descriptor = wgpu::DeviceDescriptor {
            required_features: features,
            label: Some("hld-gpu"),
            required_limits: limits.clone(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))
            .map_err(|error| failure!(Device, "cannot open {}: {}", adapter.get_info().name, one_line(&error)))?;
        let failure = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (failure.clone(), failure.clone());
        device.on_uncaptured_error(Arc::new(move |error| drop(on_error.set(format!("failed: {}", one_line(&error))))));
        device.set_device_lost_callback(move |reason, message| {
            drop(on_loss.set(format!("was lost ({reason:?} {})", one_line(&message))))
        });
        Ok(Self {
            cache: cache::folder().map(|folder| DriverCache::open(&folder, adapter, &device)).unwrap_or_default(),
            uploads: Mutex::default(),
            ops: Mutex::default(),
            device,
            queue: Queue::new(queue),
            binding_bytes: limits.max_buffer_size.min(limits.max_storage_buffer_binding_size),
            workgroups: limits.max_compute_workgroups_per_dimension,
            subgroups: features.contains(wgpu::Features::SUBGROUP),
            failure,
            #[cfg(test)]
            memory_bytes: u64::MAX,
            #[cfg(test)]
            faults: Default::default(),
        })
    }

    /// Records a failure, and returns the first one as an error.
    pub fn fail(&self, what: String) -> Failure {
        failure!(
            Device,
            "the GPU {}; {RESUME} goes on from the last checkpoint, if there is one",
            self.failure.get_or_init(|| what)
        )
    }

    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |what| Err(self.fail(what.clone())))
    }

    /// Runs `work`, and returns an error if the device has failed, also in place of a panic that came of that.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        let outcome = catch_unwind(AssertUnwindSafe(work));
        self.check()?;
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Zeroed storage buffers of so many words, by name. `None` if they pass a limit or the memory.
    pub fn allocate_named(&self, sizes: &[(&'static str, usize)]) -> Option<Vec<Named>> {
        let bytes: Vec<u64> = sizes.iter().map(|(_, words)| 4 * *words as u64).collect();
        let buffers = bytes.iter().all(|&bytes| bytes <= self.binding_bytes).then(|| self.allocate(&bytes))??;
        Some(sizes.iter().map(|(name, _)| *name).zip(buffers).collect())
    }

    /// Zeroed storage buffers of these sizes, or `None` if the device is out of memory.
    pub fn allocate(&self, sizes: &[u64]) -> Option<Vec<wgpu::Buffer>> {
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        let buffers = sizes.iter().map(|&size| self.buffer(size.max(LEAST_BYTES), usage)).collect();
        let total: u64 = sizes.iter().sum();
        if total > STAGING_BYTES {
            // wgpu gives the device up if an upload finds no memory, so there must be room left for the transfers.
            drop(self.buffer((total / 16 * 4 + STAGING_BYTES).min(self.binding_bytes), usage));
        }
        let fits = pollster::block_on(scope.pop()).is_none();
        #[cfg(test)]
        let fits = fits && total <= self.memory_bytes;
        fits.then_some(buffers)
    }

    pub fn uniform(&self, value: &impl bytemuck::Pod) -> wgpu::Buffer {
        let buffer = self.buffer(size_of_val(value) as u64, BufferUsages::UNIFORM | BufferUsages::COPY_DST);
        self.queue.write_buffer(&buffer, 0, bytemuck::bytes_of(value));
        buffer
    }

    /// Most dispatches recur in every batch, so those of one `op` share a buffer.
    pub fn uniform_of_op(&self, op: &Op) -> wgpu::Buffer {
        let mut known = self.ops.lock().unwrap_or_else(PoisonError::into_inner);
        if known.len() == MOST_OPS {
            known.clear();
        }
        known.entry(*op).or_insert_with(|| self.uniform(op)).clone()
    }

    pub fn staging(&self, size: u64) -> wgpu::Buffer {
        self.buffer(size, BufferUsages::MAP_READ | BufferUsages::COPY_DST)
    }

    fn buffer(&self, size: u64, usage: BufferUsages) -> wgpu::Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
    }

    /// Writes `values` from the 32-bit word `first` on, before the next submission.
    pub fn write<T: bytemuck::Pod>(&self, buffer: &wgpu::Buffer, first: usize, values: &[T]) {
        let piece = STAGING_BYTES as usize / 2;
        for (offset, bytes) in (4 * first as u64..).step_by(piece).zip(bytemuck::cast_slice(values).chunks(piece)) {
            self.queue.write_buffer(buffer, offset, bytes);
            self.limit_uploads(bytes.len() as u64);
        }
    }

    /// wgpu frees the staging memory of an upload only once a submission has taken it along, and has finished.
    fn limit_uploads(&self, bytes: u64) {
        let mut uploads = self.uploads.lock().unwrap_or_else(PoisonError::into_inner);
        uploads.bytes += bytes;
        if uploads.bytes >= STAGING_BYTES {
            uploads.bytes = 0;
            uploads.under_way.push_back(self.queue.submit([]));
        }
        let oldest = (uploads.under_way.len() > UPLOADS_UNDER_WAY).then(|| uploads.under_way.pop_front()).flatten();
        drop(uploads);
        // A failure is on record for the next `check`.
        oldest.into_iter().for_each(|submission| drop(self.wait(submission)));
    }

    /// Zeroes so many words at the start of each buffer, before anything that is written later.
    pub fn clear<'a>(&self, buffers: impl IntoIterator<Item = (&'a wgpu::Buffer, usize)>) {
        let mut encoder = self.encoder();
        for (buffer, words) in buffers.into_iter().filter(|(_, words)| *words > 0) {
            encoder.clear_buffer(buffer, 0, Some(4 * words as u64));
        }
        self.queue.submit([encoder.finish()]);
    }

    pub fn encoder(&self) -> wgpu::CommandEncoder {
        self.device.create_command_encoder(&Default::default())
    }

    pub fn wait(&self, submission: Submission) -> Result<()> {
        let wait = wgpu::PollType::Wait { submission_index: submission.index.clone(), timeout: None };
        let polled = panics::contain(|| {
            #[cfg(test)]
            self.faults.before_poll();
            self.device.poll(wait).map_err(|error| error.to_string())
        });
        self.queue.note_finished(&submission);
        polled.flatten().map_err(|error| self.fail(format!("was lost ({})", one_line(&error))))?;
        self.check()
    }

    /// Encodes copies of some ranges of the 32-bit words of `buffer`, one after another, into a new staging buffer.
    pub fn stage(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        buffer: &wgpu::Buffer,
        ranges: &[Range<usize>],
    ) -> wgpu::Buffer {
        let bytes = |words: &Range<usize>| 4 * words.len() as u64;
        let staging = self.staging(ranges.iter().map(bytes).sum());
        let mut filled = 0;
        for words in ranges {
            encoder.copy_buffer_to_buffer(buffer, 4 * words.start as u64, &staging, filled, bytes(words));
            filled += bytes(words);
        }
        staging
    }

    /// Submits `encoder`, followed by a copy of the 32-bit `words` of `buffer` into `staging`.
    pub fn download(
        &self,
        mut encoder: wgpu::CommandEncoder,
        buffer: &wgpu::Buffer,
        words: Range<usize>,
        staging: wgpu::Buffer,
    ) -> Download {
        encoder.copy_buffer_to_buffer(buffer, 4 * words.start as u64, &staging, 0, 4 * words.len() as u64);
        Download::after(&self.queue.submit([encoder.finish()]), staging)
    }

    /// Waits for a download, shows it to `read`, and gives the staging buffer back.
    pub fn receive<T: bytemuck::Pod>(&self, download: Download, read: impl FnOnce(&[T])) -> Result<wgpu::Buffer> {
        let Download { staging, submission, mapped } = download;
        self.wait(submission)?;
        // Another thread's poll may be running the callback at this moment.
        let is_mapped = mapped.recv_timeout(std::time::Duration::from_secs(60)).is_ok_and(|result| result.is_ok());
        let view = is_mapped.then(|| staging.get_mapped_range(..).ok()).flatten();
        read(bytemuck::cast_slice(&view.ok_or_else(|| self.fail("was lost during a read-back".into()))?));
        staging.unmap();
        Ok(staging)
    }

    /// Waits for a download, and returns all of it.
    pub fn collect<T: bytemuck::Pod>(&self, download: Download) -> Result<Vec<T>> {
        let mut values = Vec::new();
        self.receive(download, |all| values.extend_from_slice(all)).map(|_| values)
    }

    /// Shows the 32-bit words of some `spans` to `read`, in order. Each piece is copied while the last is shown.
    pub fn read_in_pieces<'a, T: bytemuck::Pod>(
        &self,
        spans: impl IntoIterator<Item = (&'a wgpu::Buffer, Range<usize>)>,
        mut read: impl FnMut(&[T]),
    ) -> Result<()> {
        let piece = ((STAGING_BYTES / 2).min(self.binding_bytes) / 256 * 64) as usize;
        let mut earlier = None;
        for (buffer, words) in spans {
            for first in words.clone().step_by(piece) {
                let words = first..words.end.min(first + piece);
                let staging = self.staging(4 * words.len() as u64);
                if let Some(download) = earlier.replace(self.download(self.encoder(), buffer, words, staging)) {
                    self.receive(download, &mut read)?;
                }
            }
        }
        earlier.map_or(Ok(()), |download| self.receive(download, read).map(drop))
    }

    /// One after another, in one round trip.
    pub fn read_all<T: bytemuck::Pod>(&self, spans: &[(&wgpu::Buffer, Range<usize>)]) -> Result<Vec<T>> {
        let mut values = Vec::with_capacity(spans.iter().map(|(_, words)| words.len()).sum());
        self.read_in_pieces(spans.iter().cloned(), |piece| values.extend_from_slice(piece))?;
        Ok(values)
    }

    pub fn read<T: bytemuck::Pod>(&self, buffer: &wgpu::Buffer, words: Range<usize>) -> Result<Vec<T>> {
        self.read_all(&[(buffer, words)])
    }
}

pub(super) fn one_line(message: &impl ToString) -> String {
    message.to_string().split_whitespace().collect::<Vec<_>>().join(" ")
}

pub(super) fn too_large() -> Failure {
    failure!(
        Unsupported,
        "the GPU is out of memory, or its buffers are too small, for the fit or the mode of this image"
    )
}
