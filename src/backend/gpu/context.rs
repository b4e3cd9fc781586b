//! An open GPU: buffers, submissions and read-backs, with every failure turned into an ordinary error.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, OnceLock, mpsc};

use wgpu::BufferUsages;

use super::panics;
use super::queue::{Queue, Submission};
use crate::api::failure::{Failure, Result, failure};

/// The most that one read-back stages at a time.
pub(super) const STAGING_BYTES: u64 = 1 << 24;

pub(super) struct Context {
    pub device: wgpu::Device,
    pub queue: Queue,
    /// The largest storage buffer.
    pub binding_bytes: u64,
    /// The most workgroups along one dimension of a dispatch.
    pub workgroups: u32,
    /// Whether shaders may use subgroup operations.
    pub subgroups: bool,
    /// The first thing that went wrong. After it the device is not trusted again.
    failure: Arc<OnceLock<String>>,
    /// Makes allocations of more than this many bytes fail.
    #[cfg(test)]
    pub memory_bytes: u64,
    #[cfg(test)]
    pub faults: super::faults::Faults,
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
        let features = adapter.features() & optional;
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

    /// Zeroed storage buffers of these sizes, or `None` if the device is out of memory.
    pub fn allocate(&self, sizes: &[u64]) -> Option<Vec<wgpu::Buffer>> {
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        let buffers = sizes.iter().map(|&size| self.buffer(size.max(32), usage)).collect();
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

    pub fn staging(&self, size: u64) -> wgpu::Buffer {
        self.buffer(size, BufferUsages::MAP_READ | BufferUsages::COPY_DST)
    }

    fn buffer(&self, size: u64, usage: BufferUsages) -> wgpu::Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
    }

    /// Writes `values` from the 32-bit word `first` on, before the next submission.
    pub fn write<T: bytemuck::Pod>(&self, buffer: &wgpu::Buffer, first: usize, values: &[T]) {
        if !values.is_empty() {
            self.queue.write_buffer(buffer, 4 * first as u64, bytemuck::cast_slice(values));
        }
    }

    /// Zeroes `buffer`. Nobody waits for that, so it does not count as work in flight.
    pub fn clear(&self, buffer: &wgpu::Buffer) {
        let mut encoder = self.encoder();
        encoder.clear_buffer(buffer, 0, None);
        self.queue.submit_unwatched(encoder.finish());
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

    /// Shows the 32-bit `words` of `buffer` to `read`, in order. Each piece is copied while the last is shown.
    pub fn read_in_pieces<T: bytemuck::Pod>(
        &self,
        buffer: &wgpu::Buffer,
        words: Range<usize>,
        mut read: impl FnMut(&[T]),
    ) -> Result<()> {
        let piece = ((STAGING_BYTES / 2).min(self.binding_bytes) / 256 * 64) as usize;
        let mut earlier = None;
        for first in words.clone().step_by(piece) {
            let words = first..words.end.min(first + piece);
            let staging = self.staging(4 * words.len() as u64);
            if let Some(download) = earlier.replace(self.download(self.encoder(), buffer, words, staging)) {
                self.receive(download, &mut read)?;
            }
        }
        earlier.map_or(Ok(()), |download| self.receive(download, read).map(drop))
    }

    pub fn read<T: bytemuck::Pod>(&self, buffer: &wgpu::Buffer, words: Range<usize>) -> Result<Vec<T>> {
        let mut values = Vec::with_capacity(words.len());
        self.read_in_pieces(buffer, words, |piece| values.extend_from_slice(piece))?;
        Ok(values)
    }
}

pub(super) fn one_line(message: &impl ToString) -> String {
    message.to_string().split_whitespace().collect::<Vec<_>>().join(" ")
}
