//! Bulk loading: tile the rows into leaves, then each level's nodes into the level above.

use super::page::{Header, root_block};
use super::{Block, Collector, Key, Layout, Page, Record, RowId, Spools, meta, patch};
use crate::geometry::KeyClass;

/// Where a build puts its pages.
pub trait Sink {
    fn append(&mut self, page: &Page) -> Block;
    fn overwrite(&mut self, block: Block, page: &Page);
}

pub struct Packer<'a> {
    layout: Layout,
    fill_percent: usize,
    spools: &'a dyn Spools,
    /// What each level above the leaves may use.
    upper_bytes: usize,
    /// By class.
    rows: [Collector<'a>; 4],
    leaves: [Collector<'a>; 4],
}

impl<'a> Packer<'a> {
    /// Writes an index without rows, which is also how every build starts.
    pub fn write_empty(layout: &Layout, sink: &mut dyn Sink) {
        sink.append(&meta::page(layout));
        let mut root = Page::blank();
        for class in KeyClass::ALL {
            *root.header_mut() = Header::node(class, 0);
            sink.append(&root);
        }
    }

    pub fn new(
        layout: Layout,
        fill_percent: usize,
        spools: &'a dyn Spools,
        memory_bytes: usize,
    ) -> Self {
        let upper_bytes = memory_bytes / 32;
        let rows = KeyClass::ALL.map(|class| {
            let share = if class == KeyClass::Finite { 25 } else { 1 };
            Collector::new(layout.leaf, class, spools, memory_bytes / 32 * share)
        });
        let leaves =
            KeyClass::ALL.map(|class| Collector::new(layout.inner, class, spools, upper_bytes));
        Self { layout, fill_percent, spools, upper_bytes, rows, leaves }
    }

    #[inline]
    pub fn add(&mut self, key: &Key) {
        let words = self.rows[key.class as usize].push();
        Record::write(&self.layout.leaf, &key.bounds, key.row, key.payload, words);
    }

    /// Adds a row, or a leaf that is already written, as the record's shape says.
    #[inline]
    pub fn add_record(&mut self, class: KeyClass, record: Record) {
        let collectors = if record.shape.is_leaf { &mut self.rows } else { &mut self.leaves };
        collectors[class as usize].push().copy_from_slice(record.words);
    }

    /// Writes the trees into an index begun with [`Packer::write_empty`].
    pub fn finish(mut self, sink: &mut dyn Sink) {
        // The finite rows go last, when the others no longer hold memory.
        for class in KeyClass::ALL.into_iter().rev() {
            let mut level = 0;
            let mut entries = self.take_rows(class);
            let mut above = self.collector_for_nodes(class);
            std::mem::swap(&mut above, &mut self.leaves[class as usize]);
            while entries.len() > self.layout.at_level(level).capacity || !above.is_empty() {
                self.write_level(class, level, entries, sink, &mut |node| {
                    above.push().copy_from_slice(node.words);
                });
                entries = std::mem::replace(&mut above, self.collector_for_nodes(class));
                level += 1;
            }
            let mut root = Page::blank();
            *root.header_mut() = Header::node(class, level);
            let shape = self.layout.at_level(level);
            entries.drain(shape.capacity, &mut |records| {
                patch::fill(&mut root, shape, class, records);
            });
            sink.overwrite(root_block(class), &root);
        }
    }

    /// Writes the leaves only, and reports each for another packer's [`Packer::add_record`].
    pub fn finish_leaves(mut self, sink: &mut dyn Sink, report: &mut dyn FnMut(KeyClass, Record)) {
        for class in KeyClass::ALL.into_iter().rev() {
            let rows = self.take_rows(class);
            self.write_level(class, 0, rows, sink, &mut |leaf| report(class, leaf));
        }
    }

    fn take_rows(&mut self, class: KeyClass) -> Collector<'a> {
        let none = Collector::new(self.layout.leaf, class, self.spools, 0);
        std::mem::replace(&mut self.rows[class as usize], none)
    }

    fn collector_for_nodes(&self, class: KeyClass) -> Collector<'a> {
        Collector::new(self.layout.inner, class, self.spools, self.upper_bytes)
    }

    fn write_level(
        &self,
        class: KeyClass,
        level: u8,
        entries: Collector,
        sink: &mut dyn Sink,
        report: &mut dyn FnMut(Record),
    ) {
        let shape = self.layout.at_level(level);
        let mut page = Page::blank();
        let mut words = vec![0.0; self.layout.inner.record_words];
        entries.drain((shape.capacity * self.fill_percent).div_ceil(100).max(2), &mut |records| {
            page.0.fill(0);
            *page.header_mut() = Header::node(class, level);
            let bounds = patch::fill(&mut page, shape, class, records);
            let pointer = RowId::new(sink.append(&page), 0);
            report(Record::write(&self.layout.inner, &bounds, pointer, &[], &mut words));
        });
    }
}
