//! `rtree_stats`, `rtree_nodes` and `rtree_kernels`.

use pgrx::IntoDatum;
use pgrx::pg_sys::Datum;

use super::with_index;
use crate::geometry::{KeyClass, kernels};
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::float8;
use crate::postgres::index;
use crate::tree::{self, CacheSize, Link};

sql_function! {
    fn nearest_rtree_stats(call) {
        let (format, stats) = with_index(call.required(0), |index, _| {
            let forest = index::forest(vec![index.member()], CacheSize::NONE);
            (index.layout.format, tree::stats(&index.buffers, &forest).or_raise())
        });
        let row = [
            Datum::from(format as u32),
            i32::from(stats.height).into(),
            i64::from(stats.pages).into(),
            i64::from(stats.free_pages).into(),
            stats.entries.into(),
            float8(stats.fill),
            float8(stats.overlap),
        ];
        call.return_rows(|emit| emit(&row.map(Some)))
    }
}

sql_function! {
    fn nearest_rtree_nodes(call) {
        with_index(call.required(0), |index, _| call.return_rows(|emit| emit_nodes(index, emit)))
    }
}

fn emit_nodes(index: &index::Index, emit: &mut dyn FnMut(&[Option<Datum>])) {
    let forest = index::forest(vec![index.member()], CacheSize::NONE);
    for class in KeyClass::ALL {
        let mut visit = |node: tree::Node, parent: Option<&tree::Entry>| {
            let is_finite = class == KeyClass::Finite;
            let bounds = node.bounds();
            let (south, north) =
                if index.dimensions() > 1 { (bounds.lo[1], bounds.hi[1]) } else { (0.0, 0.0) };
            let as_box = [bounds.hi[0], north, bounds.lo[0], south];
            if is_finite || parent.is_some() || !node.is_empty() {
                emit(&[
                    Some(i64::from(node.link.block).into()),
                    Some(i32::from(node.level()).into()),
                    Some(node.len().into()),
                    (is_finite && !node.is_empty()).then(|| as_box.as_ptr().into()),
                ]);
            }
            Ok(())
        };
        forest.walk(Link::root(0, class), None, &mut visit).or_raise();
    }
}

sql_function! {
    fn nearest_rtree_kernels(_) {
        kernels::instruction_set().into_datum().expect("text is not NULL")
    }
}
