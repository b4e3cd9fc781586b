//! An opened file, and its format as told by its first bytes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;
use image::ImageFormat;

use super::fault::{CUT_SHORT, Fault, Parsed, refuse, require};
use hld_gpu_base::{Error, Result};

/// A pipe or a gzip stream cannot seek, so it is held in memory, up to this size.
const STREAM_BYTES: u64 = 1 << 30;
const GZIP: &[u8] = b"\x1F\x8B";

pub(super) trait Reader: BufRead + Seek {}
impl<T: BufRead + Seek> Reader for T {}

pub struct Source {
    pub(crate) reader: Box<dyn Reader>,
    pub length: u64,
    /// Of a plain file or a Zarr store, for libraries that open it themselves.
    pub(crate) path: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Format {
    /// One that the `image` crate decodes.
    Photo(ImageFormat),
    Jpeg,
    Tiff,
    Npy,
    Fits,
    /// A `.npz`, or else a spreadsheet.
    Zip,
    Instrument(Instrument),
    /// Anything without a signature.
    Text,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Instrument {
    Hdf5,
    Mrc,
    Nd2,
    Nifti,
    Zarr,
}

/// Whether it is the folder of a Zarr array or group.
pub fn is_zarr(path: &Path) -> bool {
    ["zarr.json", ".zgroup", ".zarray"].iter().any(|name| path.join(name).is_file())
}

/// Formats that are not read: the signature's offset, the signature, and what to tell the user.
const FOREIGN: &[(usize, &[u8], &str)] = &[
    (0, b"\xD0\xCF\x11\xE0", "an Office document (.xls); save the sheet as CSV"),
    (0, GZIP, "compressed twice with gzip; unpack it once"),
    (0, b"%PDF-", "a PDF; export the image as PNG or TIFF"),
    (4, b"n+2\0", "NIfTI-2; save it as NIfTI-1"),
    (344, b"ni1\0", "the header of a NIfTI pair; save both as one .nii"),
    (0, b"ZISRAWFILE", "Zeiss's CZI; export it as OME-TIFF"),
    (0, b"MATLAB ", "a MAT-file; save the array as TIFF or CSV"),
    (0, b"8BPS", "a Photoshop document; export it as PNG or TIFF"),
    (0, b"v/1\x01", "an OpenEXR image; convert it to float TIFF"),
    (0, b"\xFF\x0A", "a JPEG XL image; convert it to PNG or TIFF"),
    (4, b"JXL ", "a JPEG XL image; convert it to PNG or TIFF"),
    (4, b"jP  ", "a JPEG 2000 image; convert it to PNG or TIFF"),
    (4, b"ftyp", "a HEIF or AVIF image, or a video; convert it to PNG or TIFF"),
    (128, b"DICM", "a DICOM file; convert it to TIFF"),
    (0, b"version https://git-lfs", "a Git LFS pointer; fetch the file with `git lfs pull`"),
];

impl Source {
    fn open(path: &Path) -> io::Result<Self> {
        if is_zarr(path) {
            return Ok(Self { path: Some(path.into()), ..Self::from_bytes(Vec::new()) });
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let mut source = match metadata.is_file() {
            true => Self { reader: Box::new(BufReader::new(file)), length: metadata.len(), path: Some(path.into()) },
            false => Self::from_stream(file, "the limit for a pipe is 1 GiB; name a file instead")?,
        };
        if !source.reader.fill_buf()?.starts_with(GZIP) {
            return Ok(source);
        }
        let unpacked = MultiGzDecoder::new(source.reader);
        Self::from_stream(unpacked, "unpacked, it is over the limit of 1 GiB").map_err(|cause| match cause.kind() {
            ErrorKind::FileTooLarge | ErrorKind::OutOfMemory => cause,
            _ => io::Error::other("the gzip file is cut short or damaged"),
        })
    }

    fn from_stream(stream: impl Read, too_large: &str) -> io::Result<Self> {
        let mut bytes = Vec::new();
        if stream.take(STREAM_BYTES).read_to_end(&mut bytes)? as u64 == STREAM_BYTES {
            return Err(io::Error::new(ErrorKind::FileTooLarge, too_large));
        }
        Ok(Self::from_bytes(bytes))
    }

    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self { length: bytes.len() as u64, reader: Box::new(Cursor::new(bytes)), path: None }
    }

    /// Whether the file reaches to the end of this range.
    pub fn holds(&self, offset: u64, count: u64) -> bool {
        offset.checked_add(count).is_some_and(|end| end <= self.length)
    }

    /// Reads a range, which is held against the file's length before memory is taken for it.
    pub fn bytes(&mut self, offset: u64, count: u64) -> Parsed<Vec<u8>> {
        require!(self.holds(offset, count), "{CUT_SHORT}");
        let mut bytes = super::buffer::zeroed(usize::try_from(count)?)?;
        self.reader.seek(SeekFrom::Start(offset))?;
        self.reader.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// Up to `count` bytes from the start. The reader is left at the start.
    pub fn head(&mut self, count: u64) -> Parsed<Vec<u8>> {
        let bytes = self.bytes(0, count.min(self.length))?;
        self.reader.rewind()?;
        Ok(bytes)
    }

    pub(crate) fn format(&mut self) -> Parsed<Format> {
        let head = self.head(348)?;
        let has = |offset: usize, signature: &[u8]| head.get(offset..).is_some_and(|rest| rest.starts_with(signature));
        Ok(match head.as_slice() {
            [] if self.path.as_deref().is_some_and(Path::is_dir) => Format::Instrument(Instrument::Zarr),
            [] => refuse!("the file is empty"),
            [0x89, b'P', b'N', b'G', ..] => Format::Photo(ImageFormat::Png),
            [0xFF, 0xD8, 0xFF, ..] => Format::Jpeg,
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Format::Tiff,
            // A table may well begin with "BMI" or "P1", so short signatures need a second look.
            [b'B', b'M', ..] if has(15, &[0, 0, 0]) => Format::Photo(ImageFormat::Bmp),
            [b'P', b'1'..=b'7', rest @ ..] if continues_as_pnm(rest) => Format::Photo(ImageFormat::Pnm),
            _ if has(0, b"RIFF") && has(8, b"WEBP") => Format::Photo(ImageFormat::WebP),
            _ if has(0, b"GIF87a") || has(0, b"GIF89a") => Format::Photo(ImageFormat::Gif),
            _ if has(0, b"\x93NUMPY") => Format::Npy,
            _ if has(0, b"SIMPLE  =") => Format::Fits,
            _ if has(0, b"PK\x03\x04") => Format::Zip,
            _ if has(0, b"\x89HDF") => Format::Instrument(Instrument::Hdf5),
            _ if has(0, b"\xDA\xCE\xBE\x0A") => Format::Instrument(Instrument::Nd2),
            _ if has(344, b"n+1\0") => Format::Instrument(Instrument::Nifti),
            // No text has these zeros in the upper half of the mode.
            _ if has(208, b"MAP") && has(13, &[0, 0]) => Format::Instrument(Instrument::Mrc),
            [0x5C, 1, 0, 0, ..] | [0, 0, 1, 0x5C, ..] if head.len() < 348 => refuse!("{CUT_SHORT}"),
            _ => match FOREIGN.iter().find(|(offset, signature, _)| has(*offset, signature)) {
                Some((.., advice)) => refuse!("the file is {advice}"),
                None => Format::Text,
            },
        })
    }
}

/// Whether a comment, a PAM keyword, or a width and a height follow.
fn continues_as_pnm(rest: &[u8]) -> bool {
    let text = String::from_utf8_lossy(rest);
    let is_keyword =
        |word: &str| word.starts_with('#') || ["WIDTH", "HEIGHT", "DEPTH", "MAXVAL", "TUPLTYPE"].contains(&word);
    let other = text.split_ascii_whitespace().take(2).find(|word| word.parse::<u32>().is_err());
    text.starts_with(char::is_whitespace) && other.is_none_or(is_keyword)
}

/// Opens a file and parses it. Errors begin with the file's `role`, if it has one, and its name.
pub fn read<T>(path: &Path, role: &str, parse: impl FnOnce(&mut Source) -> Parsed<T>) -> Result<T> {
    let named = |message: String| Error::Data(format!("{role} {}: {message}", path.display()).trim_start().into());
    let mut source = match Source::open(path) {
        Ok(source) => source,
        Err(cause) if role.is_empty() => return Err(Error::file(path)(cause)),
        Err(cause) => return Err(named(cause.to_string())),
    };
    // A bug in another crate's decoder must not end a whole batch.
    let outcome = catch_unwind(AssertUnwindSafe(|| parse(&mut source)));
    outcome.unwrap_or_else(|_| Err(Fault("the decoder failed on this file".into()))).map_err(|fault| named(fault.0))
}
