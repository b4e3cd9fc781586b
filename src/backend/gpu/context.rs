//! An open GPU: buffers, submissions and read-backs, with every failure turned into an ordinary error.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock, mpsc};

use wgpu::BufferUsages;

use crate::api::failure::{Failure, Result, failure};

/// The most that one read-back stages.
pub(super) const STAGING_BYTES: u64 = 1 << 24;

/// `None` if the submission failed, which the error handler then records.
pub(super) type Submission = Option<wgpu::SubmissionIndex>;

pub(super) struct Context {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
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
}

/// A copy on its way to the host.
pub(super) struct Download {
    staging: wgpu::Buffer,
    submission: Submission,
    mapped: mpsc::Receiver<std::result::Result<(), wgpu::BufferAsyncError>>,
}

impl Context {
    pub fn open(adapter: &wgpu::Adapter, limits: wgpu::Limits) -> Result<Self> {
        let features = adapter.features() & wgpu::Features::SUBGROUP;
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
            queue,
            binding_bytes: limits.max_buffer_size.min(limits.max_storage_buffer_binding_size),
            workgroups: limits.max_compute_workgroups_per_dimension,
            subgroups: !features.is_empty(),
            failure,
            #[cfg(test)]
            memory_bytes: u64::MAX,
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

    /// Runs `work`, which may panic inside wgpu if the device is lost.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(self.fail("was lost".into())))?;
        self.check().map(|()| result)
    }

    /// Zeroed storage buffers of these sizes, or `None` if the device is out of memory.
    pub fn allocate(&self, sizes: &[u64]) -> Option<Vec<wgpu::Buffer>> {
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        let buffers = sizes.iter().map(|&size| self.buffer(size.max(32), usage)).collect();
        let fits = pollster::block_on(scope.pop()).is_none();
        #[cfg(test)]
        let fits = fits && sizes.iter().sum::<u64>() <= self.memory_bytes;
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

    pub fn encoder(&self) -> wgpu::CommandEncoder {
        self.device.create_command_encoder(&Default::default())
    }

    pub fn wait(&self, submission: Submission) -> Result<()> {
        let polled = self.device.poll(wgpu::PollType::Wait { submission_index: submission, timeout: None });
        polled.map_err(|error| self.fail(format!("was lost ({error})")))?;
        self.check()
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
        let submission = self.queue.submit([encoder.finish()]);
        let (sender, mapped) = mpsc::channel();
        staging.map_async(wgpu::MapMode::Read, .., move |result| drop(sender.send(result)));
        Download { staging, submission, mapped }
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

    /// Shows the 32-bit `words` of `buffer` to `read`, in order and in pieces of at most [`STAGING_BYTES`].
    pub fn read_in_pieces<T: bytemuck::Pod>(
        &self,
        buffer: &wgpu::Buffer,
        words: Range<usize>,
        mut read: impl FnMut(&[T]),
    ) -> Result<()> {
        let piece = (STAGING_BYTES.min(self.binding_bytes) / 256 * 64) as usize;
        for first in words.clone().step_by(piece) {
            let words = first..words.end.min(first + piece);
            let staging = self.staging(4 * words.len() as u64);
            self.receive(self.download(self.encoder(), buffer, words, staging), &mut read)?;
        }
        Ok(())
    }

    pub fn read<T: bytemuck::Pod>(&self, buffer: &wgpu::Buffer, words: Range<usize>) -> Result<Vec<T>> {
        let mut values = Vec::with_capacity(words.len());
        self.read_in_pieces(buffer, words, |piece| values.extend_from_slice(piece))?;
        Ok(values)
    }
}

fn one_line(message: &impl ToString) -> String {
    message.to_string().split_whitespace().collect::<Vec<_>>().join(" ")
}
