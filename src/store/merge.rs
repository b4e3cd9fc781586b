//! Joins the shares of a run into its maps, one region at a time.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::Path;
use std::sync::Arc;

use super::archive::Reader;
use super::share::{Header, KIND};
use crate::error::ensure;
use crate::run::crew::Crew;
use crate::run::maps::Maps;
use crate::run::progress::Kept;
use crate::stats::tally::Tally;
use crate::{Error, Posterior, Result};

/// Processors round differently, so their fits of lambda may differ by about its Monte Carlo error.
const LAMBDA_TOLERANCE: f64 = 0.05;

/// Joins the files that [`Engine::sample_shard`](crate::Engine::sample_shard) wrote into the result of a single run.
///
/// They may come in any order. A share that is missing, repeated, damaged or of another problem is an error.
pub fn merge(shares: &[impl AsRef<Path>]) -> Result<Posterior> {
    let open = |path: &Path| Reader::open(path, KIND).and_then(|mut reader| Ok((reader.json::<Header>()?, reader)));
    let mut shares = shares.iter().map(|path| open(path.as_ref())).collect::<Result<Vec<_>>>()?;
    shares.sort_by_key(|(header, _)| header.identity.shard.map(|shard| shard.index));
    check(&shares)?;
    let (headers, mut readers): (Vec<Header>, Vec<Reader>) = shares.into_iter().unzip();
    let (mut summary, mut counts) = (headers[0].summary.clone(), headers[0].counts);
    for header in &headers[1..] {
        summary.updates += header.summary.updates;
        summary.updates_per_second += header.summary.updates_per_second;
        summary.steps = summary.steps.max(header.summary.steps);
        summary.seconds = summary.seconds.max(header.summary.seconds);
        counts.guarded = (counts.guarded.0 + header.counts.guarded.0, counts.guarded.1 + header.counts.guarded.1);
    }

    let (first, others) = readers.split_at_mut(1);
    let first = &mut first[0];
    let (whole, mut kept) = (first.array()?.zip(first.array()?), first.kept()?);
    for reader in others.iter_mut() {
        // The places of the mode and the data, which are empty here.
        reader.array()?;
        reader.array()?;
        join_kept(&mut kept, reader.kept()?);
    }
    let mut maps = Maps::new(&summary.shape, &summary.settings.quantiles);
    let freedom = Crew::new(summary.chains, summary.shifts, None).freedom();
    for _ in 0..headers[0].regions {
        counts.overflowed += maps.fill(&join_region(first, others)?, &headers[0].units, freedom);
    }
    let (mode, observed) = whole.ok_or_else(|| Error::Data(format!("{} lacks the mode", first.path.display())))?;
    Ok(maps.into_posterior(mode, Arc::new(observed), kept, summary, &counts))
}

/// `shares` are in the order of their numbers.
fn check(shares: &[(Header, Reader)]) -> Result<()> {
    let (first, first_reader) = shares.first().ok_or_else(|| Error::Setting("there are no shares to merge".into()))?;
    let shard = |header: &Header| header.identity.shard.map_or((0, 1), |shard| (shard.index, shard.count));
    let count = shard(first).1;
    for pair in shares.windows(2) {
        let [(before, before_reader), (header, reader)] = pair else { continue };
        let (name, first_name) = (reader.path.display(), first_reader.path.display());
        if let Some(difference) = first.identity.difference(&header.identity) {
            return Err(Error::Data(format!("{name} is of another problem than {first_name}: {difference}")));
        }
        let (index, its_count) = shard(header);
        ensure!(its_count == count, Data, "{name} is one of {its_count} shares, but {first_name} is one of {count}");
        ensure!(
            index != shard(before).0,
            Data,
            "duplicate share {index}/{count}: {} and {name}",
            before_reader.path.display()
        );
        let agree = |(a, b): (&f64, &f64)| (a / b - 1.0).abs() < LAMBDA_TOLERANCE;
        ensure!(
            header.summary.lambda.iter().zip(&first.summary.lambda).all(agree)
                && (header.identity.choices, header.regions) == (first.identity.choices, first.regions),
            Data,
            "{name} and {first_name} chose different models; run all shares with one version of hld-gpu"
        );
    }
    let missing = (0..count).filter(|index| shares.binary_search_by_key(index, |(header, _)| shard(header).0).is_err());
    let named: Vec<String> = missing.take(64).map(|index| format!("{index}/{count}")).collect();
    let unnamed = count.saturating_sub(shares.len() + named.len());
    let more = if unnamed > 0 { format!(" and {unnamed} more") } else { String::new() };
    ensure!(named.is_empty(), Data, "missing shares: {}{more}", named.join(", "));
    Ok(())
}

/// Each share holds its own chains, and nothing or zeros for the others.
fn join_kept(kept: &mut Kept, other: Kept) {
    if let (Some(draws), Some(other)) = (&mut kept.draws, other.draws) {
        draws.values_mut().iter_mut().zip(other.values()).for_each(|(sum, value)| *sum += value);
    }
    for (trace, other) in
        kept.traces.iter_mut().zip(other.traces).filter(|(ours, theirs)| ours.position == theirs.position)
    {
        trace.chains.extend(other.chains);
    }
}

fn join_region(first: &mut Reader, others: &mut [Reader]) -> Result<Tally> {
    let (mut tally, unpooled) = first.tally()?;
    let mut patches: BTreeMap<_, _> = unpooled.into_iter().map(|patch| (patch.key, patch)).collect();
    for reader in others {
        let (other, unpooled) = reader.tally()?;
        reader.expect(other.region == tally.region && other.histograms.len() == tally.histograms.len())?;
        tally.join(&other);
        for patch in unpooled {
            match patches.entry(patch.key) {
                Entry::Vacant(entry) => drop(entry.insert(patch)),
                Entry::Occupied(mut entry) => entry.get_mut().join(&patch),
            }
        }
    }
    first.expect(patches.values().all(|patch| patch.is_complete()) && tally.histograms.len() == tally.pooled.len())?;
    patches.values().for_each(|patch| tally.pool(patch));
    Ok(tally)
}
