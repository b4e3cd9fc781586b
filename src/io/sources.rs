//! From a catalogue to places in the data, and from those back to the file's pixels and the sky.

use hld_gpu_io::catalogue::Catalogue;
use hld_gpu_io::{Header, Sky};

use crate::Source;
use crate::api::failure::{Result, failure};

/// What `--sources` gives.
#[derive(Clone)]
pub(crate) enum Listing {
    Detected,
    Listed(Catalogue),
}

impl Listing {
    /// Across and down, in data that start at this `corner` of their file. The `header` is theirs.
    ///
    /// A place on the sky goes first, since the pixels of a catalogue may be those of another image.
    pub fn places(&self, header: Option<&Header>, [_, top, left]: [usize; 3]) -> Result<Option<Vec<[f64; 2]>>> {
        let Self::Listed(Catalogue { pixels, sky }) = self else { return Ok(None) };
        let map = header
            .ok_or_else(|| "the image has no FITS header".to_owned())
            .and_then(|own| Sky::new(own).map_err(|fault| fault.0));
        Ok(Some(match (sky.as_ref().zip(map.as_ref().ok()), pixels) {
            (Some((places, map)), _) => places.iter().map(|&own| map.to_pixel(own).unwrap_or([f64::NAN; 2])).collect(),
            (None, Some(places)) => places.iter().map(|[x, y]| [x - left as f64, y - top as f64]).collect(),
            (None, None) => {
                let cause = map.err().unwrap_or_default();
                return Err(failure!(Data, "{SOURCES} gives places on the sky, but {cause}; list x and y in pixels"));
            }
        }))
    }
}

/// Gives the `sources` of such data their places on the sky and in the file.
pub(crate) fn locate(sources: &mut [Source], header: Option<&Header>, [_, top, left]: [usize; 3]) {
    let map = header.filter(|_| !sources.is_empty()).and_then(|own| Sky::new(own).ok());
    for source in sources.iter_mut().filter(|own| own.x.is_finite()) {
        source.sky = map.as_ref().and_then(|map| map.of_pixel([source.x, source.y]));
        (source.x, source.y) = (source.x + left as f64, source.y + top as f64);
    }
}
