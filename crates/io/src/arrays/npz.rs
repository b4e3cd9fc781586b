//! One array of NumPy's `.npz`.

use std::io::Read;

use super::choose;
use crate::fault::{CUT_SHORT, Fault, Parsed, require};
use crate::npy_header::Header;
use crate::source::Source;

/// Of the array, unpacked.
const MOST_BYTES: u64 = 1 << 31;
const HEADER_BYTES: u64 = 1 << 16;

/// The member, as a `.npy` file.
pub(crate) fn unpack(source: &mut Source, wanted: Option<&str>) -> Parsed<Source> {
    let mut archive = zip::ZipArchive::new(&mut source.reader)
        .map_err(|_| Fault(format!("{CUT_SHORT}: it starts as a ZIP archive (.npz, .xlsx or .ods)")))?;
    let (mut arrays, mut places) = (Vec::new(), Vec::new());
    for index in 0..archive.len() {
        let member = archive.by_index(index)?;
        if let Some(name) = member.name_raw().strip_suffix(b".npy") {
            let (name, mut head) = (String::from_utf8_lossy(name).into_owned(), Vec::new());
            member.take(HEADER_BYTES).read_to_end(&mut head)?;
            arrays.push((name, Header::read(&mut Source::from_bytes(head)).map_or(Vec::new(), |header| header.shape)));
            places.push(index);
        }
    }
    require!(!arrays.is_empty(), "the file is a ZIP archive (.xlsx or .ods) with no .npy; save the sheet as CSV");
    let member = archive.by_index(places[choose(&arrays, wanted)?])?;
    let (size, mut bytes) = (member.size(), Vec::new());
    require!(size <= MOST_BYTES, "unpacked, the array is over the limit of 2 GiB");
    require!(bytes.try_reserve_exact(size as usize).is_ok(), "there is not enough memory to read it");
    member.take(size + 1).read_to_end(&mut bytes)?;
    Ok(Source::from_bytes(bytes))
}
