//! How a relation's rows are reached: through which indexes, or why through none.

use std::cell::RefCell;
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};
use rustc_hash::FxHashMap;

use super::account::Account;
use super::circumstances::Circumstances;
use super::leg::Leg;
use super::lineage::Lineage;
use super::partitions::Partitions;
use super::relation::{Needs, SourceRelation, is_bare};
use super::row_plan::RowPlan;
use super::select::{Select, SelectQuery};
use super::wanted::Wanted;
use super::weighing;
use crate::postgres::functions::set::{Obstacle, Scope};

/// Its legs last as long as the scope that it was found in. The rest holds nothing of PostgreSQL's.
pub struct Route {
    pub legs: Result<Vec<Leg>, Obstacle>,
    /// The table that has a row for each of the relation's, if those can be told apart.
    pub table: Option<Oid>,
    /// Describes what the legs' plans give.
    pub columns: pg_sys::TupleDesc,
    /// `None` for a table without policies.
    pub circumstances: Option<Rc<Circumstances>>,
    /// Whether the indexes hold rows that the caller must learn nothing of.
    pub conceals: bool,
    /// Whether a call that needs every row had better read them through SQL.
    pub is_sparse: bool,
    pub account: Rc<Account>,
}

/// A relation, its key's position and what is read of it.
type Request = (Oid, usize, Needs);

/// Spares a `LATERAL` call from planning its view again, and from running the subqueries in it again.
#[derive(Default)]
struct PlannedRoutes(RefCell<Vec<PlannedRoute>>);

type PlannedRoute = (Request, Rc<Route>, Rc<Scope>);

/// The account of each bare table that has been read.
#[derive(Default)]
struct DirectReads(RefCell<Vec<(DirectRead, Rc<Account>)>>);

/// With the user, and the partitions in the order of the trees.
type DirectRead = (Request, Oid, Vec<Oid>);

impl Route {
    pub fn find(relation: &SourceRelation, scope: &Scope) -> Rc<Self> {
        let request = (relation.oid(), relation.key.position, relation.needs);
        // SAFETY: the relation is open.
        if unsafe { is_bare(relation.raw) } {
            return Rc::new(Self::direct(relation, request, scope));
        }
        let cache = scope.cache::<PlannedRoutes>();
        let mut known = cache.0.borrow_mut();
        if let Some(place) = known.iter().position(|(other, ..)| *other == request) {
            let (_, route, lasting) = &known[place];
            let holds = route.circumstances.as_ref().is_some_and(|it| it.give_the_same_rows());
            if holds && (lasting.is_open() || route.legs.is_err()) {
                return route.clone();
            }
            let (.., outdated) = known.swap_remove(place);
            scope.on_close(move || outdated.close());
        }
        let lasting = scope.lasting();
        let route = Rc::new(Self::planned(relation, &lasting, None));
        if route.legs.is_err() {
            lasting.close();
        }
        known.push((request, route.clone(), lasting));
        route
    }

    fn new(legs: Result<Vec<Leg>, Obstacle>) -> Self {
        let (table, circumstances, conceals, is_sparse, account) = Default::default();
        Self { legs, table, columns: null_mut(), circumstances, conceals, is_sparse, account }
    }

    fn direct(relation: &SourceRelation, request: Request, scope: &Scope) -> Self {
        let tables = relation.partitions.holding_rows().map(|member| (member, None));
        // SAFETY: the relation and its partitions are open, and this runs in the scope's context.
        let (legs, user) = unsafe {
            let wanted = Wanted::column(relation.raw, relation.key.position);
            (Leg::all(tables, &wanted, scope.snapshot, &[]), pg_sys::GetUserId())
        };
        let table = relation.partitions.is_local().then(|| relation.oid());
        let mut route = Self { table, ..Self::new(legs) };
        if route.legs.is_ok() {
            let read = (request, user, route.legs().iter().map(|leg| leg.oid).collect());
            let cache = scope.cache::<DirectReads>();
            let mut known = cache.0.borrow_mut();
            if let Some((_, account)) = known.iter().find(|(other, _)| *other == read) {
                route.account = account.clone();
            } else {
                Select::announce(relation, scope);
                known.retain(|((other, ..), _)| *other != request);
                known.push((read, route.account.clone()));
            }
        }
        route
    }

    /// By the plan for reading the relation. A search under way keeps the indexes of its `earlier` legs.
    /// For a new one, indexes that would be slower are not used.
    pub fn planned(relation: &SourceRelation, scope: &Scope, earlier: Option<&[Leg]>) -> Self {
        scope.context.within(|| {
            let query = SelectQuery::of(relation, scope);
            let circumstances = Some(query.circumstances.clone());
            // SAFETY: the query is rewritten.
            let lineage = match unsafe { Lineage::of(query.tree) } {
                Ok(lineage) => lineage,
                Err(obstacle) => return Self { circumstances, ..Self::new(Err(obstacle)) },
            };
            let partitions = Partitions::open(lineage.table(), scope);
            let conceals = query.circumstances.has_policies || lineage.has_barrier();
            let (legs, columns, is_sparse) =
                match plan_legs(relation, query, &lineage, &partitions, scope, earlier) {
                    Ok((legs, columns, is_sparse)) => (Ok(legs), columns, is_sparse),
                    Err(obstacle) => (Err(obstacle), null_mut(), false),
                };
            let table = partitions.is_local().then_some(lineage.table().0);
            Self {
                legs,
                table,
                columns,
                circumstances,
                conceals,
                is_sparse,
                account: Rc::default(),
            }
        })
    }

    /// None if there is an obstacle.
    #[inline]
    pub fn legs(&self) -> &[Leg] {
        self.legs.as_deref().unwrap_or_default()
    }
}

fn plan_legs(
    relation: &SourceRelation,
    query: SelectQuery,
    lineage: &Lineage,
    partitions: &Partitions,
    scope: &Scope,
    earlier: Option<&[Leg]>,
) -> Result<(Vec<Leg>, pg_sys::TupleDesc, bool), Obstacle> {
    // A search asks about a row more than once, and must get one answer.
    if lineage.is_volatile() {
        return Err(Obstacle::Volatile);
    }
    // Planning takes a query apart.
    let planned = query.copy();
    let place = relation.needed().take_while(|(position, _)| *position < relation.key.position);
    // SAFETY: the table is the lineage's, and the copy is as rewritten as the query.
    let wanted = unsafe {
        Lineage::of(planned.tree)?.keep_row_by_row();
        Wanted::of(lineage, partitions.table(), place.count())
    };
    // Only the plan can tell which partitions matter, but it is of no use if none has an index.
    let mut obstacles = partitions.holding_rows().map(|member| member.serving(&wanted).err());
    if let Some(Some(first)) = obstacles.next().filter(|_| earlier.is_none())
        && obstacles.all(|other| other.is_some())
    {
        return Err(first);
    }

    let started = planned.start(false, scope);
    let members =
        FxHashMap::from_iter(partitions.holding_rows().map(|member| (member.table, member)));
    // SAFETY: the query is started under the call's snapshot, and each plan goes with its own table.
    let legs = unsafe {
        let plans = RowPlan::all_in(started).ok_or_else(|| {
            let obstacle =
                partitions.holding_rows().find_map(|member| member.serving(&wanted).err());
            obstacle.unwrap_or(Obstacle::OtherPlan)
        })?;
        let member =
            |plan: RowPlan| Some((*members.get(&plan.scan().ss_currentRelation)?, Some(plan)));
        let tables = plans.into_iter().map(member).collect::<Option<Vec<_>>>();
        let tables = tables.ok_or(Obstacle::OtherPlan)?.into_iter();
        Leg::all(tables, &wanted, scope.snapshot, earlier.unwrap_or_default())?
    };
    // SAFETY: the query is started.
    let (plan, columns) = unsafe { (&*(*(*started).planstate).plan, (*started).tupDesc) };
    let rows_in = |leg: &Leg| members[&leg.table].size()[1];
    let is_sparse = weighing::is_sparse(&legs, plan, rows_in);
    match earlier
        .is_none()
        .then(|| weighing::obstacle(&legs, plan, rows_in, || query.plan(scope)))
        .flatten()
    {
        Some(obstacle) => Err(obstacle),
        None => Ok((legs, columns, is_sparse)),
    }
}
