//! One table or partition of a relation, with the index that it is searched by.

use std::cmp::Reverse;
use std::rc::Rc;

use pgrx::pg_sys::{self, Oid, Relation};

use super::partitions::Member;
use super::pruning::IndexTerm;
use super::row_plan::RowPlan;
use super::wanted::Wanted;
use crate::geometry::{Columns, KeyClass, Mask};
use crate::postgres::functions::set::Obstacle;
use crate::postgres::index::Index;
use crate::search::Filter;
use crate::tree::{FIRST_NODE_BLOCK, Forest, Layout, Pages, SievedPages};

/// It lasts as long as the scope that its table was opened in.
pub struct Leg {
    pub table: Relation,
    pub oid: Oid,
    pub index: Index,
    /// `None` if the table's rows are the relation's, just as they are.
    pub plan: Option<RowPlan>,
    terms: Vec<IndexTerm>,
    filter: Option<Rc<Filter>>,
}

impl Leg {
    /// One for each table that may have rows, if every such table has an index that serves. That of an
    /// `earlier` leg still does, though another session may have built a better one or begun to drop it.
    ///
    /// # Safety
    /// A plan is its table's, and the current memory context outlives the result.
    pub unsafe fn all<'a>(
        tables: impl Iterator<Item = (&'a Member, Option<RowPlan>)>,
        wanted: &Wanted,
        snapshot: pg_sys::Snapshot,
        earlier: &[Self],
    ) -> Result<Vec<Self>, Obstacle> {
        let mut legs = Vec::new();
        for (member, plan) in tables {
            // This comes first, because finding that a child is empty is already a read.
            member.lock_predicates(snapshot);
            let kept = earlier.get(legs.len()).filter(|leg| leg.table == member.table);
            // SAFETY: as the caller promises. An earlier leg's index is still open.
            unsafe {
                let indexes = match kept.map(|leg| leg.index.relation()) {
                    Some(index)
                        if wanted.is_key_of(member.table, index)
                            && wanted.is_all_in(member.table, index) =>
                    {
                        vec![index]
                    }
                    _ => member.serving(wanted)?,
                };
                legs.extend(Self::by_best(member, plan, &indexes));
            }
        }
        let is_uniform =
            legs.windows(2).all(|two| two[0].index.dimensions() == two[1].index.dimensions());
        (is_uniform && legs.len() <= Forest::MAX_TREES)
            .then_some(legs)
            .ok_or(Obstacle::UnlikeIndexes)
    }

    unsafe fn by_best(
        member: &Member,
        plan: Option<RowPlan>,
        indexes: &[Relation],
    ) -> Option<Self> {
        // SAFETY: the indexes are open, and are those of the plan's table.
        unsafe {
            let scan = plan.as_ref().map(RowPlan::scan);
            let terms = |index| scan.map_or_else(Vec::new, |scan| IndexTerm::all(scan, index));
            let choices = indexes.iter().map(|index| (*index, terms(*index)));
            let (index, mut terms) = choices.min_by_key(|(index, terms)| rank(*index, terms))?;
            scan.iter().for_each(|scan| terms.iter_mut().for_each(|term| term.evaluate(scan)));
            let index = Index::open(index);
            let filter = (!terms.is_empty()).then(|| Rc::new(IndexTerm::filter(&terms, &index)));
            Some(Self { table: member.table, oid: member.oid(), index, plan, terms, filter })
        }
    }

    /// The index as one tree of a forest, without the entries that the conditions rule out.
    pub fn tree(&self) -> (Rc<dyn Pages>, Layout) {
        let (pages, layout) = self.index.member();
        let Some(filter) = self.filter.clone() else { return (pages, layout) };
        let all = if filter.admits(KeyClass::Finite) { Mask::MAX } else { 0 };
        let select =
            move |columns: &Columns, mask| filter.select(KeyClass::Finite, columns, mask & all);
        (Rc::new(SievedPages { pages, layout, select }), layout)
    }

    /// About how many entries the index has.
    pub fn entries(&self) -> usize {
        let nodes = self.index.buffers.block_count().saturating_sub(FIRST_NODE_BLOCK);
        nodes as usize * self.index.layout.leaf.capacity
    }

    pub fn has_conditions(&self) -> bool {
        self.plan.as_ref().is_some_and(RowPlan::has_conditions)
    }

    /// Whether the index itself keeps a search from rows that fail a condition.
    pub fn is_narrowed(&self) -> bool {
        // SAFETY: the index is open.
        !self.terms.is_empty() || unsafe { is_partial(self.index.relation()) }
    }

    /// Whether both show a search the same entries.
    pub fn has_the_entries_of(&self, other: &Self) -> bool {
        self.index.relation() == other.index.relation()
            && self.terms.len() == other.terms.len()
            && self.terms.iter().zip(&other.terms).all(|(a, b)| a.is_same_as(b))
    }
}

/// The best index ranks lowest. Rows are arranged by their filter columns in order, so one that is left
/// open costs a leaf for each of its values, and takes the use out of those after it.
unsafe fn rank(index: Relation, terms: &[IndexTerm]) -> impl Ord + use<> {
    // SAFETY: the index is open.
    let (form, is_partial) = unsafe { (&*(*index).rd_index, is_partial(index)) };
    let given =
        (1..form.indnkeyatts as usize).map(|column| terms.iter().any(|it| it.column == column));
    let leading = given.clone().take_while(|is_given| *is_given).count();
    let open = given.filter(|is_given| !is_given).count();
    (Reverse(leading), open, !is_partial, form.indnatts)
}

unsafe fn is_partial(index: Relation) -> bool {
    // SAFETY: the index is open.
    unsafe { !pg_sys::RelationGetIndexPredicate(index).is_null() }
}
