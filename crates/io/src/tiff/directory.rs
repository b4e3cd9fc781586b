//! The tags of a TIFF file, and its chain of pages.

use std::collections::{HashMap, HashSet};

use tiff::tags::Tag;

use crate::fault::{CUT_SHORT, Parsed, refuse, require};
use crate::original::Field;
use crate::sample::word;
use crate::source::Source;

/// What a description says about the stack is near its start.
const TEXT_BYTES: u64 = 1 << 20;

const FIELD_VALUES: u64 = 1 << 24;
const LEAST_ENTRY_BYTES: u64 = 12;

struct Entry {
    /// The number of its type.
    kind: u16,
    /// Bytes of one value.
    size: u64,
    count: u64,
    /// Where in the file the values are.
    offset: u64,
}

/// The tags of one image. Their values are read when asked for.
pub(super) struct Directory {
    pub big_endian: bool,
    entries: HashMap<u16, Entry>,
}

impl Directory {
    /// Reads the directory at `offset`, and the offset of the next. Offsets have `wide` bytes: 4, or 8 in BigTIFF.
    fn read(source: &mut Source, offset: u64, wide: usize, big_endian: bool) -> Parsed<(Self, u64)> {
        let (count_size, entry_size) = if wide == 8 { (8, 20) } else { (2, 12) };
        let count = word(&source.bytes(offset, count_size)?, big_endian);
        require!(count <= u16::MAX.into(), "{CUT_SHORT}");
        let start = offset + count_size;
        let table = source.bytes(start, count * entry_size + wide as u64)?;
        let (table, next) = table.split_at(table.len() - wide);
        let mut entries = HashMap::new();
        for (at, entry) in (start..).step_by(entry_size as usize).zip(table.chunks_exact(entry_size as usize)) {
            let field = |from: usize, length: usize| word(&entry[from..from + length], big_endian);
            let size: u64 = match field(2, 2) {
                1 | 2 | 6 | 7 => 1,
                3 | 8 => 2,
                4 | 9 | 11 | 13 => 4,
                5 | 10 | 12 | 16..=18 => 8,
                _ => continue,
            };
            let count = field(4, wide);
            let is_inline = size.saturating_mul(count) <= wide as u64;
            let offset = if is_inline { at + 4 + wide as u64 } else { field(4 + wide, wide) };
            entries.entry(field(0, 2) as u16).or_insert(Entry { kind: field(2, 2) as u16, size, count, offset });
        }
        Ok((Self { big_endian, entries }, word(next, big_endian)))
    }

    pub fn count(&self, tag: Tag) -> u64 {
        self.entries.get(&tag.to_u16()).map_or(0, |entry| entry.count)
    }

    /// The bytes of the first `most` values of a tag; none if the tag is absent.
    pub fn bytes(&self, source: &mut Source, tag: Tag, most: u64) -> Parsed<Vec<u8>> {
        match self.entries.get(&tag.to_u16()) {
            Some(entry) => source.bytes(entry.offset, entry.count.min(most).saturating_mul(entry.size)),
            None => Ok(Vec::new()),
        }
    }

    /// The whole tag, if it is there and whole, and has a type that a classic TIFF knows.
    pub fn field(&self, source: &mut Source, tag: u16) -> Option<Field> {
        let Entry { kind, size, count, .. } = *self.entries.get(&tag).filter(|entry| entry.kind <= 12)?;
        let mut bytes = self.bytes(source, Tag::Unknown(tag), FIELD_VALUES).ok().filter(|_| count <= FIELD_VALUES)?;
        if self.big_endian {
            bytes.chunks_mut(if matches!(kind, 5 | 10) { 4 } else { size as usize }).for_each(<[u8]>::reverse);
        }
        Some(Field::new(u32::from(kind) << 16 | u32::from(tag), &bytes))
    }

    pub fn numbers(&self, source: &mut Source, tag: Tag, most: u64) -> Parsed<Vec<u64>> {
        let size = self.entries.get(&tag.to_u16()).map_or(1, |entry| entry.size as usize);
        Ok(self.bytes(source, tag, most)?.chunks_exact(size).map(|bytes| word(bytes, self.big_endian)).collect())
    }

    pub fn number(&self, source: &mut Source, tag: Tag, default: u64) -> Parsed<u64> {
        Ok(self.numbers(source, tag, 1)?.first().copied().unwrap_or(default))
    }

    /// The `N` fractions of a tag, if it has so many.
    pub fn fractions<const N: usize>(&self, source: &mut Source, tag: Tag) -> Parsed<Option<[f32; N]>> {
        let bytes = self.bytes(source, tag, N as u64)?;
        let part = |index: usize| word(&bytes[4 * index..][..4], self.big_endian) as f32;
        Ok((bytes.len() == 8 * N).then(|| std::array::from_fn(|index| part(2 * index) / part(2 * index + 1))))
    }

    pub fn text(&self, source: &mut Source, tag: Tag) -> Parsed<String> {
        Ok(String::from_utf8_lossy(&self.bytes(source, tag, TEXT_BYTES)?).trim_end_matches('\0').into())
    }

    /// How many planes the description announces.
    pub fn announced_planes(&self, source: &mut Source) -> Parsed<u64> {
        let description = self.text(source, Tag::ImageDescription).unwrap_or_default();
        let is_bare_stack = description.contains("\"truncated\": true") || self.count(Tag::Unknown(33629)) > 1;
        require!(
            !is_bare_stack,
            "a stack without a directory for each page (STK, or tifffile's truncate) is not supported"
        );
        let planes = description.lines().find_map(|line| line.strip_prefix("images=")?.trim().parse().ok());
        Ok(planes.filter(|_| description.starts_with("ImageJ=")).unwrap_or(1))
    }
}

/// Calls `visit` on each page. Thumbnails, pyramid levels and masks are not pages.
pub(super) fn each_page(source: &mut Source, mut visit: impl FnMut(Directory)) -> Parsed<()> {
    let head = source.bytes(0, 4)?;
    let big_endian = head[0] == b'M';
    let wide = if word(&head[2..], big_endian) == 43 { 8 } else { 4 };
    let mut offset = word(&source.bytes(wide as u64, wide as u64)?, big_endian);
    let (mut seen, mut has_page, mut thumbnail) = (HashSet::new(), false, None);
    let mut entries = 0;
    while offset != 0 {
        require!(seen.insert(offset), "the pages of the TIFF form a loop");
        let (directory, next) = Directory::read(source, offset, wide, big_endian)?;
        offset = next;
        // Directories that overlap would take far more memory than the file.
        entries += directory.entries.len() as u64;
        require!(entries <= source.length / LEAST_ENTRY_BYTES, "{CUT_SHORT}");
        let is_reduced = directory.number(source, Tag::SubfileType, 1)? == 2;
        if is_reduced || directory.number(source, Tag::NewSubfileType, 0)? & 0b101 != 0 {
            thumbnail.get_or_insert(directory);
        } else {
            visit(directory);
            has_page = true;
        }
    }
    match thumbnail {
        _ if has_page => {}
        None => refuse!("the TIFF has no pages"),
        Some(only) if only.count(Tag::SubIfd) > 0 => refuse!("camera raw files are not supported; develop it to TIFF"),
        // A level cut out of a pyramid keeps its flag.
        Some(only) => visit(only),
    }
    Ok(())
}
