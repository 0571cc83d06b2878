//! The bounds on a distance that a condition implies.

use pgrx::pg_sys::{self, Oid};

use super::distances::{self, KeyDistance};
use super::expr::{Expr, Form, sort_family};
use super::planned_index::PlannedIndex;
use super::postgis;
use crate::geometry::Rescaling;
use crate::postgres::distance::DistanceLimit;
use crate::postgres::fmgr;
use crate::postgres::keys::strategy::{self, Comparison};

#[derive(Clone, Copy, PartialEq)]
pub enum BoundKind {
    Within,
    Beyond,
}

/// Every row that passes the condition is at most, or at least, `radius` away.
#[derive(Clone, Copy, PartialEq)]
pub struct Bound {
    pub distance: KeyDistance,
    pub kind: BoundKind,
    pub radius: Expr,
    /// What the query does to the distance before it compares that with the radius.
    pub rescaling: Option<Rescaling>,
    /// For the tolerance of a PostGIS function: what turns it into a radius for the operator.
    pub stretch: Option<f64>,
    /// For some PostGIS predicates: the strategy that holds between the two boxes.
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
        let radius = self.rescaling.map_or(self.radius, |Rescaling { factor, offset, error }| {
            let terms = [factor, offset, error].map(|it| Expr::float8(Some(it)));
            Expr::row([self.radius].into_iter().chain(terms))
        });
        let mut fields = vec![radius, Expr::float8(self.stretch)];
        match self.boxes {
            Some(number) => fields.push(Expr::integer(number.into())),
            None => fields.truncate(1 + usize::from(self.stretch.is_some())),
        }
        Some(self.distance.packed(operator, pg_sys::BOOLOID, fields))
    }

    /// `None` if the radius is not known.
    pub fn likely_limit(self, index: PlannedIndex) -> Option<DistanceLimit> {
        // SAFETY: the value is of the expression's type.
        let radius =
            unsafe { fmgr::as_number(self.radius.type_oid(), index.likely_value(self.radius)?) }?;
        let Self { kind, stretch, rescaling, boxes, .. } = self;
        Some(DistanceLimit {
            is_within: kind == BoundKind::Within,
            radius,
            stretch,
            rescaling,
            boxes,
        })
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
    let (written, value, radius, is_turned) = match distances::read(index, left) {
        Some(written) => (written, left, right, false),
        None => (distances::read(index, right)?, right, left, true),
    };
    let [less, greater] = match is_turned == written.rescaling.is_some_and(Rescaling::reverses) {
        true => [BoundKind::Within, BoundKind::Beyond],
        false => [BoundKind::Beyond, BoundKind::Within],
    };
    // SAFETY: it only looks in the catalogs.
    let number =
        unsafe { pg_sys::get_op_opfamily_strategy(operator, sort_family(value.type_oid())) };
    let sides = match Comparison::of(number as u16).filter(|_| index.is_fixed(radius))? {
        Comparison::Less | Comparison::AtMost => vec![less],
        Comparison::Greater | Comparison::AtLeast => vec![greater],
        Comparison::Equal => vec![less, greater],
    };
    let (distance, rescaling) = (written.distance, written.rescaling);
    let bound = |kind| Bound {
        distance,
        kind,
        radius,
        rescaling,
        stretch: None,
        boxes: None,
        is_predicate: false,
    };
    fmgr::NUMBER_TYPES.contains(&radius.type_oid()).then(|| sides.into_iter().map(bound).collect())
}
