//! TIFF files with any tags, also those that no encoder offers.

use std::collections::BTreeMap;

pub const BITS: u16 = 258;
pub const COMPRESSION: u16 = 259;
pub const PHOTOMETRIC: u16 = 262;
pub const SAMPLES: u16 = 277;
pub const X_RESOLUTION: u16 = 282;
pub const PREDICTOR: u16 = 317;
pub const EXTRA_SAMPLES: u16 = 338;
pub const FORMAT: u16 = 339;

#[derive(Clone)]
pub struct Page {
    tags: BTreeMap<u16, Vec<u64>>,
    texts: BTreeMap<u16, Vec<u8>>,
    chunks: Vec<Vec<u8>>,
}

impl Page {
    /// An 8-bit grey page, until tags say otherwise.
    pub fn new(height: u64, width: u64, chunks: &[&[u8]]) -> Self {
        let tags = [(256, width), (257, height), (BITS, 8), (PHOTOMETRIC, 1)].map(|(tag, value)| (tag, vec![value]));
        Self { tags: tags.into(), texts: BTreeMap::new(), chunks: chunks.iter().map(|chunk| chunk.to_vec()).collect() }
    }

    pub fn list(mut self, tag: u16, values: &[u64]) -> Self {
        self.tags.insert(tag, values.to_vec());
        self
    }

    pub fn with(self, tags: &[(u16, u64)]) -> Self {
        tags.iter().fold(self, |page, &(tag, value)| page.list(tag, &[value]))
    }

    pub fn text(mut self, tag: u16, text: impl AsRef<[u8]>) -> Self {
        self.texts.insert(tag, text.as_ref().to_vec());
        self
    }

    pub fn file(self) -> Vec<u8> {
        file(&[self], false, false)
    }
}

pub fn file(pages: &[Page], big_endian: bool, big_tiff: bool) -> Vec<u8> {
    let bytes = |value: u64, size: usize| match big_endian {
        true => value.to_be_bytes()[8 - size..].to_vec(),
        false => value.to_le_bytes()[..size].to_vec(),
    };
    let wide = if big_tiff { 8 } else { 4 };
    let mut file = if big_endian { b"MM".to_vec() } else { b"II".to_vec() };
    file.extend(if big_tiff { [bytes(43, 2), bytes(8, 2), bytes(0, 2)].concat() } else { bytes(42, 2) });
    let mut link = file.len();
    file.extend(bytes(0, wide));
    for page in pages {
        let mut tags = page.tags.clone();
        for chunk in &page.chunks {
            let (offsets, lengths) = if tags.contains_key(&322) { (324, 325) } else { (273, 279) };
            tags.entry(offsets).or_default().push(file.len() as u64);
            tags.entry(lengths).or_default().push(chunk.len() as u64);
            file.extend(chunk);
        }
        let longs = tags
            .iter()
            .map(|(tag, values)| (tag, 4, values.len(), values.iter().flat_map(|&value| bytes(value, 4)).collect()));
        let texts = page.texts.iter().map(|(tag, text)| match *tag {
            // The bytes of one fraction.
            X_RESOLUTION => (tag, 5, 1, text.clone()),
            _ => (tag, 7, text.len(), text.clone()),
        });
        let mut directory = bytes((tags.len() + page.texts.len()) as u64, if big_tiff { 8 } else { 2 });
        for (&tag, kind, count, mut content) in longs.chain(texts) {
            if content.len() > wide {
                let offset = bytes(file.len() as u64, wide);
                file.extend(std::mem::replace(&mut content, offset));
            }
            content.resize(wide, 0);
            directory.extend([bytes(tag.into(), 2), bytes(kind, 2), bytes(count as u64, wide), content].concat());
        }
        let start = bytes(file.len() as u64, wide);
        file[link..link + wide].copy_from_slice(&start);
        file.extend(directory);
        link = file.len();
        file.extend(bytes(0, wide));
    }
    file
}

/// Packs a string of ones and zeros from the high bit, ignoring spaces.
pub fn bits(text: &str) -> Vec<u8> {
    let bits: Vec<u8> = text.bytes().filter(|&byte| byte != b' ').map(|byte| byte - b'0').collect();
    bits.chunks(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit) << (8 - bits.len())).collect()
}
