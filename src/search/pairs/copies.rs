//! The pairs of repacked tables, whose entries each stand for all the copies of a key.
//!
//! A pair of entries holds at least one pair of rows, so the K closest of the first hold those of
//! the second.

use super::{Pair, PairEffort, PairMethod, PairQuery};
use crate::geometry::Distance;
use crate::search::{Filter, Limit, Quota, Range, Repacked};
use crate::tree::{Result, RowId};

pub fn search(
    query: &PairQuery,
    method: PairMethod,
    emit: &mut dyn FnMut(Pair),
) -> Result<PairEffort> {
    let [of_source, of_target] = query.repacked;
    let is_same_row = |a: RowId, b: RowId| query.is_same_row.is_some_and(|is_same| is_same(a, b));
    let is_one_row = |a: RowId, b: RowId| {
        let rows = (Repacked::rows_behind(of_source, &a), Repacked::rows_behind(of_target, &b));
        matches!(rows, ([a], [b]) if is_same_row(*a, *b))
    };
    let mut quota = Quota::new(Limit { k: query.k as usize, ties: query.ties });
    let mut expand = |Pair { item, neighbor, distance }| {
        let is_within = query.target.is_none() && item == neighbor;
        let neighbors = Repacked::rows_behind(of_target, &neighbor);
        for (place, &item) in Repacked::rows_behind(of_source, &item).iter().enumerate() {
            let neighbors = &neighbors[if is_within { place + 1 } else { 0 }..];
            for &neighbor in neighbors.iter().filter(|other| !is_same_row(item, **other)) {
                if !quota.take(Distance::new(distance)) {
                    return;
                }
                (query.pause)();
                emit(Pair { item, neighbor, distance });
            }
        }
    };

    let mut within = within_entries(query)?.into_iter().peekable();
    let of_entries = PairQuery {
        repacked: [None; 2],
        is_same_row: query.is_same_row.map(|_| &is_one_row as _),
        ..*query
    };
    let effort = of_entries.run(method, &mut |pair| {
        while let Some(closer) = within.next_if(|next| next.distance <= pair.distance) {
            expand(closer);
        }
        expand(pair);
    })?;
    within.for_each(expand);
    Ok(effort)
}

/// With one table, an entry of several rows is paired with itself too. Closest first.
fn within_entries(query: &PairQuery) -> Result<Vec<Pair>> {
    let (forest, everything) = (query.source.forest, Filter::finite());
    let (mut pairs, mut range) = (Vec::new(), Range::default());
    if query.target.is_none() {
        range.start(forest, &everything);
    }
    while let Some(entry) = range.next(forest, &everything)? {
        let row = entry.row();
        if Repacked::rows_behind(query.repacked[0], &row).len() > 1
            && query.region.is_none_or(|region| region.holds[0](&entry))
            && let Some(distance) = query.distances.distance(&entry, &entry)
            && distance <= query.max_distance
        {
            pairs.push(Pair { item: row, neighbor: row, distance });
        }
    }
    pairs.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    Ok(pairs)
}
