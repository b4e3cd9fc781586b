//! Saves the progress of a run, and restores it.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::archive::{self, Reader};
use super::identity::{Choices, Identity};
use crate::backend::Paused;
use crate::error::ensure;
use crate::model::Model;
use crate::run::maps::Maps;
use crate::run::progress::{Ledger, Progress};
use crate::{Error, Result};

const KIND: &str = "checkpoint";

#[derive(Serialize, Deserialize)]
struct Header {
    identity: Identity,
    ledger: Ledger,
    /// The step and the guard's count of each paused chain.
    paused: Vec<(u32, u32)>,
    has_maps: bool,
    shelved: usize,
}

impl Progress {
    pub fn save(&self, path: &Path, identity: &Identity) -> Result<()> {
        let header = Header {
            identity: identity.clone(),
            ledger: self.ledger.clone(),
            paused: self.paused.iter().map(|chain| (chain.step, chain.guarded)).collect(),
            has_maps: self.maps.is_some(),
            shelved: self.shelf.len(),
        };
        archive::write(path, KIND, |writer| {
            writer.json(&header)?;
            writer.kept(&self.kept)?;
            writer.tally(&self.tally, &self.unpooled)?;
            self.paused
                .iter()
                .try_for_each(|chain| writer.slice(&chain.state).and_then(|()| writer.slice(&chain.sums)))?;
            self.maps.iter().flat_map(|maps| &maps.arrays).try_for_each(|map| writer.array(Some(map)))?;
            self.shelf.iter().try_for_each(|(tally, unpooled)| writer.tally(tally, unpooled))
        })
    }
}

/// A checkpoint that is whole and of the right run, with only its header read.
pub(crate) struct Checkpoint {
    header: Header,
    reader: Reader,
}

impl Checkpoint {
    pub fn open(path: &Path, identity: &Identity) -> Result<Self> {
        let (mut reader, name) = (Reader::open(path, KIND)?, path.display());
        let header: Header = reader.json()?;
        let (backend, operators) = header.identity.backend;
        let operators = operators.map_or(String::new(), |operators| format!(" --operators {operators}"));
        ensure!(
            header.identity.backend == identity.backend,
            Data,
            "the checkpoint {name} can only be resumed with --backend {backend}{operators}"
        );
        if let Some(difference) = identity.difference(&header.identity) {
            return Err(Error::Data(format!("the checkpoint {name} is of another problem: {difference}")));
        }
        ensure!(header.identity.shard == identity.shard, Data, "the checkpoint {name} is of another --shard");
        Ok(Self { header, reader })
    }

    pub fn choices(&self) -> &Choices {
        &self.header.identity.choices
    }

    pub fn ledger(&self) -> &Ledger {
        &self.header.ledger
    }

    pub fn into_progress(self, model: &Model) -> Result<Progress> {
        let Self { header, mut reader } = self;
        reader.expect(header.identity.choices == Choices::of(model))?;
        let (kept, (tally, unpooled)) = (reader.kept()?, reader.tally()?);
        let chain = |&(step, guarded): &(u32, u32)| {
            Ok(Paused { step, guarded, state: reader.vector()?, sums: reader.vector()? })
        };
        let paused = header.paused.iter().map(chain).collect::<Result<_>>()?;
        let mut maps = header.has_maps.then(|| Maps::new(&model.shape, &header.identity.settings.quantiles));
        for map in maps.iter_mut().flat_map(|maps| &mut maps.arrays) {
            let stored = reader.array()?.filter(|stored| stored.shape() == map.shape());
            reader.expect(stored.map(|stored| *map = stored).is_some())?;
        }
        let shelf = (0..header.shelved).map(|_| reader.tally()).collect::<Result<_>>()?;
        Ok(Progress { ledger: header.ledger, tally, unpooled, paused, kept, maps, shelf })
    }
}
