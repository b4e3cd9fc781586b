//! Joins the shares of a run into its maps, one region at a time.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::Path;

use super::chains::ChainAllocation;
use super::maps::MapList;
use super::state::WorkTotals;
use super::verdict::Judged;
use crate::api::failure::{Failure, Result, ensure, failure};
use crate::api::message::{Message, message};
use crate::stats::histogram;
use crate::stats::sums::RegionStatistics;
use crate::stats::tally::{Estimate, Tally};
use crate::store::identity;
use crate::store::share::{Preamble, Share};
use crate::{Array, Summary, Task};

/// Processors round differently, so their fits of lambda may differ by about its Monte Carlo error.
const LAMBDA_TOLERANCE: f64 = 0.05;
/// The most missing shares that an error names.
const MOST_NAMED: usize = 64;

pub(crate) fn merge(paths: &[impl AsRef<Path>]) -> Result<Judged> {
    let mut shares = paths.iter().map(|path| Share::open(path.as_ref())).collect::<Result<Vec<_>>>()?;
    shares.sort_by_key(|share| shard_of(share).0);
    check(&shares)?;
    let (first, others) = shares.split_at_mut(1);
    let first = &mut first[0];

    let mut summary = first.header.summary.clone();
    let mut totals = WorkTotals::from(first.header.totals);
    let Preamble { whole, expectation, finish, mut kept } = first.preamble()?;
    for other in others.iter_mut() {
        let (theirs, their_totals) = (&other.header.summary, WorkTotals::from(other.header.totals));
        let direct = |summary: &Summary| summary.direct_fraction * summary.updates as f64;
        summary.direct_fraction =
            (direct(&summary) + direct(theirs)) / (summary.updates + theirs.updates).max(1) as f64;
        summary.updates += theirs.updates;
        summary.updates_per_second += theirs.updates_per_second;
        summary.steps = summary.steps.max(theirs.steps);
        summary.seconds = summary.seconds.max(theirs.seconds);
        totals.overflowed += their_totals.overflowed;
        totals.guarded += their_totals.guarded;
        totals.guardable += their_totals.guardable;
        let theirs = other.preamble()?;
        let is_alike = (theirs.finish.is_by_blocks, theirs.finish.is_mosaic) == (finish.is_by_blocks, finish.is_mosaic)
            && theirs.finish.magnitudes == finish.magnitudes;
        let plans = theirs.finish.plan.as_ref().zip(finish.plan.as_ref());
        ensure!(
            plans.is_none_or(|(a, b)| a == b),
            Data,
            "{} has another {BACKGROUND} or {COMPARE} than {}",
            other.name(),
            first.name()
        );
        if !is_alike || !(finish.is_by_blocks || other.header.regions == first.header.regions) {
            return Err(different_models(other, first));
        }
        kept.join(theirs.kept);
    }

    let list = MapList::new(&summary.settings.quantiles);
    let estimate = Estimate::Cautious { freedom: ChainAllocation::new(summary.chains, summary.shifts, None).freedom() };
    let whole = whole.ok_or_else(|| failure!(Data, "{} lacks the mode", first.name()))?;
    let mut maps = Vec::new();
    if finish.is_by_blocks {
        maps = join_blocks(first, others, list.len())?;
    } else {
        for _ in 0..first.header.regions.max(1) {
            let tally = join_region(first, others)?;
            let quantiles = histogram::quantiles(&tally.histograms, &list.probabilities);
            totals.overflowed +=
                list.fill(&mut maps, &summary.shape, (&tally, &quantiles), &first.header.units.into(), estimate);
        }
    }
    Ok(super::conclude(
        list.into_posterior(maps, (whole, expectation.as_ref(), &finish), kept, summary),
        &totals,
        (expectation, finish),
        first.warnings()?,
    ))
}

/// The share's number, and the number of shares.
fn shard_of(share: &Share) -> (usize, usize) {
    share.header.identity.shard.map_or((0, 1), |shard| (shard.index, shard.count))
}

/// `shares` are in the order of their numbers.
fn check(shares: &[Share]) -> Result<()> {
    let first = shares.first().ok_or_else(|| failure!(Setting, "there are no shares to merge"))?;
    let count = shard_of(first).1;
    for pair in shares.windows(2) {
        check_same_run(first, &pair[1])?;
        let index = shard_of(&pair[1]).0;
        ensure!(
            index != shard_of(&pair[0]).0,
            Data,
            "duplicate share {index}/{count}: {} and {}",
            pair[0].name(),
            pair[1].name()
        );
    }
    let missing = (0..count).filter(|index| shares.binary_search_by_key(index, |share| shard_of(share).0).is_err());
    let named: Vec<String> = missing.take(MOST_NAMED).map(|index| format!("{index}/{count}")).collect();
    let unnamed = count.saturating_sub(shares.len() + named.len());
    let more = if unnamed > 0 { format!(" and {unnamed} more") } else { String::new() };
    ensure!(named.is_empty(), Data, "missing shares: {}{more}", named.join(", "));
    Ok(())
}

fn check_same_run(first: &Share, other: &Share) -> Result<()> {
    let (name, first_name) = (other.name(), first.name());
    let (ours, theirs) = (&first.header, &other.header);
    // Plain or not, the chains sample one posterior. So a share of an earlier release merges with one made today.
    let mut excused = vec!["plain".to_owned()];
    // So it does if the noise was free to be more than white, and is not. A given `lambda` leaves the columns unscaled.
    excused.extend((ours.summary.noise.is_empty() && theirs.summary.noise.is_empty()).then(|| "noise".to_owned()));
    let is_unscaled = ours.summary.task != Task::Regress || ours.summary.settings.lambda.is_some();
    excused.extend(is_unscaled.then(|| "unscaled".to_owned()));
    if let Some(difference) =
        identity::difference(&ours.identity.fingerprint, &ours.identity.settings, &theirs.identity, &excused)
    {
        return Err(failure!(Data, "{name} is of another problem than {first_name}: {difference}"));
    }
    let (count, its_count) = (shard_of(first).1, shard_of(other).1);
    ensure!(its_count == count, Data, "{name} is one of {its_count} shares, but {first_name} is one of {count}");
    let agree = |(a, b): (&f64, &f64)| (a / b - 1.0).abs() < LAMBDA_TOLERANCE;
    let is_same_model = theirs.summary.lambda.iter().zip(&ours.summary.lambda).all(agree)
        && theirs.summary.noise.len() == ours.summary.noise.len()
        && (&theirs.summary.shape, &theirs.summary.bases) == (&ours.summary.shape, &ours.summary.bases)
        && (theirs.identity.choices, theirs.summary.blocks) == (ours.identity.choices, ours.summary.blocks);
    if is_same_model { Ok(()) } else { Err(different_models(other, first)) }
}

fn different_models(one: &Share, other: &Share) -> Failure {
    let has_blocks = one.header.summary.blocks.or(other.header.summary.blocks).is_some();
    let of_blocks = if has_blocks { message!(", one {BACKEND} and one {MEMORY}") } else { Message::default() };
    let (name, other) = (one.name(), other.name());
    failure!(Data, "{name} and {other} chose different models; run all shares with one version of hld-gpu{of_blocks}")
}

/// So many maps, from the cores that each share holds.
fn join_blocks(first: &mut Share, others: &mut [Share], count: usize) -> Result<Vec<Array>> {
    let mut maps: Vec<Array> = (0..count).map(|_| Array::zeros(&first.header.summary.shape)).collect();
    let mut values = 0;
    for share in std::iter::once(&mut *first).chain(others) {
        for _ in 0..share.header.regions {
            values += share.next_block(&mut maps)?;
        }
    }
    if values == maps[0].values().len() { Ok(maps) } else { Err(first.inconsistent()) }
}

fn join_region(first: &mut Share, others: &mut [Share]) -> Result<Tally> {
    let RegionStatistics { mut tally, unpooled, .. } = first.next_region()?;
    let mut patches: BTreeMap<_, _> = unpooled.into_iter().map(|patch| (patch.key, patch)).collect();
    for share in others {
        let other = share.next_region()?;
        if other.tally.region != tally.region || other.tally.histograms.len() != tally.histograms.len() {
            return Err(share.inconsistent());
        }
        tally.join(&other.tally);
        for patch in other.unpooled {
            match patches.entry(patch.key) {
                Entry::Vacant(entry) => drop(entry.insert(patch)),
                Entry::Occupied(mut entry) => entry.get_mut().join(&patch),
            }
        }
    }
    if !patches.values().all(|patch| patch.is_complete()) || tally.histograms.len() != tally.pooled.len() {
        return Err(first.inconsistent());
    }
    patches.values().for_each(|patch| patch.pool_into(&mut tally));
    Ok(tally)
}
