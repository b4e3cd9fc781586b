//! A file of sections, written atomically and sealed with a hash.
//!
//! Its layout is a line `hld-gpu KIND VERSION`, then sections of a 64-bit length and that many bytes, then the BLAKE3
//! hash of all before it. Numbers are little-endian.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use bytemuck::Pod;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::failure::{Failure, Result, ensure, failure};
use crate::{Array, Error};

/// The version that is written.
const VERSION: u32 = 8;
const _: () = assert!(cfg!(target_endian = "little"), "arrays are stored as they lie in memory");

pub(super) struct Writer<'a> {
    file: BufWriter<&'a File>,
    hasher: blake3::Hasher,
}

/// Replaces the file at `path` by what `fill` writes, or leaves it as it was.
pub(super) fn write(path: &Path, kind: &str, fill: impl FnOnce(&mut Writer) -> std::io::Result<()>) -> Result<()> {
    // A fixed name, so that what a killed process leaves behind is reused and does not pile up.
    let partial = beside(path, ".partial");
    let written = File::create(&partial).and_then(|file| {
        let mut writer = Writer { file: BufWriter::with_capacity(1 << 20, &file), hasher: blake3::Hasher::new() };
        writer.bytes(format!("hld-gpu {kind} {VERSION}\n").as_bytes())?;
        fill(&mut writer)?;
        writer.file.write_all(writer.hasher.finalize().as_bytes())?;
        writer.file.flush()?;
        file.sync_all()
    });
    written.and_then(|()| std::fs::rename(&partial, path)).map_err(|cause| {
        let _ = std::fs::remove_file(&partial);
        Error::file(path)(cause).into()
    })
}

pub(super) fn beside(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

impl Writer<'_> {
    fn bytes(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        self.hasher.update(bytes);
        self.file.write_all(bytes)
    }

    pub fn slice<T: Pod>(&mut self, values: &[T]) -> std::io::Result<()> {
        self.bytes(&(size_of_val(values) as u64).to_le_bytes())?;
        self.bytes(bytemuck::cast_slice(values))
    }

    /// One section of `len` values, made a few at a time.
    pub fn generated<T: Pod>(&mut self, len: usize, value: impl Fn(usize) -> T) -> std::io::Result<()> {
        self.bytes(&((len * size_of::<T>()) as u64).to_le_bytes())?;
        (0..len).step_by(1024).try_for_each(|first| {
            self.bytes(bytemuck::cast_slice(&(first..len.min(first + 1024)).map(&value).collect::<Vec<T>>()))
        })
    }

    pub fn json(&mut self, value: &impl Serialize) -> std::io::Result<()> {
        self.slice(&serde_json::to_vec(value)?)
    }

    /// Two sections: the shape or null, and the values.
    pub fn array(&mut self, array: Option<&Array>) -> std::io::Result<()> {
        self.json(&array.map(Array::shape))?;
        self.slice(array.map_or(&[], Array::values))
    }
}

pub(super) struct Reader {
    file: std::io::Take<BufReader<File>>,
    pub path: PathBuf,
    kind: &'static str,
    pub version: u32,
}

impl Reader {
    /// Opens a file whose kind, version and hash are right.
    pub fn open(path: &Path, kind: &'static str) -> Result<Self> {
        let name = path.display();
        let io = |cause| Error::file(path)(cause);
        let mut file = BufReader::new(File::open(path).map_err(io)?);
        let mut line = Vec::new();
        file.by_ref().take(64).read_until(b'\n', &mut line).map_err(io)?;
        let version = str::from_utf8(&line)
            .ok()
            .and_then(|line| line.strip_prefix(&format!("hld-gpu {kind} "))?.trim().parse::<u32>().ok());
        let version = version.ok_or_else(|| failure!(Data, "{name} is damaged, or is not a {kind} of hld-gpu"))?;
        ensure!(version <= VERSION, Data, "{name} is a {kind} of format {version}, which needs a newer hld-gpu");

        let sealed = file.get_ref().metadata().map_err(io)?.len().saturating_sub(blake3::OUT_LEN as u64);
        let (mut hasher, mut seal) = (blake3::Hasher::new(), Vec::new());
        file.rewind().map_err(io)?;
        hasher.update_reader(file.by_ref().take(sealed)).map_err(io)?;
        file.read_to_end(&mut seal).map_err(io)?;
        ensure!(
            hasher.finalize() == seal[..],
            Data,
            "the {kind} {name} is damaged: its content does not match its checksum"
        );
        file.seek(std::io::SeekFrom::Start(line.len() as u64)).map_err(io)?;
        Ok(Self { file: file.take(sealed.saturating_sub(line.len() as u64)), path: path.into(), kind, version })
    }

    pub fn inconsistent(&self) -> Failure {
        failure!(Data, "the {} {} is damaged: its parts do not fit together", self.kind, self.path.display())
    }

    /// An error unless `consistent`.
    pub fn expect(&self, consistent: bool) -> Result<()> {
        if consistent { Ok(()) } else { Err(self.inconsistent()) }
    }

    /// The number of values in the next section.
    pub fn section<T>(&mut self) -> Result<usize> {
        let bytes = u64::from_le_bytes(self.value()?);
        self.expect(bytes <= self.file.limit() && bytes.is_multiple_of(size_of::<T>() as u64))?;
        Ok(bytes as usize / size_of::<T>())
    }

    /// The next value of a section.
    pub fn value<T: Pod>(&mut self) -> Result<T> {
        let mut value = T::zeroed();
        self.file.read_exact(bytemuck::bytes_of_mut(&mut value)).map_err(|cause| Error::file(&self.path)(cause))?;
        Ok(value)
    }

    pub fn vector<T: Pod>(&mut self) -> Result<Vec<T>> {
        let mut values = bytemuck::zeroed_vec(self.section::<T>()?);
        self.file.read_exact(bytemuck::cast_slice_mut(&mut values)).map_err(Error::file(&self.path))?;
        Ok(values)
    }

    /// The values of the next section, each made from its stored form as it is read.
    pub fn converted<T: Pod, U>(&mut self, convert: impl Fn(T) -> U) -> Result<Vec<U>> {
        let len = self.section::<T>()?;
        let mut values = Vec::with_capacity(len);
        for _ in 0..len {
            values.push(convert(self.value()?));
        }
        Ok(values)
    }

    pub fn json<T: DeserializeOwned>(&mut self) -> Result<T> {
        serde_json::from_slice(&self.vector::<u8>()?)
            .map_err(|error| failure!(Data, "the {} {} cannot be read: {error}", self.kind, self.path.display()))
    }

    pub fn array(&mut self) -> Result<Option<Array>> {
        let (shape, values) = (self.json::<Option<Vec<usize>>>()?, self.vector()?);
        Ok(shape.map(|shape| Array::new(&shape, values)).transpose()?)
    }
}
