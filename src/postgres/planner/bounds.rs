//! The bounds on a distance that a condition implies.

use pgrx::pg_sys::{self, Oid};

use super::expr::{Expr, Form};
use super::planned_index::{KeyOperation, PlannedIndex};
use super::postgis;
use crate::postgres::keys::strategy::{self, Comparison};

#[derive(Clone, Copy, PartialEq)]
pub enum BoundKind {
    Within,
    Beyond,
}

/// Every row that passes the condition is at most, or at least, `radius` away.
#[derive(Clone, Copy, PartialEq)]
pub struct Bound {
    pub distance: KeyOperation,
    pub kind: BoundKind,
    pub radius: Expr,
    /// For the tolerance of a PostGIS function: what turns it into a radius for the operator.
    pub stretch: Option<f64>,
    /// For a PostGIS predicate of containment: the strategy that holds between the two boxes.
    pub boxes: Option<u16>,
    /// Whether the condition is a PostGIS predicate.
    pub is_predicate: bool,
}

impl Bound {
    /// The index condition. `None` if the operator family lacks its operator.
    pub fn condition(self, index: PlannedIndex) -> Option<Expr> {
        let operator = index.planner_operator(match self.kind {
            BoundKind::Within => strategy::WITHIN,
            BoundKind::Beyond => strategy::BEYOND,
        })?;
        let mut fields = vec![self.radius, Expr::float8(self.stretch)];
        match self.boxes {
            Some(number) => fields.push(Expr::integer(number.into())),
            None => fields.truncate(1 + usize::from(self.stretch.is_some())),
        }
        Some(self.distance.packed(operator, pg_sys::BOOLOID, fields))
    }
}

pub fn implied_by(index: PlannedIndex, clause: Expr) -> Vec<Bound> {
    match clause.form() {
        Form::Operator { operator, left, right } | Form::Rows { operator, left, right } => {
            compared(index, operator, left, right).unwrap_or_default()
        }
        Form::Call { function, arguments } => {
            postgis::bound(index, function, &arguments).into_iter().collect()
        }
        Form::And(parts) => parts.into_iter().flat_map(|part| implied_by(index, part)).collect(),
        // As in paging spelled out: `d > $1 OR d = $1 AND id > $2`.
        Form::Or(arms) => {
            let mut shared = implied_by(index, arms[0]);
            for arm in &arms[1..] {
                if !shared.is_empty() {
                    let bounds = implied_by(index, *arm);
                    shared.retain(|bound| bounds.contains(bound));
                }
            }
            shared
        }
        _ => Vec::new(),
    }
}

fn compared(index: PlannedIndex, operator: Oid, left: Expr, right: Expr) -> Option<Vec<Bound>> {
    let (distance, radius, [less, greater]) = match index.distance(left) {
        Some(distance) => (distance, right, [BoundKind::Within, BoundKind::Beyond]),
        None => (index.distance(right)?, left, [BoundKind::Beyond, BoundKind::Within]),
    };
    // SAFETY: it only looks in the catalogs.
    let number =
        unsafe { pg_sys::get_op_opfamily_strategy(operator, index.sort_family(distance.operator)) };
    let sides = match Comparison::of(number as u16).filter(|_| index.is_fixed(radius))? {
        Comparison::Less | Comparison::AtMost => vec![less],
        Comparison::Greater | Comparison::AtLeast => vec![greater],
        Comparison::Equal => vec![less, greater],
    };
    let radius = match radius.type_oid() {
        pg_sys::FLOAT8OID => radius,
        pg_sys::FLOAT4OID => {
            let cast = Expr::call(pg_sys::F_FLOAT8_FLOAT4.into(), pg_sys::FLOAT8OID, [radius]);
            index.may_call(cast).then_some(cast)?
        }
        _ => return None,
    };
    let bound =
        |kind| Bound { distance, kind, radius, stretch: None, boxes: None, is_predicate: false };
    Some(sides.into_iter().map(bound).collect())
}
