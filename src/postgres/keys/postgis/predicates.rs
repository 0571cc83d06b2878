//! PostGIS's functions that hold only for shapes that meet, or that are near each other.

use pgrx::pg_sys::{self, Oid};

use super::PostGis;
use crate::postgres::fmgr;

#[derive(Clone, Copy, PartialEq)]
pub enum SpatialPredicate {
    Intersects,
    Contains,
    ContainsProperly,
    Covers,
    Within,
    CoveredBy,
    /// It also holds between empty shapes.
    Equals,
    OtherMeeting,
    DWithin,
    DFullyWithin,
    /// Like `DWithin`, it fails for shapes that are farther apart than its third argument.
    OtherNearing,
}

impl SpatialPredicate {
    pub fn takes_a_radius(self) -> bool {
        matches!(self, Self::DWithin | Self::DFullyWithin | Self::OtherNearing)
    }

    /// Which argument must lie inside the other.
    pub fn inner_side(self) -> Option<usize> {
        match self {
            Self::Within | Self::CoveredBy => Some(0),
            Self::Contains | Self::ContainsProperly | Self::Covers => Some(1),
            _ => None,
        }
    }
}

impl PostGis {
    /// Knows one by its name, by PostGIS's schema, and by PostGIS's planner support, which only a
    /// superuser can attach.
    pub fn predicate(self, function: Oid) -> Option<SpatialPredicate> {
        use SpatialPredicate::*;
        // SAFETY: these only look in the catalogs, and `get_func_name` returns a C string or null.
        unsafe {
            let name = |function| fmgr::lossy(pg_sys::get_func_name(function));
            let predicate = match &*name(function) {
                "st_intersects" => Intersects,
                "st_contains" => Contains,
                "st_containsproperly" => ContainsProperly,
                "st_covers" => Covers,
                "st_within" => Within,
                "st_coveredby" => CoveredBy,
                "st_equals" | "st_orderingequals" => Equals,
                "st_3dintersects" | "st_crosses" | "st_overlaps" | "st_touches" => OtherMeeting,
                "st_dwithin" => DWithin,
                "st_dfullywithin" => DFullyWithin,
                "st_3ddfullywithin" | "st_3ddwithin" => OtherNearing,
                _ => return None,
            };
            (pg_sys::get_func_namespace(function) == pg_sys::get_func_namespace(self.send)
                && name(pg_sys::get_func_support(function)) == "postgis_index_supportfn")
                .then_some(predicate)
        }
    }
}
