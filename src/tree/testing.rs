//! A writable store in memory, with locks, a WAL position and a hook for interleaving operations.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

use fastrand::Rng;

use super::*;
use crate::geometry::{KeyClass, Rect};
use crate::search::{Filter, Range};

/// Unwinds an operation at the point where it would wait for a lock or meet a full disk.
struct Abandoned;

/// Runs `operation`, and returns `None` if it was abandoned.
pub fn attempt<T>(operation: impl FnOnce() -> T) -> Option<T> {
    match catch_unwind(AssertUnwindSafe(operation)) {
        Ok(result) => Some(result),
        Err(payload) if payload.is::<Abandoned>() => None,
        Err(payload) => resume_unwind(payload),
    }
}

type Hook = RefCell<Option<Box<dyn FnMut()>>>;
type Held = Rc<RefCell<Vec<(Block, Lock)>>>;

#[derive(Default)]
pub struct TestStore {
    /// As replay would make them.
    pub pages: RefCell<Vec<Page>>,
    /// The clean pages that are different in memory.
    hinted: RefCell<HashMap<Block, Page>>,
    dirty: RefCell<HashSet<Block>>,
    /// The bytes of all patches so far.
    pub logged_bytes: Cell<usize>,
    /// Every page locked so far, in order, if this is `Some`.
    pub trace: RefCell<Option<Vec<Block>>>,
    /// The latest transaction that standbys have been told to get past.
    pub conflict: Cell<Option<u64>>,
    held: Held,
    offered: RefCell<Vec<Block>>,
    lsn: Cell<u64>,
    /// Pages unlinked at or after this stamp are not reused.
    pub oldest_snapshot: Cell<Option<u64>>,
    /// How many more pages can be allocated.
    pub room: Cell<Option<usize>>,
    /// Breaks the protocol: everyone is told that no page has ever split.
    pub hides_splits: Cell<bool>,
    pub before_lock: Hook,
    pub after_commit: Hook,
}

impl TestStore {
    pub fn checkpoint(&self) {
        self.dirty.take();
    }

    pub fn evict_clean_pages(&self) {
        self.hinted.take();
    }

    fn write(&self, guard: &mut TestGuard) {
        assert_eq!(guard.lock.1, Lock::Exclusive);
        guard.page.0[..8].copy_from_slice(bytemuck::bytes_of(&[0, self.lsn.get() as u32]));
        self.pages.borrow_mut()[guard.block() as usize] = *guard.page;
        self.dirty.borrow_mut().insert(guard.block());
    }
}

/// What a hook does never runs the same hook again.
fn run(hook: &Hook) {
    if let Some(mut action) = hook.take() {
        action();
        hook.replace(Some(action));
    }
}

pub struct TestGuard {
    page: Box<Page>,
    lock: (Block, Lock),
    held: Held,
}

impl Guard for TestGuard {
    fn block(&self) -> Block {
        self.lock.0
    }

    fn page(&self) -> &Page {
        &self.page
    }
}

impl Drop for TestGuard {
    fn drop(&mut self) {
        let mut held = self.held.borrow_mut();
        let position = held.iter().position(|lock| *lock == self.lock).unwrap();
        held.swap_remove(position);
    }
}

impl Pages for TestStore {
    fn name(&self) -> String {
        "test".into()
    }

    fn block_count(&self) -> Block {
        self.pages.borrow().len() as Block
    }

    fn read(&self, block: Block, reader: &mut dyn FnMut(&Page)) {
        reader(self.lock(block, Lock::Shared).page());
    }
}

impl Store for TestStore {
    type Guard = TestGuard;

    fn lock(&self, block: Block, lock: Lock) -> TestGuard {
        run(&self.before_lock);
        let conflicts = |(other, mode): &(Block, Lock)| {
            *other == block && (lock == Lock::Exclusive || *mode == Lock::Exclusive)
        };
        if self.held.borrow().iter().any(conflicts) {
            resume_unwind(Box::new(Abandoned));
        }
        self.held.borrow_mut().push((block, lock));
        self.trace.borrow_mut().iter_mut().for_each(|trace| trace.push(block));
        let hinted = self.hinted.borrow().get(&block).copied();
        let mut page = Box::new(hinted.unwrap_or_else(|| self.pages.borrow()[block as usize]));
        if self.hides_splits.get() {
            page.header_mut().split_at = 0;
        }
        TestGuard { page, lock: (block, lock), held: self.held.clone() }
    }

    fn allocate(&self) -> TestGuard {
        match self.room.get() {
            Some(0) => resume_unwind(Box::new(Abandoned)),
            room => self.room.set(room.map(|pages| pages - 1)),
        }
        let is_reusable = |block: &Block| {
            self.pages.borrow()[*block as usize].free_since().is_some_and(|it| self.is_past(it))
        };
        let reused = self.offered.borrow_mut().pop().filter(is_reusable);
        self.lock(reused.unwrap_or_else(|| (&mut &*self).append(&Page::blank())), Lock::Exclusive)
    }

    fn wipe(&self, guard: &mut TestGuard, spare: &Page) {
        assert!(spare.0[Page::SPARE_BYTES..].iter().all(|byte| *byte == 0));
        self.lsn.set(self.lsn.get() + 1);
        *guard.page = *spare;
        self.write(guard);
        run(&self.after_commit);
    }

    fn commit(&self, changes: &mut [(&mut TestGuard, &Patch)]) {
        self.lsn.set(self.lsn.get() + 1);
        for (guard, patch) in changes {
            patch.apply(&mut guard.page);
            if self.hinted.borrow_mut().remove(&guard.block()).is_some() {
                let mut replayed = self.pages.borrow()[guard.block() as usize];
                patch.apply(&mut replayed);
                assert!(replayed.0 == guard.page.0, "a hint would reach the disk unlogged");
            }
            self.logged_bytes.set(self.logged_bytes.get() + patch.as_bytes().len());
            self.write(guard);
        }
        run(&self.after_commit);
    }

    fn is_clean(&self, guard: &TestGuard) -> bool {
        !self.dirty.borrow().contains(&guard.block())
    }

    fn hint(&self, guard: &mut TestGuard, patch: &Patch) {
        assert!(self.is_clean(guard) && guard.lock.1 == Lock::Exclusive);
        patch.apply(&mut guard.page);
        self.hinted.borrow_mut().insert(guard.block(), *guard.page);
    }

    fn outwait_standbys(&self, _: Block, transaction: u64) {
        self.conflict.set(self.conflict.get().max(Some(transaction)));
    }

    fn wal_position(&self) -> u64 {
        self.lsn.get()
    }

    fn next_transaction(&self) -> u64 {
        self.lsn.get() + 1
    }

    fn is_past(&self, transaction: u64) -> bool {
        self.oldest_snapshot.get().is_none_or(|oldest| transaction < oldest)
    }

    fn offer(&self, block: Block) {
        if !self.offered.borrow().contains(&block) {
            self.offered.borrow_mut().push(block);
        }
    }
}

impl Sink for &TestStore {
    fn append(&mut self, page: &Page) -> Block {
        self.pages.borrow_mut().push(*page);
        self.block_count() - 1
    }

    fn overwrite(&mut self, block: Block, page: &Page) {
        self.pages.borrow_mut()[block as usize] = *page;
    }
}

/// An index in a [`TestStore`]. Its rows are numbered, and a row's payload is its number.
#[derive(Clone)]
pub struct TestIndex {
    pub store: Rc<TestStore>,
    pub layout: Layout,
}

impl TestIndex {
    /// For points in the plane.
    pub fn spec(max_entries: u16) -> Spec {
        Spec { max_entries, ..Spec::plain(2, false) }
    }

    /// Rows `0..packed` are packed, in very little memory, and the rest inserted.
    pub fn new(spec: Spec, rows: &[Rect], packed: usize) -> Self {
        Self::laid_out(Layout::new(spec).unwrap(), rows, packed)
    }

    pub fn laid_out(layout: Layout, rows: &[Rect], packed: usize) -> Self {
        let index = Self { store: Rc::default(), layout };
        let spools = MemoryPages::new(|| ());
        Packer::write_empty(&index.layout, &mut &*index.store);
        let mut packer = Packer::new(index.layout, 90, &spools, 1 << 15);
        for (number, bounds) in rows[..packed].iter().enumerate() {
            index.with_key(number, bounds, |key| packer.add(key));
        }
        packer.finish(&mut &*index.store);
        rows.iter()
            .enumerate()
            .skip(packed)
            .for_each(|(number, bounds)| index.insert(number, bounds));
        index
    }

    pub fn with_key<T>(&self, number: usize, bounds: &Rect, action: impl FnOnce(&Key) -> T) -> T {
        let class = Rect::of(bounds, self.layout.leaf.dimensions).class();
        let payload = self.payload(number);
        action(&Key {
            class,
            bounds: bounds.clone(),
            row: RowId::numbered(number),
            payload: &payload,
        })
    }

    pub fn payload(&self, number: usize) -> Vec<u8> {
        number.to_le_bytes().into_iter().cycle().take(self.layout.leaf.payload_bytes).collect()
    }

    pub fn tree(&self) -> Tree<'_, TestStore> {
        Tree { store: &self.store, layout: &self.layout }
    }

    pub fn forest(&self) -> Forest {
        Forest::new(vec![(self.store.clone(), self.layout)], CacheSize::SCAN, usize::MAX)
    }

    pub fn try_insert(&self, number: usize, bounds: &Rect) -> Result<()> {
        self.with_key(number, bounds, |key| {
            // The table knows of no dead rows but the marked ones.
            self.tree().insert(key, &mut |_, _| Some(self.store.next_transaction()))
        })
    }

    pub fn insert(&self, number: usize, bounds: &Rect) {
        self.try_insert(number, bounds).unwrap();
    }

    pub fn vacuum(&self, is_dead: impl Fn(usize) -> bool) -> Vacuumed {
        let counts = self.tree().vacuum(&mut |row| is_dead(row.number())).unwrap();
        self.tree().offer_free_pages(&counts);
        counts
    }

    /// The entries that a search of the whole index finds.
    pub fn entries(&self) -> Vec<Entry> {
        let (forest, filter, mut range) = (self.forest(), Filter::default(), Range::default());
        range.start(&forest, &filter);
        Vec::from_iter(std::iter::from_fn(|| range.next(&forest, &filter).unwrap()))
    }

    /// Does what a scan does that finds these rows dead.
    pub fn mark_dead(&self, is_dead: impl Fn(usize) -> bool) {
        let dead = self.entries().into_iter().filter(|entry| is_dead(entry.row().number()));
        self.tree().mark_dead(&mut Vec::from_iter(dead.map(|it| DeadEntry::new(&it)))).unwrap();
    }

    /// The index as recovery would find it now.
    pub fn recovered(&self) -> Self {
        let (pages, lsn) = (self.store.pages.clone(), self.store.lsn.clone());
        Self { store: Rc::new(TestStore { pages, lsn, ..TestStore::default() }), ..*self }
    }

    /// Checks every invariant and every payload, and returns the rows in order.
    pub fn checked_rows(&self) -> Result<Vec<usize>> {
        let mut rows = Vec::new();
        self.tree().check(&self.forest(), &mut |leaf| {
            for slot in leaf.slots() {
                rows.push(leaf.row(slot).number());
                assert_eq!(leaf.payload(slot), self.payload(leaf.row(slot).number()));
            }
            Ok(())
        })?;
        rows.sort_unstable();
        Ok(rows)
    }
}

/// Rows for `spec`, within 80 of the origin: uniform, on a coarse grid, along a line or all the same.
pub fn random_rows(rng: &mut Rng, spec: Spec, count: usize) -> Vec<Rect> {
    let pattern = rng.u8(..7);
    let row = |_| {
        let along = rng.f64() * 160.0 - 80.0;
        let coordinate = |_| match pattern {
            0 | 1 => f64::from(rng.i8(-5..=5)) * 0.7,
            2 => along,
            3 if rng.u8(..20) > 0 => 0.1,
            _ => rng.f64() * 160.0 - 80.0,
        };
        let mut bounds = Rect::point(&(0..spec.dimensions).map(coordinate).collect::<Vec<_>>());
        for axis in (0..bounds.axes).filter(|_| spec.is_boxed) {
            bounds.hi[axis] += f64::from(rng.u8(..4)) * 1.5;
        }
        for _ in 0..spec.labels {
            bounds.push_axis((rng.f64().powi(4) * 12.0).floor());
        }
        bounds
    };
    (0..count).map(row).collect()
}

/// Any layout, small nodes being the likeliest.
pub fn random_spec(rng: &mut Rng) -> Spec {
    Spec {
        key_type: 0,
        dimensions: [2, 2, 2, 1, 3, 8][rng.usize(..6)],
        is_boxed: rng.u8(..3) == 0,
        labels: [0, 0, 0, 1, 2, 8][rng.usize(..6)],
        ranged_labels: rng.u16(..4),
        payload_bytes: [0, 0, 5, MAX_PAYLOAD_BYTES as u16][rng.usize(..4)],
        max_entries: [4, 4, 5, 50, u16::MAX][rng.usize(..5)],
    }
}

/// Makes about one row in twenty NaN or infinite.
pub fn spoil(rng: &mut Rng, rows: &mut [Rect]) {
    for row in rows {
        if rng.u8(..20) == 0 {
            let odd = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY][rng.usize(..3)];
            (row.lo[0], row.hi[0]) = (odd, odd);
            debug_assert_eq!(row.class(), KeyClass::NonFinite);
        }
    }
}
