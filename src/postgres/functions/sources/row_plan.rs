//! Putting one row of a table through the plan of a query.
//!
//! The plan is PostgreSQL's own for reading the whole relation, and is started but never run. A row from
//! an index takes the place of one from its sequential scan. So policies and conditions come in the same
//! order, with the same rights, subqueries and columns, as if the scan had got to that row.

use pgrx::pg_sys::{self, NodeTag, PlanState, ScanState, TupleTableSlot};

use crate::postgres::compat;
use crate::postgres::memory::Context;

/// The nodes from a table's scan up to the query's result. It lasts until the query ends.
#[derive(Clone)]
pub struct RowPlan {
    nodes: Vec<*mut PlanState>,
    /// How many of them it takes to come to the last condition.
    testing: usize,
}

impl RowPlan {
    /// One for each table that the plan would scan. `None` if it does more than test and compute.
    ///
    /// # Safety
    /// `query` is started, and its snapshot is the active one.
    pub unsafe fn all_in(query: *mut pg_sys::QueryDesc) -> Option<Vec<Self>> {
        let (mut plans, mut pending) = (Vec::new(), Vec::new());
        // SAFETY: as the caller promises. A node is read as what its tag says it is.
        unsafe {
            pending.push(vec![(*query).planstate]);
            while let Some(nodes) = pending.pop() {
                let node = nodes[0];
                let mut descend = |child| pending.push([&[child], &nodes[..]].concat());
                match node.as_ref()?.type_ {
                    NodeTag::T_SubqueryScanState => {
                        descend((*node.cast::<pg_sys::SubqueryScanState>()).subplan);
                    }
                    NodeTag::T_AppendState => {
                        let append = &*node.cast::<pg_sys::AppendState>();
                        let kept = compat::unpruned_children(append);
                        let places = (0..append.as_nplans as usize).rev();
                        let places = places.filter(|it| pg_sys::bms_is_member(*it as i32, kept));
                        places.for_each(|place| descend(*append.appendplans.add(place)));
                    }
                    NodeTag::T_ResultState => {
                        let for_all_rows = (*node.cast::<pg_sys::ResultState>()).resconstantqual;
                        if pg_sys::ExecQual(for_all_rows, (*node).ps_ExprContext) {
                            descend((*node).lefttree);
                        }
                    }
                    NodeTag::T_SeqScanState => {
                        let last = nodes.iter().rposition(|node| !(**node).qual.is_null());
                        plans.push(Self { testing: last.map_or(0, |place| place + 1), nodes });
                    }
                    _ => return None,
                }
            }
        }
        Some(plans)
    }

    pub fn scan(&self) -> &ScanState {
        // SAFETY: the first node is a scan, and the query has not ended.
        unsafe { &*self.nodes[0].cast() }
    }

    pub fn has_conditions(&self) -> bool {
        self.testing > 0
    }

    /// What the planner takes the conditions to cost for one row.
    pub fn cost(&self) -> f64 {
        // SAFETY: the query has not ended, and a plan's conditions can be costed without a planner.
        let cost = |node: &*mut PlanState| unsafe {
            let mut cost = pg_sys::QualCost::default();
            pg_sys::cost_qual_eval(&mut cost, (*(**node).plan).qual, std::ptr::null_mut());
            cost.per_tuple
        };
        self.nodes.iter().map(cost).sum()
    }

    /// Whether the query has a row for the table's.
    ///
    /// # Safety
    /// `slot` is of the scan's table, and holds a row that the query's snapshot sees.
    #[inline]
    pub unsafe fn passes(&self, mut slot: *mut TupleTableSlot) -> bool {
        // SAFETY: as the caller promises. Each node is given a row of the one before.
        self.nodes[..self.testing].iter().enumerate().all(|(place, &node)| unsafe {
            if place > 0 {
                slot = project(self.nodes[place - 1], slot);
            }
            (*node).qual.is_null()
                || with_input(node, slot, || pg_sys::ExecQual((*node).qual, (*node).ps_ExprContext))
        })
    }

    /// The query's row. It is valid until the next call, or until `slot` changes.
    ///
    /// # Safety
    /// As for [`RowPlan::passes`], which the row does.
    #[inline]
    pub unsafe fn result(&self, slot: *mut TupleTableSlot) -> *mut TupleTableSlot {
        // SAFETY: as the caller promises. Each node is given a row of the one before.
        self.nodes.iter().fold(slot, |slot, node| unsafe { project(*node, slot) })
    }
}

#[inline]
unsafe fn project(node: *mut PlanState, slot: *mut TupleTableSlot) -> *mut TupleTableSlot {
    // SAFETY: the slot holds a row of the node's input. A node without a projection passes that on.
    unsafe {
        let projection = (*node).ps_ProjInfo;
        if projection.is_null() {
            slot
        } else {
            with_input(node, slot, || pg_sys::ExecProject(projection))
        }
    }
}

/// Frees what the node computed for its last row.
#[inline]
unsafe fn with_input<T>(
    node: *mut PlanState,
    slot: *mut TupleTableSlot,
    action: impl FnOnce() -> T,
) -> T {
    // SAFETY: a node with expressions has a context for them.
    unsafe {
        let context = (*node).ps_ExprContext;
        match (*node).type_ {
            NodeTag::T_ResultState => (*context).ecxt_outertuple = slot,
            _ => (*context).ecxt_scantuple = slot,
        }
        Context::of((*context).ecxt_per_tuple_memory).afresh(action)
    }
}
