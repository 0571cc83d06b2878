//! `rtree_check`.

use std::hash::Hasher;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Relation, Snapshot};
use rustc_hash::FxHasher;

use super::with_index;
use crate::geometry::{Extent, KeyClass};
use crate::postgres::error::{OrRaise, corrupted, raise};
use crate::postgres::index::{self, Index, is_valid_row};
use crate::postgres::table::scan_for_index;
use crate::postgres::{compat, settings};
use crate::tree::{Block, CacheSize, Fault, Link, Node, Pages, RowId, Slot};

sql_function! {
    fn nearest_rtree_check(call) {
        let checks_heap = call.required(1).value() as u8 != 0;
        with_index(call.required(0), |index, table| {
            // SAFETY: the table is open, and the snapshot is registered while it is used. It is taken
            // first, so every row that it sees is in the index before any page is read.
            unsafe {
                let snapshot = pg_sys::RegisterSnapshot(pg_sys::GetTransactionSnapshot());
                let mut entries = 0;
                check_tree(index, |_, _| entries += 1);
                if checks_heap {
                    let owner = (*(*table).rd_rel).relowner;
                    compat::as_table_owner(owner, || check_heap(index, table, snapshot, entries));
                }
                pg_sys::UnregisterSnapshot(snapshot);
            }
        });
        Datum::null()
    }
}

/// Checks the structure, and shows `visit` each entry that a scan would return.
fn check_tree(index: &Index, mut visit: impl FnMut(Node, Slot)) {
    let forest = index::forest(vec![index.member()], CacheSize::NONE);
    let mut visit_leaf = |leaf: Node| {
        for slot in leaf.slots() {
            if !is_valid_row(leaf.row(slot)) {
                return Err(Fault::BadRow.at(&index.buffers, leaf.link.block));
            } else if !forest.is_known_dead(leaf, slot) {
                visit(leaf, slot);
            }
        }
        Ok(())
    };
    index.tree().check(&forest, &mut visit_leaf).or_raise();
}

/// An entry's row, what it says about the row, and its leaf.
type Found = (RowId, u32, Block);

fn fingerprint(index: &Index, class: KeyClass, bounds: &impl Extent, payload: &[u8]) -> u32 {
    let mut hasher = FxHasher::default();
    hasher.write_u8(class as u8);
    for axis in 0..index.layout.leaf.axes {
        // Equal numbers must agree even if a NaN's sign or bits did not survive a rewrite of the row.
        let bits = |end: f64| if end.is_nan() { u64::MAX } else { end.to_bits() };
        hasher.write_u64(bits(bounds.lo(axis)));
        hasher.write_u64(bits(bounds.hi(axis)));
    }
    hasher.write(payload);
    hasher.finish() as u32
}

/// Checks that each visible row has exactly one entry, and the right one. If the entries do not fit in
/// `maintenance_work_mem`, this goes over the table once for each share of its blocks.
unsafe fn check_heap(index: &Index, table: Relation, snapshot: Snapshot, entries: usize) {
    let name = index.buffers.name();
    // SAFETY: the index is open. At a lower isolation level the snapshot is later than the build.
    if unsafe {
        pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32
            && index::is_newer_than_snapshot(index.relation())
    } {
        let message =
            format!("index \"{name}\" was built after this transaction's snapshot was taken");
        raise(
            Code::ERRCODE_T_R_SERIALIZATION_FAILURE,
            message,
            "Run the check in a new transaction.",
        );
    }
    // A vector may have twice the room that it uses, and a longer sort would keep a cancel waiting.
    let affordable = (settings::maintenance_memory_bytes() / 2 / size_of::<Found>()).min(1 << 23);
    let shares = entries.div_ceil(affordable).max(1) as Block;
    let mut outdated = Outdated::default();
    for share in 0..shares {
        let is_in_share = |row: RowId| row.block() % shares == share;
        let mut found: Vec<Found> = Vec::new();
        check_tree(index, |leaf, slot| {
            if is_in_share(leaf.row(slot)) {
                let fingerprint =
                    fingerprint(index, leaf.link.class, &leaf.spot(slot), leaf.payload(slot));
                found.push((leaf.row(slot), fingerprint, leaf.link.block));
            }
        });
        found.sort_unstable_by_key(|(row, ..)| *row);

        let mut check_row = |key: &crate::tree::Key| {
            let from = &found[found.partition_point(|(row, ..)| *row < key.row)..];
            let expected = fingerprint(index, key.class, &key.bounds, key.payload);
            let (block, fault) =
                match from.iter().take_while(|(row, ..)| *row == key.row).take(2).last() {
                    None => (Link::root(0, key.class).block, "is not indexed"),
                    Some(entry) if !std::ptr::eq(entry, &from[0]) => (entry.2, "is indexed twice"),
                    Some((_, fingerprint, block)) if *fingerprint != expected => {
                        return outdated.add(key.row, *block);
                    }
                    Some(_) => return,
                };
            outdated.report(&name);
            corrupted(&name, block, format_args!("table row {} {fault}", ctid(key.row)));
        };
        // SAFETY: the table is the index's. Calling the build concurrent makes it use the scan's snapshot.
        unsafe {
            let info = &mut *pg_sys::BuildIndexInfo(index.relation());
            info.ii_Concurrent = true;
            info.ii_ExclusionOps = std::ptr::null_mut();
            let scan =
                pg_sys::table_beginscan_strat(table, snapshot, 0, std::ptr::null_mut(), true, true);
            scan_for_index(table, index, info, scan, false, |key| {
                if is_in_share(key.row) {
                    check_row(key);
                }
            });
        }
    }
    outdated.report(&name);
}

fn ctid(row: RowId) -> String {
    format!("({},{})", row.block(), row.offset())
}

/// The rows whose entries are not what this library would write. An upgrade can leave many.
#[derive(Default)]
struct Outdated {
    first: Vec<(RowId, Block)>,
    count: usize,
}

impl Outdated {
    const MOST_NAMED: usize = 100;

    fn add(&mut self, row: RowId, leaf: Block) {
        self.first.extend((self.count < Self::MOST_NAMED).then_some((row, leaf)));
        self.count += 1;
    }

    fn report(&self, index: &str) {
        let Some(((row, leaf), others)) = self.first.split_first() else { return };
        let mut fault = format!("table row {} is indexed with another value", ctid(*row));
        if !others.is_empty() {
            let others = Vec::from_iter(others.iter().map(|(row, _)| ctid(*row))).join(", ");
            fault += &format!("; also {others}");
        }
        if self.count > Self::MOST_NAMED {
            fault += &format!(" and {} more", self.count - Self::MOST_NAMED);
        }
        corrupted(index, *leaf, fault);
    }
}
