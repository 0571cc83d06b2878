//! How searches read: through private copies of nodes, from one index or from one per partition.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::pool::{Allowance, keep_spares, take_spare};
use super::{Entry, Error, Layout, Link, Node, NodeCopy, Pages, Result, Slot};
use crate::geometry::{KeyClass, Mask, Rect, lanes_of};

/// What a copy of part of a leaf left out.
pub enum Rest {
    /// The whole leaf. Its entries are in the groups that they were in.
    InPlace(Rc<NodeCopy>),
    /// The leaves that now hold its rows, with those already copied hidden.
    Moved(Vec<Rc<NodeCopy>>),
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

/// Setting up more places, and going through them at the end, would show in the time of one search.
const FIRST_INNER_NODES: usize = 8;
/// Until it has opened this many, a forest may be for a single search, which sees no node twice.
const PAGES_OF_ONE_SEARCH: u64 = 8;

/// The trees that hold one table's rows, as one snapshot sees them.
pub struct Forest {
    trees: Vec<(Rc<dyn Pages>, Layout)>,
    inner_nodes: Cache,
    /// What `inner_nodes` grows to.
    most_inner_nodes: usize,
    leaves: Cache,
    /// Held while [`Forest::keep_all_leaves`] is in force.
    allowance: Option<Allowance>,
    /// Memory for the next [`Forest::rest_of`].
    spare: Cell<Option<Rc<NodeCopy>>>,
    census: Rc<()>,
    memory_limit: usize,
    reserved: Cell<usize>,
    pages_read: Cell<u64>,
    /// The count of VACUUM passes as last seen, for an index-only scan to keep up to date.
    pub vacuum_passes: Cell<u64>,
    /// Whether rows marked dead can be passed over. On a standby they cannot.
    pub trusts_dead_marks: bool,
}

impl Drop for Forest {
    fn drop(&mut self) {
        keep_spares(
            [&self.leaves, &self.inner_nodes].into_iter().flat_map(RefCell::take).flatten(),
        );
    }
}

impl Forest {
    /// The most trees that a [`super::RowId`] can tell apart.
    pub const MAX_TREES: usize = 1 << 16;

    pub fn new(trees: Vec<(Rc<dyn Pages>, Layout)>, cache: CacheSize, memory_limit: usize) -> Self {
        assert!(trees.len() <= Self::MAX_TREES, "too many partitions to search at once");
        let affordable = affordable_copies(memory_limit);
        let [most_inner_nodes, leaves] =
            [cache.inner_nodes, cache.leaves].map(|it| 1 << it.min(affordable).max(1).ilog2());
        Self {
            trees,
            inner_nodes: RefCell::new(vec![None; FIRST_INNER_NODES.min(most_inner_nodes)]),
            most_inner_nodes,
            leaves: RefCell::new(vec![None; leaves]),
            allowance: None,
            spare: Cell::new(None),
            census: Rc::new(()),
            memory_limit,
            reserved: Cell::new(0),
            pages_read: Cell::new(0),
            vacuum_passes: Cell::new(0),
            trusts_dead_marks: true,
        }
    }

    #[inline]
    pub fn roots(&self, class: KeyClass) -> impl Iterator<Item = Link> + use<> {
        (0..self.trees.len()).map(move |tree| Link::root(tree as u16, class))
    }

    /// What covers the origin and all finite keys, in their first two dimensions.
    pub fn bounds(&self) -> Result<Rect> {
        let mut bounds = Rect::point(&[0.0; 2]);
        for root in self.roots(KeyClass::Finite) {
            let copy = self.open(root)?;
            lanes_of(copy.node().occupied())
                .for_each(|at| bounds.include(&copy.node().groups().spot(at)));
        }
        Ok(bounds)
    }

    /// One node. The caller must also open its [`Node::sibling`], if it has one.
    #[inline]
    pub fn open(&self, link: Link) -> Result<Rc<NodeCopy>> {
        self.open_groups(link, |_| Mask::MAX)
    }

    /// Like [`Forest::open`], but first shows `pick` the node, perhaps in place and locked. Of a node
    /// that is not worth keeping, only the groups that it picks are copied.
    #[inline]
    pub fn open_groups(
        &self,
        link: Link,
        mut pick: impl FnMut(Node) -> Mask,
    ) -> Result<Rc<NodeCopy>> {
        self.pages_read.set(self.pages_read.get() + 1);
        self.pause();
        let is_leaf = link.level == Some(0);
        let mut cache = if is_leaf { &self.leaves } else { &self.inner_nodes }.borrow_mut();
        let is_kept = match is_leaf {
            true => cache.len() > CacheSize::SCAN.leaves,
            // A root may be a leaf, whose rest is not to be had once it has split.
            false => link.level.is_none() || self.pages_read.get() > PAGES_OF_ONE_SEARCH,
        };
        if !is_leaf && cache.len() < self.most_inner_nodes {
            grow_if_taken(&mut cache, &link, self.most_inner_nodes);
        }
        let position = position(&link, cache.len());
        let cached = &mut cache[position];
        let is_usable =
            |copy: &&Rc<NodeCopy>| copy.node().link.is_same_visit(&link) && copy.is_whole();
        if let Some(copy) = cached.as_ref().filter(is_usable) {
            pick(copy.node());
            return Ok(copy.clone());
        }
        let unused = cached.take().filter(|copy| Rc::strong_count(copy) == 1);
        let copy =
            self.read(link, unused, &mut |node| pick(node) | if is_kept { Mask::MAX } else { 0 })?;
        Ok(cached.insert(copy).clone())
    }

    /// Reads the leaf behind a partial copy again.
    pub fn rest_of(&self, part: &NodeCopy) -> Result<Rest> {
        let link = *part.node().link;
        let whole = self.read(
            link,
            self.spare.take().filter(|copy| Rc::strong_count(copy) == 1),
            &mut |_| Mask::MAX,
        )?;
        if whole.node().header().generation == part.node().header().generation {
            self.spare.set(Some(whole.clone()));
            return Ok(Rest::InPlace(whole));
        }
        // Siblings that the first copy pointed to have been opened on their own account.
        let identity = |link: &Link| (link.block, link.born_by);
        let known = part.node().sibling().as_ref().map(identity);
        let mut leaves = vec![whole];
        while let Some(sibling) =
            leaves[leaves.len() - 1].node().sibling().filter(|next| Some(identity(next)) != known)
        {
            self.pause();
            self.afford(0)?;
            leaves.push(self.read(sibling, None, &mut |_| Mask::MAX)?);
        }
        leaves.iter_mut().filter_map(Rc::get_mut).for_each(|leaf| leaf.hide_rows_of(part));
        Ok(Rest::Moved(leaves))
    }

    /// Whether an entry's leaf has been read since [`Forest::vacuum_passes`] last changed.
    #[inline]
    pub fn is_fresh(&self, entry: &Entry) -> bool {
        entry.copy.read_after.get() == self.vacuum_passes.get()
    }

    /// Reads an entry's leaf again, to learn which entries of its copy have left.
    #[cold]
    pub fn look_again(&self, entry: &Entry) -> Result<()> {
        let link = entry.node().link;
        let ((pages, layout), mut outcome) = (&self.trees[usize::from(link.tree)], Ok(()));
        pages.read(link.block, &mut |page| {
            let now = link.accept(page, layout).map(|shape| Node { page, shape, link });
            outcome = now.map(|now| entry.copy.compare_with(now));
        });
        outcome.map_err(|fault| fault.at(&**pages, link.block))?;
        entry.copy.read_after.set(self.vacuum_passes.get());
        Ok(())
    }

    fn read(
        &self,
        link: Link,
        unused: Option<Rc<NodeCopy>>,
        pick: &mut dyn FnMut(Node) -> Mask,
    ) -> Result<Rc<NodeCopy>> {
        let (pages, layout) = &self.trees[usize::from(link.tree)];
        link.vet(&**pages)?;
        let mut copy =
            unused.or_else(take_spare).unwrap_or_else(|| NodeCopy::blank(layout.leaf, link));
        let (target, mut outcome) =
            (Rc::get_mut(&mut copy).expect("nobody else has this copy"), Ok(()));
        target.read_after.set(self.vacuum_passes.get());
        target.census = Some(self.census.clone());
        pages.read(link.block, &mut |page| {
            outcome = link.accept(page, layout).map(|shape| {
                let node = Node { page, shape, link: &link };
                target.fill(node, pick(node));
            });
        });
        outcome.map(|()| copy).map_err(|fault| fault.at(&**pages, link.block))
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

    /// Gives a [`CacheSize::SCAN`] a place for every leaf, if that takes at most `most` and there is room.
    #[cold]
    pub fn keep_all_leaves(&mut self, most: usize) {
        let ([(pages, _)], None) = (&self.trees[..], &self.allowance) else { return };
        let places =
            (pages.block_count() as usize).next_power_of_two().max(2 * CacheSize::SCAN.leaves);
        if places <= most.min(affordable_copies(self.memory_limit))
            && let Some(allowance) = Allowance::take(places)
        {
            (self.leaves, self.allowance) = (RefCell::new(vec![None; places]), Some(allowance));
        }
    }

    /// Drops the cached copies of leaves, and undoes [`Forest::keep_all_leaves`].
    pub fn forget_leaves(&mut self) {
        let leaves = self.leaves.get_mut();
        let places = self.allowance.take().map_or(leaves.len(), |_| CacheSize::SCAN.leaves);
        keep_spares(std::mem::replace(leaves, vec![None; places]).into_iter().flatten());
        // A root that is a leaf is kept among the inner nodes.
        let mut inner_nodes = self.inner_nodes.borrow_mut();
        for root in KeyClass::ALL.into_iter().flat_map(|class| self.roots(class)) {
            let position = position(&root, inner_nodes.len());
            keep_spares(inner_nodes[position].take_if(|copy| copy.node().is_leaf()));
        }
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

    /// Counts memory that the caller holds throughout against the limit.
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        self.reserved.set(self.reserved.get() + bytes);
        self.afford(0)
    }

    /// Fails if the copies and a search's own `bytes` are together over the limit.
    #[inline]
    pub fn afford(&self, bytes: usize) -> Result<()> {
        if self.bytes() + self.reserved.get() + bytes > self.memory_limit {
            return Err(Error::MemoryLimit(self.memory_limit).into());
        }
        Ok(())
    }
}

fn affordable_copies(memory_limit: usize) -> usize {
    memory_limit / 16 / size_of::<NodeCopy>()
}

#[inline]
fn position(link: &Link, places: usize) -> usize {
    (link.block as usize + 37 * usize::from(link.tree)) & (places - 1)
}

/// Doubles a cache, up to `most` places, until no other node is in the place for `link`.
#[inline]
fn grow_if_taken(cache: &mut Vec<Option<Rc<NodeCopy>>>, link: &Link, most: usize) {
    let is_another = |copy: &Rc<NodeCopy>| {
        (copy.node().link.block, copy.node().link.tree) != (link.block, link.tree)
    };
    while cache.len() < most && cache[position(link, cache.len())].as_ref().is_some_and(is_another)
    {
        let places = 2 * cache.len();
        for copy in std::mem::replace(cache, vec![None; places]).into_iter().flatten() {
            let position = position(copy.node().link, places);
            cache[position] = Some(copy);
        }
    }
}
