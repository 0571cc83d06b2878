//! Measures the keys of one source against those of another, or of itself.

use std::cell::RefCell;
use std::rc::Rc;

use super::metric::{check_the_globe, distance_function, in_another_srid};
use super::origin::measure;
use crate::geometry::{Extent, Metric, Tolerance, box_rounding};
use crate::postgres::distance::{DistanceFunction, Exact, Operand};
use crate::postgres::error::{OrRaise, invalid};
use crate::postgres::functions::sources::Source;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::{point_distance, point_of};
use crate::postgres::memory::Context;
use crate::search::{Filter, JoinDistance, Shapes};
use crate::tree::{Entry, RowId};

type Between = Box<dyn Fn(&Entry, &Entry) -> Option<f64>>;

pub struct SourcePair {
    metric: Metric,
    dimensions: usize,
    shapes: Option<(Tolerance, Between)>,
    are_points: bool,
}

impl SourcePair {
    /// Raises an error if the keys do not suit each other or the metric, or if the operator has one
    /// for any visible row. The current memory context must outlive the result.
    pub fn new(first: &Rc<Source>, second: &Rc<Source>, metric: Option<Metric>) -> Self {
        Self::by(
            distance_function(&second.relation.key, first.relation.key.type_oid, metric),
            first,
            second,
        )
    }

    /// For keys of one type, with the first source's on the operator's left.
    pub fn turned(first: &Rc<Source>, second: &Rc<Source>, metric: Option<Metric>) -> Self {
        let mut function =
            distance_function(&second.relation.key, first.relation.key.type_oid, metric);
        if let Exact::Function(oid) = function.exact {
            function.exact = Exact::OriginFirst(oid);
        }
        Self::by(function, first, second)
    }

    fn by(function: DistanceFunction, first: &Rc<Source>, second: &Rc<Source>) -> Self {
        let metric = function.metric;
        if let (Some(a), Some(b)) = (first.dimensions, second.dimensions)
            && a != b
        {
            invalid(
                format!("cannot measure between points of {a} and {b} dimensions"),
                "The arrays of both tables must have the same length.",
            );
        }
        let dimensions = first.dimensions.or(second.dimensions).unwrap_or(1);
        if function.exact == Exact::Coordinates {
            if metric == Metric::Sphere {
                check_the_globe(first);
                check_the_globe(second);
            }
            return Self { metric, dimensions, shapes: None, are_points: true };
        }
        let function = Rc::new(function);
        let mut between = between_rows(function.clone(), first.clone(), second.clone());
        let srid = function.key_type.is_postgis().then(|| common_srid(first, second, &between));
        let mut tolerance = function.tolerance(srid.flatten());
        let is_measured_as_boxes = |side: &&Rc<Source>| {
            side.relation.key.key_type == KeyType::Box && function.exact != Exact::Figures
        };
        for boxes in [first, second].into_iter().filter(is_measured_as_boxes) {
            tolerance.slack += box_rounding(&boxes.forest.bounds().or_raise());
        }
        let is_plain =
            matches!(function.key_type, KeyType::Geometry(it) if it.measures_points_plainly());
        let are_points =
            is_plain && [first, second].into_iter().all(|it| it.relation.has_declared_points());
        if is_plain {
            between = points_first(between, are_points.then(|| [first.clone(), second.clone()]));
        }
        Self { metric, dimensions, shapes: Some((tolerance, between)), are_points }
    }

    #[inline]
    pub fn distances(&self) -> JoinDistance<'_> {
        let shapes = self.shapes.as_ref();
        let are_points = self.are_points;
        let shapes =
            shapes.map(|&(tolerance, ref between)| Shapes { tolerance, are_points, between });
        JoinDistance { metric: self.metric, dimensions: self.dimensions, shapes }
    }
}

/// Keeps the key of the first source's row, which is usually measured against several.
fn between_rows(function: Rc<DistanceFunction>, first: Rc<Source>, second: Rc<Source>) -> Between {
    let for_first = Context::child();
    let last: RefCell<Option<(RowId, Operand)>> = RefCell::new(None);
    Box::new(move |a, b| {
        let mut last = last.borrow_mut();
        last.take_if(|(row, _)| *row != a.row());
        let (_, operand) = last.get_or_insert_with(|| {
            // SAFETY: the first source's keys are the function's origins, and the copy lasts as long.
            (a.row(), for_first.afresh(|| unsafe { function.operand(first.key(a).copied().datum) }))
        });
        measure(&function, &second, b, operand)
    })
}

/// Measures two `geometry` points from their entries. Any other rows must be visible in `unchecked`.
fn points_first(between: Between, unchecked: Option<[Rc<Source>; 2]>) -> Between {
    Box::new(move |a, b| match (point_of(a), point_of(b)) {
        (Some(from), Some(to)) if a.lo(2) == b.lo(2) => Some(point_distance(from, to)),
        _ if unchecked.as_ref().is_some_and(|it| !(it[0].is_visible(a) && it[1].is_visible(b))) => {
            None
        }
        _ => between(a, b),
    })
}

/// Lets PostGIS raise its own error if two rows to be measured differ. `None` if a side has no rows.
fn common_srid(first: &Source, second: &Source, between: &Between) -> Option<i32> {
    let a = first.visible_rows(Filter::finite()).next()?;
    let b = second.visible_rows(Filter::finite()).next()?;
    let srid = a.lo(2) as i32;
    in_another_srid(second, srid).for_each(|other| _ = between(&a, &other));
    in_another_srid(first, srid).for_each(|other| _ = between(&other, &b));
    Some(srid)
}
