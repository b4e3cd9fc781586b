//! Writes the share of one shard, and reads one of any version.

use std::path::Path;
use std::sync::Arc;

use super::archive::{self, Reader};
use super::records::migrate;
use super::records::v2::ShareHeader;
use super::records::v4::Finish;
use crate::Array;
use crate::api::failure::{Failure, Result};
use crate::api::message::Message;
use crate::model::expectation::Expectation;
use crate::model::space::Space;
use crate::stats::kept::Kept;
use crate::stats::sums::RegionStatistics;

const KIND: &str = "share";

/// What only the first share carries.
pub(crate) struct Whole {
    pub mode: Array,
    pub observed: Arc<Array>,
    /// Under the adaptive prior.
    pub prior: Option<Array>,
}

/// What comes before the regions.
pub(crate) struct Preamble {
    pub whole: Option<Whole>,
    /// With the whole, from format 4 on.
    pub expectation: Option<Expectation>,
    pub finish: Finish,
    pub kept: Kept,
}

pub(crate) fn write(
    path: &Path,
    header: &ShareHeader,
    finish: Finish,
    whole: Option<(&Whole, Option<&Expectation>)>,
    kept: &Kept,
    regions: &[RegionStatistics],
) -> Result<()> {
    let (whole, expectation) = whole.unzip();
    archive::write(path, KIND, |writer| {
        writer.json(header)?;
        writer.array(whole.map(|whole| &whole.mode))?;
        writer.array(whole.map(|whole| &*whole.observed))?;
        writer.array(whole.and_then(|whole| whole.prior.as_ref()))?;
        writer.json(&finish)?;
        writer.expectation(expectation.flatten())?;
        writer.kept(kept)?;
        regions.iter().try_for_each(|region| writer.statistics(Some(region)))
    })
}

/// A share that is whole, with only its header read. [`Share::preamble`] comes next, and then each region in turn.
pub(crate) struct Share {
    pub header: ShareHeader,
    reader: Reader,
}

impl Share {
    pub fn open(path: &Path) -> Result<Self> {
        let mut reader = Reader::open(path, KIND)?;
        let header = match reader.version {
            1 => migrate::share_3(migrate::share_2(migrate::share_1(reader.json()?))),
            2 => migrate::share_3(migrate::share_2(reader.json()?)),
            3 => migrate::share_3(reader.json()?),
            _ => reader.json()?,
        };
        reader.expect(!header.summary.shape.is_empty())?;
        Ok(Self { header, reader })
    }

    pub fn name(&self) -> std::path::Display<'_> {
        self.reader.path.display()
    }

    pub fn inconsistent(&self) -> Failure {
        self.reader.inconsistent()
    }

    pub fn warnings(&self) -> Result<Vec<Message>> {
        let ShareHeader { summary, named_settings, .. } = &self.header;
        let restore =
            |(index, text): (usize, &String)| Message::from_places(text.clone(), named_settings.get(index)?.clone());
        summary.warnings.iter().enumerate().map(restore).collect::<Option<_>>().ok_or_else(|| self.inconsistent())
    }

    pub fn preamble(&mut self) -> Result<Preamble> {
        let mode = self.reader.array()?;
        let observed = self.reader.array()?.map(Arc::new);
        let prior = if self.reader.version == 1 { None } else { self.reader.array()? };
        let (finish, expectation) = match self.reader.version {
            ..4 => (Finish::default(), None),
            _ => (self.reader.json()?, self.reader.expectation(observed.as_deref())?),
        };
        let whole = mode.zip(observed).map(|(mode, observed)| Whole { mode, observed, prior });
        Ok(Preamble { whole, expectation, finish, kept: self.reader.kept()? })
    }

    pub fn next_region(&mut self) -> Result<RegionStatistics> {
        self.reader.finished_region(Space::of_image(&self.header.summary.shape))
    }
}
