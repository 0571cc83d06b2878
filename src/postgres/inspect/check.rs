//! `rtree_check`.

use std::hash::Hasher;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Relation, Snapshot};
use rustc_hash::FxHasher;

use super::claims::{Claim, Claims};
use super::with_index;
use crate::geometry::{Extent, KeyClass};
use crate::postgres::compat;
use crate::postgres::error::{OrRaise, corrupted, raise};
use crate::postgres::index::{self, Index, is_valid_row};
use crate::postgres::table::scan_for_index;
use crate::tree::{Block, CacheSize, Fault, Key, Link, Node, Pages, RowId, Slot};

sql_function! {
    fn nearest_rtree_check(call) {
        let checks_heap = call.required(1).value() as u8 != 0;
        with_index(call.required(0), |index, table| {
            // SAFETY: the table is open, and the snapshot is registered while it is used. It is taken
            // first, so every row that it sees is in the index before any page is read.
            unsafe {
                let snapshot = pg_sys::RegisterSnapshot(pg_sys::GetTransactionSnapshot());
                if checks_heap {
                    let owner = (*(*table).rd_rel).relowner;
                    compat::as_table_owner(owner, || check_heap(index, table, snapshot));
                } else {
                    check_tree(index, |_, _| {});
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

/// Checks the structure, and that each visible row has exactly one entry, and the right one. The index
/// and the table are each read once, however little memory there is.
unsafe fn check_heap(index: &Index, table: Relation, snapshot: Snapshot) {
    let (name, mut claims) = (index.buffers.name(), Claims::new());
    check_tree(index, |leaf, slot| {
        let (class, block) = (leaf.link.class, leaf.link.block);
        let fingerprint = fingerprint(index, class, &leaf.spot(slot), leaf.payload(slot));
        claims.add(Claim { row: leaf.row(slot), is_from_table: false, fingerprint, block });
    });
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
    let add_row = |key: &Key| {
        let fingerprint = fingerprint(index, key.class, &key.bounds, key.payload);
        let block = Link::root(0, key.class).block;
        claims.add(Claim { row: key.row, is_from_table: true, fingerprint, block });
    };
    // SAFETY: the table is the index's. Calling the build concurrent makes it use the scan's snapshot.
    unsafe {
        let info = &mut *pg_sys::BuildIndexInfo(index.relation());
        info.ii_Concurrent = true;
        info.ii_ExclusionOps = std::ptr::null_mut();
        let scan =
            pg_sys::table_beginscan_strat(table, snapshot, 0, std::ptr::null_mut(), true, true);
        scan_for_index(table, index, info, scan, false, add_row);
    }

    let (mut outdated, mut entries) = (Outdated::default(), Vec::<Claim>::new());
    claims.in_order(|claim| {
        entries.retain(|entry| entry.row == claim.row);
        if !claim.is_from_table {
            return entries.extend((entries.len() < 2).then_some(claim));
        }
        let (block, fault) = match entries[..] {
            [] => (claim.block, "is not indexed"),
            [only] if only.fingerprint == claim.fingerprint => return,
            [only] => return outdated.add(claim.row, only.block),
            [_, second, ..] => (second.block, "is indexed twice"),
        };
        outdated.report(&name);
        corrupted(&name, block, format_args!("table row {} {fault}", ctid(claim.row)));
    });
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
