//! A PostGIS predicate among a plan's conditions.

use pgrx::pg_sys::{self, NodeTag};

use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::SpatialPredicate;
use crate::postgres::planner::{Expr, Form};

pub struct PredicateCall {
    pub predicate: SpatialPredicate,
    pub key_type: KeyType,
    pub sides: [Expr; 2],
    /// The radius, and any arguments after it. They are [`PredicateCall::is_steady`].
    pub rest: Vec<Expr>,
}

impl PredicateCall {
    pub fn of(condition: Expr) -> Option<Self> {
        let Form::Call { function, arguments } = condition.form() else { return None };
        let [left, right, ref rest @ ..] = arguments[..] else { return None };
        let key_type =
            KeyType::of(left.type_oid()).filter(|_| left.type_oid() == right.type_oid())?;
        let predicate = key_type.postgis()?.predicate(function)?;
        let radius_type = rest.first().map(|radius| radius.type_oid());
        (radius_type == predicate.takes_a_radius().then_some(pg_sys::FLOAT8OID)
            && rest.iter().copied().all(Self::is_steady))
        .then(|| Self { predicate, key_type, sides: [left, right], rest: rest.to_vec() })
    }

    /// The column that a side is, perhaps through a domain.
    pub fn column(&self, side: usize) -> Option<&pg_sys::Var> {
        let side = self.sides[side].unlabelled();
        // SAFETY: the node is what its tag says.
        (side.tag() == NodeTag::T_Var).then(|| unsafe { &*side.as_ptr() })
    }

    /// Whether an expression keeps its value until its node is scanned again.
    pub fn is_steady(expression: Expr) -> bool {
        let node = expression.as_ptr();
        // SAFETY: these only walk the expression.
        matches!(expression.tag(), NodeTag::T_Const | NodeTag::T_Param)
            || !unsafe {
                pg_sys::contain_var_clause(node)
                    || pg_sys::contain_subplans(node)
                    || pg_sys::contain_volatile_functions(node)
            }
    }
}
