//! How searches read: through private copies of nodes, from one index or from one per partition.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use bytemuck::Zeroable;

use super::{Error, Layout, Link, Node, Page, Pages, Result, RowId, Shape, Slot};
use crate::geometry::{Extent, KeyClass, Spot};

/// A node as it was when read. It stays right for any snapshot taken before then.
#[repr(C, align(64))]
pub struct NodeCopy {
    page: Page,
    shape: Shape,
    link: Link,
    /// Counts the copies in existence.
    _census: Rc<()>,
}

impl NodeCopy {
    #[inline]
    pub fn node(&self) -> Node<'_> {
        Node { page: &self.page, shape: &self.shape, link: &self.link }
    }
}

/// One entry of a copied node: a row in a leaf, else a child.
#[derive(Clone)]
pub struct Entry {
    pub copy: Rc<NodeCopy>,
    pub slot: Slot,
}

impl Entry {
    #[inline]
    pub fn node(&self) -> Node<'_> {
        self.copy.node()
    }

    #[inline]
    pub fn spot(&self) -> Spot<'_> {
        self.node().spot(self.slot)
    }

    #[inline]
    pub fn row(&self) -> RowId {
        self.node().row(self.slot)
    }

    #[inline]
    pub fn class(&self) -> KeyClass {
        self.copy.link.class
    }
}

impl Extent for Entry {
    #[inline]
    fn lo(&self, axis: usize) -> f64 {
        self.spot().lo(axis)
    }

    #[inline]
    fn hi(&self, axis: usize) -> f64 {
        self.spot().hi(axis)
    }
}

/// How many copies to keep for reuse. Each is rounded down to a power of two.
#[derive(Clone, Copy)]
pub struct CacheSize {
    pub inner_nodes: usize,
    pub leaves: usize,
}

impl CacheSize {
    /// For probes in no order. Few leaves, so that their copies stay in the processor's cache.
    pub const SCAN: Self = Self { inner_nodes: 512, leaves: 8 };
    /// For searches that keep coming back to a neighbourhood.
    pub const JOIN: Self = Self { inner_nodes: 512, leaves: 512 };
    pub const NONE: Self = Self { inner_nodes: 1, leaves: 1 };
}

type Cache = RefCell<Vec<Option<Rc<NodeCopy>>>>;

/// The trees that hold one table's rows, as one snapshot sees them.
pub struct Forest {
    trees: Vec<(Rc<dyn Pages>, Layout)>,
    inner_nodes: Cache,
    leaves: Cache,
    census: Rc<()>,
    memory_limit: usize,
    pages_read: Cell<u64>,
    /// Whether rows marked dead can be passed over. On a standby they cannot.
    pub trusts_dead_marks: bool,
}

impl Forest {
    /// The most trees that a [`RowId`] can tell apart.
    pub const MAX_TREES: usize = 1 << 16;

    pub fn new(trees: Vec<(Rc<dyn Pages>, Layout)>, cache: CacheSize, memory_limit: usize) -> Self {
        assert!(trees.len() <= Self::MAX_TREES, "too many partitions to search at once");
        let affordable = memory_limit / 16 / size_of::<NodeCopy>();
        let slots =
            |wanted: usize| RefCell::new(vec![None; 1 << wanted.min(affordable).max(1).ilog2()]);
        Self {
            trees,
            inner_nodes: slots(cache.inner_nodes),
            leaves: slots(cache.leaves),
            census: Rc::new(()),
            memory_limit,
            pages_read: Cell::new(0),
            trusts_dead_marks: true,
        }
    }

    #[inline]
    pub fn roots(&self, class: KeyClass) -> impl Iterator<Item = Link> + use<> {
        (0..self.trees.len()).map(move |tree| Link::root(tree as u16, class))
    }

    /// One node. The caller must also open its [`Node::sibling`], if it has one.
    #[inline]
    pub fn open(&self, link: Link) -> Result<Rc<NodeCopy>> {
        let (pages, layout) = &self.trees[usize::from(link.tree)];
        self.pages_read.set(self.pages_read.get() + 1);
        pages.pause();
        let cache = if link.level == Some(0) { &self.leaves } else { &self.inner_nodes };
        let mut cache = cache.borrow_mut();
        let position = (link.block as usize + 37 * usize::from(link.tree)) & (cache.len() - 1);
        let cached = &mut cache[position];
        if let Some(copy) = cached.as_ref().filter(|copy| copy.link.is_same_visit(&link)) {
            return Ok(copy.clone());
        }

        link.vet(&**pages)?;
        let mut copy = match cached.take().filter(|copy| Rc::strong_count(copy) == 1) {
            Some(unused) => unused,
            None => self.new_copy(link, layout),
        };
        let target = Rc::get_mut(&mut copy).expect("nobody else has this copy");
        pages.read(link.block, &mut |page| target.page.0.copy_from_slice(&page.0));
        let shape =
            link.accept(&target.page, layout).map_err(|fault| fault.at(&**pages, link.block))?;
        (target.shape, target.link) = (*shape, link);
        Ok(cached.insert(copy).clone())
    }

    #[inline(never)]
    fn new_copy(&self, link: Link, layout: &Layout) -> Rc<NodeCopy> {
        Rc::new(NodeCopy {
            page: Page::zeroed(),
            shape: layout.leaf,
            link,
            _census: self.census.clone(),
        })
    }

    /// Shows `visit` every node that now holds what `link` pointed to: nearly always just one.
    #[inline]
    pub fn open_all(
        &self,
        link: Link,
        mut visit: impl FnMut(Rc<NodeCopy>) -> Result<()>,
    ) -> Result<()> {
        let mut next = Some(link);
        while let Some(link) = next {
            let copy = self.open(link)?;
            next = copy.node().sibling();
            visit(copy)?;
        }
        Ok(())
    }

    /// Shows `visit` every node under `link`, parents first, each with the entry that led to it.
    pub fn walk(
        &self,
        link: Link,
        parent: Option<&Entry>,
        visit: &mut dyn FnMut(Node, Option<&Entry>) -> Result<()>,
    ) -> Result<()> {
        self.open_all(link, |copy| {
            let node = copy.node();
            visit(node, parent)?;
            for slot in node.slots().take_while(|_| !node.is_leaf()) {
                self.walk(node.child(slot), Some(&Entry { copy: copy.clone(), slot }), visit)?;
            }
            Ok(())
        })
    }

    /// Whether a search should pass over a leaf's entry.
    #[inline]
    pub fn is_known_dead(&self, leaf: Node, slot: Slot) -> bool {
        self.trusts_dead_marks && leaf.is_marked_dead(slot)
    }

    /// Drops the cached copies, so that later searches see the index as it is from now on.
    pub fn forget(&self) {
        self.inner_nodes.borrow_mut().fill(None);
        self.leaves.borrow_mut().fill(None);
    }

    /// The host's cancel check, for loops that open no pages.
    #[inline]
    pub fn pause(&self) {
        if let Some((pages, _)) = self.trees.first() {
            pages.pause();
        }
    }

    /// The nodes opened so far, whether read or found in the cache.
    pub fn pages_read(&self) -> u64 {
        self.pages_read.get()
    }

    pub fn memory_limit(&self) -> usize {
        self.memory_limit
    }

    /// What the copies in existence occupy.
    #[inline]
    pub fn bytes(&self) -> usize {
        (Rc::strong_count(&self.census) - 1) * size_of::<NodeCopy>()
    }

    /// Fails if the copies and a search's own `bytes` are together over the limit.
    #[inline]
    pub fn afford(&self, bytes: usize) -> Result<()> {
        if self.bytes() + bytes > self.memory_limit {
            return Err(Error::MemoryLimit(self.memory_limit).into());
        }
        Ok(())
    }
}
