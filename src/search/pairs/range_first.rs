//! RJ: a range query on each table, then a distance join of the results, packed into trees in memory.

use std::rc::Rc;

use super::tree_join::TreeJoin;
use super::{Pair, PairEffort, PairMethod, PairQuery};
use crate::geometry::{KeyClass, Rect};
use crate::search::{Filter, JoinDistance, Range, Shapes, Table, Window};
use crate::tree::{
    CacheSize, Entry, Error, Forest, Key, Layout, MemoryPages, MemoryTree, Result, RowId, Spec,
};

/// The rows of one table that are inside the region. Their tree numbers them.
struct Selection {
    rows: Vec<Entry>,
    pages: Rc<MemoryPages>,
    layout: Layout,
}

impl Selection {
    fn bytes(&self) -> usize {
        self.rows.capacity() * size_of::<Entry>() + self.pages.bytes()
    }

    fn original(&self, row: RowId) -> &Entry {
        &self.rows[row.number()]
    }
}

pub fn search(join: &TreeJoin, emit: &mut dyn FnMut(Pair)) -> Result<PairEffort> {
    let query = join.query;
    let source = select(join, 0, 0)?;
    let target = query.target.map(|_| select(join, 1, source.bytes())).transpose()?;
    let held = source.bytes() + target.as_ref().map_or(0, Selection::bytes) + join.copied_bytes();
    let limit = query.source.forest.memory_limit();
    let forest = |selection: &Selection| {
        let tree = (selection.pages.clone() as _, selection.layout);
        Forest::new(vec![tree], CacheSize::JOIN, limit.saturating_sub(held))
    };
    let (source_forest, target_forest) = (forest(&source), target.as_ref().map(forest));
    let target = target.as_ref().unwrap_or(&source);

    let between = |a: &Entry, b: &Entry| {
        query.distances.distance(source.original(a.row()), target.original(b.row()))
    };
    let shapes = query.distances.shapes.map(|shapes| Shapes { between: &between, ..shapes });
    let originals = |a: RowId, b: RowId| (source.original(a).row(), target.original(b).row());
    let is_same_row = query.is_same_row.map(|is_same| {
        move |a, b| {
            let (a, b) = originals(a, b);
            is_same(a, b)
        }
    });
    let table = |forest| Table { forest, is_visible: &|_| true };
    let unconstrained = PairQuery {
        source: table(&source_forest),
        target: target_forest.as_ref().map(table),
        is_same_row: is_same_row.as_ref().map(|is_same| is_same as _),
        distances: JoinDistance { shapes, ..query.distances },
        region: None,
        ..*query
    };
    let result = unconstrained.run(PairMethod::Heap, &mut |pair| {
        let (item, neighbor) = originals(pair.item, pair.neighbor);
        emit(Pair { item, neighbor, ..pair });
    });
    // What the join was left with is not the limit that the user set.
    result.map_err(|error| match *error {
        Error::MemoryLimit(_) => Error::MemoryLimit(limit).into(),
        _ => error,
    })
}

fn select(join: &TreeJoin, side: usize, held: usize) -> Result<Selection> {
    let (query, visible) = (join.query, join.visible[side]);
    let (forest, dimensions) = (visible.forest(), query.distances.dimensions);
    let mut filter = Filter::finite();
    filter.places.extend(query.region.iter().flat_map(|region| Window::touching(region.window)));
    let (mut range, mut rows) = (Range::default(), Vec::new());
    range.start(forest, &filter);
    while let Some(row) = range.next(forest, &filter)? {
        if visible.ask(&row) {
            rows.push(row);
            join.afford(held + rows.capacity() * size_of::<Entry>())?;
        }
    }
    // The join then orders two rows at one place as the other methods do.
    if query.target.is_none() {
        rows.sort_unstable_by_key(Entry::row);
    }

    let held = held + rows.capacity() * size_of::<Entry>() + join.copied_bytes();
    let spec = Spec::plain(dimensions, query.distances.shapes.is_some());
    let layout = Layout::new(spec).expect("the table's own keys have these dimensions");
    let pages = Rc::new(MemoryPages::new(query.pause));
    let mut tree = MemoryTree::new(&pages, layout);
    for (number, row) in rows.iter().enumerate() {
        forest.pause();
        let (bounds, row) = (Rect::of(&row.spot(), dimensions), RowId::numbered(number));
        let key = Key { class: KeyClass::Finite, bounds, row, payload: &[] };
        tree.add(&key, held, forest.memory_limit())?;
    }
    tree.finish();
    Ok(Selection { rows, pages, layout })
}
