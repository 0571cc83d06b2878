//! A tree packed in memory, for rows that no index covers.

use std::cell::RefCell;
use std::rc::Rc;

use super::{
    Block, Error, Key, Layout, PAGE_BYTES, Packer, Page, Pages, Result, Sink, Spool, Spools,
};

/// Pages in memory.
pub struct MemoryPages {
    pages: RefCell<Vec<Box<Page>>>,
    pause: fn(),
}

impl MemoryPages {
    /// `pause` is the host's cancel check.
    pub fn new(pause: fn()) -> Self {
        Self { pages: RefCell::default(), pause }
    }

    pub fn bytes(&self) -> usize {
        self.pages.borrow().len() * PAGE_BYTES
    }
}

impl Pages for MemoryPages {
    fn name(&self) -> String {
        "in memory".into()
    }

    fn block_count(&self) -> Block {
        self.pages.borrow().len() as Block
    }

    fn read(&self, block: Block, reader: &mut dyn FnMut(&Page)) {
        reader(&self.pages.borrow()[block as usize]);
    }

    fn pause(&self) {
        (self.pause)();
    }
}

impl Sink for &MemoryPages {
    fn append(&mut self, page: &Page) -> Block {
        self.pages.borrow_mut().push(Box::new(*page));
        self.block_count() - 1
    }

    fn overwrite(&mut self, block: Block, page: &Page) {
        *self.pages.borrow_mut()[block as usize] = *page;
    }
}

#[derive(Default)]
struct MemorySpool {
    words: Vec<f64>,
    position: usize,
}

impl Spool for MemorySpool {
    fn write(&mut self, words: &[f64]) {
        self.words.extend_from_slice(words);
    }

    fn rewind(&mut self) {
        self.position = 0;
    }

    fn read(&mut self, words: &mut [f64]) -> usize {
        let length = words.len().min(self.words.len() - self.position);
        words[..length].copy_from_slice(&self.words[self.position..][..length]);
        self.position += length;
        length
    }
}

impl Spools for MemoryPages {
    fn create(&self) -> Box<dyn Spool> {
        Box::<MemorySpool>::default()
    }

    fn pause(&self) {
        (self.pause)();
    }
}

/// Packs rows into [`MemoryPages`].
pub struct MemoryTree<'a> {
    pages: &'a Rc<MemoryPages>,
    packer: Packer<'a>,
    bytes_per_row: usize,
    rows: usize,
}

impl<'a> MemoryTree<'a> {
    /// `pages` must be new.
    pub fn new(pages: &'a Rc<MemoryPages>, layout: Layout) -> Self {
        Packer::write_empty(&layout, &mut &**pages);
        Self {
            pages,
            packer: Packer::new(layout, 100, &**pages, usize::MAX),
            bytes_per_row: 8 * layout.leaf.record_words + PAGE_BYTES.div_ceil(layout.leaf.capacity),
            rows: 0,
        }
    }

    /// Fails if packing would then need more than `memory_limit` bytes, `held_elsewhere` included.
    pub fn add(&mut self, key: &Key, held_elsewhere: usize, memory_limit: usize) -> Result<()> {
        self.rows += 1;
        if self.rows * self.bytes_per_row + held_elsewhere > memory_limit {
            return Err(Error::MemoryLimit(memory_limit).into());
        }
        self.packer.add(key);
        Ok(())
    }

    pub fn finish(self) {
        self.packer.finish(&mut &**self.pages);
    }
}
