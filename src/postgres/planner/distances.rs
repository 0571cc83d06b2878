//! Reading a distance from an index's key, however the query spells it.

use pgrx::pg_sys::{self, Datum, Oid};

use super::expr::{Expr, Form};
use super::planned_index::PlannedIndex;
use super::{rights, wrappers};
use crate::geometry::Rescaling;
use crate::postgres::distance::{DistanceFunction, GlobeFunction, Spelling};
use crate::postgres::index::Index;
use crate::postgres::keys::postgis::PostGis;
use crate::postgres::keys::symbol::Symbol;
use crate::postgres::keys::{KeyType, strategy};

/// A distance between the key and something fixed, whichever way round the query has them.
#[derive(Clone, Copy, PartialEq)]
pub struct KeyDistance {
    pub key: Expr,
    pub spelling: Spelling,
    pub origin: Expr,
    /// A function's third argument.
    pub option: Option<Expr>,
}

/// A distance with what the query does around it.
#[derive(Clone, Copy)]
pub struct WrittenDistance {
    pub distance: KeyDistance,
    pub rescaling: Option<Rescaling>,
    pub is_origin_first: bool,
    /// Whether it is an operator of the index, as PostgreSQL would match it.
    pub is_native: bool,
}

pub fn read(index: PlannedIndex, expr: Expr) -> Option<WrittenDistance> {
    let (call, rescaling) = wrappers::unwrap(expr);
    let (function, arguments) = (call.function()?, call.arguments());
    let ([left, right] | [left, right, _]) = arguments[..] else { return None };
    let option = arguments.get(2).copied();
    let (key, cast, written_origin, is_origin_first) = match key_in(index, left) {
        Some((key, cast)) => (key, cast, right, false),
        None => key_in(index, right).map(|(key, cast)| (key, cast, left, true))?,
    };
    let origin = with_declared_srid(index, written_origin).unwrap_or(written_origin);
    if call.type_oid() != pg_sys::FLOAT8OID
        || ![origin].iter().chain(&option).all(|it| index.is_fixed(*it))
    {
        return None;
    }
    let native = index
        .key_against_fixed(call)
        .map(|it| it.operator)
        .filter(|it| index.sort_family(*it) != Oid::INVALID);
    let operator = || native.or_else(|| operator_with(index, function, origin, is_origin_first));
    let spelling = match (cast.is_none() && option.is_none()).then(operator).flatten() {
        Some(operator) => Spelling::Operator(operator),
        None => {
            let globe = GlobeFunction::recognise(function, index.key_type()?)?;
            // SAFETY: a constant is of its argument's type.
            let is_sound = option.is_none_or(|it| unsafe { globe.takes_option(it.constant()) });
            (is_sound && globe.cast() == cast).then_some(Spelling::Function(globe))?
        }
    };
    let distance = KeyDistance { key, spelling, origin, option };
    let is_native = native.is_some() && rescaling.is_none();
    Some(WrittenDistance { distance, rescaling, is_origin_first, is_native })
}

/// The key, if the expression is that or a function of nothing else, and that function.
pub fn key_in(index: PlannedIndex, expr: Expr) -> Option<(Expr, Option<Oid>)> {
    match expr.form() {
        _ if index.is_column(expr, 0) => Some((expr, None)),
        Form::Call { function, arguments } => match arguments[..] {
            [key] if index.is_column(key, 0) => Some((key, Some(function))),
            // A cast to `geography(Point, 4326)` or the like returns the value, or raises an error.
            [value, modifier, is_explicit]
                if [modifier, is_explicit].iter().all(|it| it.constant().is_some())
                    && is_postgis(index, function, "geography_enforce_typmod") =>
            {
                key_in(index, value)
            }
            _ => None,
        },
        _ => None,
    }
}

fn is_postgis(index: PlannedIndex, function: Oid, symbol: &str) -> bool {
    let is_own = |it: &Symbol| {
        index.key_type().and_then(KeyType::postgis).is_some_and(|postgis| postgis.has(it))
    };
    Symbol::of(function).is_some_and(|it| it.name == symbol && is_own(&it))
}

/// The ordering operator that runs the same code as a function.
fn operator_with(
    index: PlannedIndex,
    function: Oid,
    origin: Expr,
    is_origin_first: bool,
) -> Option<Oid> {
    // SAFETY: these only look in the catalogs.
    unsafe {
        let origin_type = pg_sys::getBaseType(origin.type_oid());
        let operators = strategy::DISTANCES
            .filter_map(|number| index.operator(number, index.class_type(0), origin_type));
        operators.into_iter().find(|operator| {
            let written =
                if is_origin_first { pg_sys::get_commutator(*operator) } else { *operator };
            let theirs = pg_sys::get_opcode(written);
            theirs == function
                || Symbol::of(theirs).is_some_and(|it| Some(it) == Symbol::of(function))
        })
    }
}

/// `ST_SetSRID(origin, ST_SRID(key))`, also under a cast, with the SRID that the key's type names.
pub fn with_declared_srid(index: PlannedIndex, origin: Expr) -> Option<Expr> {
    let Form::Call { function, arguments } = origin.form() else { return None };
    let is = |function, symbol| is_postgis(index, function, symbol);
    let arguments = match arguments[..] {
        [shape] => vec![
            with_declared_srid(index, shape).filter(|_| is(function, "geography_from_geometry"))?,
        ],
        [shape, srid] => {
            let (key, getter) = key_in(index, srid)?;
            (is(function, "LWGEOM_set_srid") && is(getter?, "LWGEOM_get_srid")).then_some(())?;
            vec![shape, Expr::integer(PostGis::declared_srid(key.type_oid(), key.type_modifier())?)]
        }
        _ => return None,
    };
    Some(Expr::call(function, origin.type_oid(), arguments))
}

impl KeyDistance {
    /// `key planner_operator ROW(distance, origin, rest...)`
    pub fn packed(self, operator: Oid, result: Oid, rest: impl IntoIterator<Item = Expr>) -> Expr {
        let name = match self.spelling {
            Spelling::Operator(operator) => Expr::object(pg_sys::REGOPERATOROID, operator),
            Spelling::Function(function) => Expr::object(pg_sys::REGPROCEDUREOID, function.oid),
        };
        let origin = self.option.map_or(self.origin, |option| Expr::row([self.origin, option]));
        let fields = [name, origin].into_iter().chain(rest);
        Expr::operator(operator, rights::INERT_FUNCTION, result, [self.key, Expr::row(fields)])
    }

    /// Whether the scan's call and the query's are sure to give the same value, as an order needs.
    pub fn is_steady(self, index: PlannedIndex) -> bool {
        let is_a_point = |value| {
            // SAFETY: such a function takes two values of the key's type.
            index
                .key_type()
                .and_then(KeyType::postgis)
                .is_some_and(|it| unsafe { it.summary(value) }.is_point())
        };
        !matches!(self.spelling, Spelling::Function(function) if function.is_unsteady())
            || index.is_point(self.key)
            || index.is_point(self.origin)
            || self.origin.constant().is_some_and(is_a_point)
    }

    pub fn function(self) -> Oid {
        match self.spelling {
            // SAFETY: it only looks in the catalogs.
            Spelling::Operator(operator) => unsafe { pg_sys::get_opcode(operator) },
            Spelling::Function(function) => function.oid,
        }
    }

    /// The function with its option, and the origin's value, if those are known.
    pub fn likely_arguments(
        self,
        index: PlannedIndex,
        open: &Index,
    ) -> Option<(DistanceFunction, Datum)> {
        let value = index.likely_value(self.origin)?;
        let mut function = DistanceFunction::spelled(open, self.spelling, false);
        if let Some(option) = self.option {
            function.option = Some(index.likely_value(option)?);
        }
        Some((function, value))
    }
}
