//! A table's visible rows, packed into one tree in memory.
//!
//! An index makes every search pay again for what lies in its way: rows that are dead or fail a
//! condition, the overlap of partitions or of a filter column's values, and copies of one shape. Once
//! searches have lost as much time to those as repacking takes, the caller repacks, and pays no more.

use std::hash::Hasher;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHasher};

use super::{Filter, Range, Table};
use crate::geometry::{Extent, KeyClass, Rect};
use crate::tree::{Entry, Key, Layout, MemoryPages, MemoryTree, Result, RowId, Spec};

/// How much of the index is held at a time, so that its rows can be fetched in the table's order.
const CHUNK_BYTES: usize = 4 << 20;

/// What a search has done since it last said.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// Descents from the roots, each of which has to cost something.
    pub searches: u64,
    pub answers: u64,
    /// Work that neither opens a page nor asks about a row, in kernel calls.
    pub steps: u64,
}

/// Takes a search's progress, and says whether it is to go on. If not, its tables will be repacked.
pub type Patience<'a> = &'a dyn Fn(Progress) -> bool;

/// The key of a visible row. Two rows with the same bytes are equally far from everything.
pub type KeyBytes<'a> = &'a dyn Fn(RowId) -> Vec<u8>;

/// Its entries are numbered. Each stands for one row of the table, or for all that share a key.
pub struct Repacked {
    pub pages: Rc<MemoryPages>,
    pub layout: Layout,
    rows: Vec<RowId>,
    /// Where each entry's rows start, and where the last one's end.
    starts: Vec<usize>,
}

/// The visible rows, and for each its low and high end on every axis.
struct Gathered {
    axes: usize,
    rows: Vec<RowId>,
    ends: Vec<f64>,
}

impl Repacked {
    /// `None` if it needs more than `room` bytes. With `key_bytes`, copies of a key share an entry.
    pub fn of(
        table: Table,
        spec: Spec,
        key_bytes: Option<KeyBytes>,
        room: usize,
        pause: fn(),
    ) -> Result<Option<Self>> {
        let layout = Layout::new(spec).expect("keys alone fit in a page");
        let gathered = Gathered::of(table, layout.leaf.axes, room)?;
        Ok(gathered.and_then(|gathered| Self::pack(&gathered, layout, key_bytes, room, pause)))
    }

    fn pack(
        all: &Gathered,
        layout: Layout,
        key_bytes: Option<KeyBytes>,
        room: usize,
        pause: fn(),
    ) -> Option<Self> {
        let pages = Rc::new(MemoryPages::new(pause));
        let mut tree = MemoryTree::new(&pages, layout);
        let (mut rows, mut starts) = (Vec::with_capacity(all.rows.len()), vec![0]);
        let mut add = |places: &[usize]| {
            pause();
            let (bounds, row) = (all.bounds(places[0]), RowId::numbered(starts.len() - 1));
            rows.extend(places.iter().map(|place| all.rows[*place]));
            starts.push(rows.len());
            let key = Key { class: KeyClass::Finite, bounds, row, payload: &[] };
            tree.add(&key, all.bytes(), room).ok()
        };
        match key_bytes {
            None => (0..all.rows.len()).try_for_each(|place| add(&[place]))?,
            Some(key_bytes) => all.for_each_key(key_bytes, room, add)?,
        }
        tree.finish();
        Some(Self { pages, layout, rows, starts })
    }

    /// The table's rows that an entry stands for. Without a repacking, that is the entry's own.
    #[inline]
    pub fn rows_behind<'a>(repacked: Option<&'a Self>, entry: &'a RowId) -> &'a [RowId] {
        repacked.map_or(std::slice::from_ref(entry), |Self { rows, starts, .. }| {
            &rows[starts[entry.number()]..starts[entry.number() + 1]]
        })
    }

    pub fn rows(&self) -> &[RowId] {
        &self.rows
    }

    pub fn bytes(&self) -> usize {
        self.pages.bytes() + size_of_val(&self.rows[..]) + size_of_val(&self.starts[..])
    }
}

impl Gathered {
    fn of(table: Table, axes: usize, room: usize) -> Result<Option<Self>> {
        let (forest, everything) = (table.forest, Filter::finite());
        let (mut all, mut range) = (Self { axes, rows: vec![], ends: vec![] }, Range::default());
        range.start(forest, &everything);
        while all.bytes() <= room {
            let (mut chunk, most) = (Vec::new(), forest.bytes() + CHUNK_BYTES.min(room / 8));
            while (chunk.is_empty() || forest.bytes() + size_of_val(&chunk[..]) <= most)
                && let Some(entry) = range.next(forest, &everything)?
            {
                chunk.push((entry.row(), entry));
            }
            if chunk.is_empty() {
                return Ok(Some(all));
            }
            chunk.sort_unstable_by_key(|(row, _)| *row);
            let entries = chunk.iter().map(|(_, entry)| entry);
            entries.filter(|entry| (table.is_visible)(entry)).for_each(|entry| all.push(entry));
        }
        Ok(None)
    }

    fn push(&mut self, entry: &Entry) {
        let spot = entry.spot();
        self.rows.push(entry.row());
        self.ends.extend((0..self.axes).flat_map(|axis| [spot.lo(axis), spot.hi(axis)]));
    }

    /// With the four words that packing adds for a row.
    fn bytes(&self) -> usize {
        8 * (self.ends.capacity() + self.rows.capacity() + 4 * self.rows.len())
    }

    fn ends(&self, place: usize) -> &[f64] {
        &self.ends[2 * self.axes * place..][..2 * self.axes]
    }

    fn bounds(&self, place: usize) -> Rect {
        let mut bounds = Rect::empty(self.axes);
        for (axis, ends) in self.ends(place).chunks(2).enumerate() {
            (bounds.lo[axis], bounds.hi[axis]) = (ends[0], ends[1]);
        }
        bounds
    }

    /// Shows `visit` the places of each key's rows. Only rows that share their bounds are looked at.
    fn for_each_key(
        &self,
        key_bytes: KeyBytes,
        room: usize,
        mut visit: impl FnMut(&[usize]) -> Option<()>,
    ) -> Option<()> {
        let digest = |place: usize| {
            let mut hasher = FxHasher::default();
            hasher.write(bytemuck::cast_slice(self.ends(place)));
            (hasher.finish(), place)
        };
        let mut order = Vec::from_iter((0..self.rows.len()).map(digest));
        order.sort_unstable();
        for alike in order.chunk_by(|a, b| a.0 == b.0) {
            if let [(_, only)] = alike {
                visit(&[*only])?;
                continue;
            }
            let (mut by_key, mut held) = (FxHashMap::<_, Vec<usize>>::default(), self.bytes());
            for (_, place) in alike {
                let copies = by_key.entry(key_bytes(self.rows[*place])).or_insert_with_key(|key| {
                    held += key.len();
                    Vec::new()
                });
                copies.push(*place);
                (held <= room).then_some(())?;
            }
            by_key.values().try_for_each(|places| visit(places))?;
        }
        Some(())
    }
}
