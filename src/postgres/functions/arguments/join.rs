//! The arguments that `knn_join()` and `closest_pairs()` have in common.

use crate::geometry::Metric;
use crate::postgres::fmgr::Call;
use crate::postgres::functions::set::Scope;
use crate::postgres::functions::signature::position;
use crate::postgres::functions::sources::{Needs, SourceRelation};
use crate::search::Limit;

/// Where they stand in one of the two.
pub struct JoinPositions {
    /// The source and the target, each with its key.
    pub tables: [(usize, usize); 2],
    pub k: usize,
    pub max_distance: usize,
    metric: usize,
    ties: usize,
}

pub struct JoinArguments {
    /// The source and the target.
    pub relations: [SourceRelation; 2],
    pub limit: Limit,
    pub metric: Option<Metric>,
    pub max_distance: f64,
}

impl JoinPositions {
    pub const fn of(function: &str) -> Self {
        Self {
            tables: [
                (position(function, "source"), position(function, "key")),
                (position(function, "target"), position(function, "target_key")),
            ],
            k: position(function, "k"),
            max_distance: position(function, "max_distance"),
            metric: position(function, "metric"),
            ties: position(function, "ties"),
        }
    }

    /// `None` if no two rows can meet.
    pub fn read(&self, call: Call, scope: &Scope) -> Option<JoinArguments> {
        let (limit, metric) = (call.limit(self.k, self.ties), call.metric(self.metric));
        let max_distance =
            call.distance(self.max_distance, "max_distance").unwrap_or(f64::INFINITY);
        let open = |(table, key)| SourceRelation::of_argument(call, scope, table, key, Needs::Rows);
        let mut relations = self.tables.map(open);
        if limit.k == 0 || max_distance < 0.0 {
            return None;
        }
        SourceRelation::relate(&mut relations, scope);
        Some(JoinArguments { relations, limit, metric, max_distance })
    }
}
