//! `reverse_knn()`.

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};

use crate::postgres::error::{OrRaise, invalid};
use crate::postgres::fmgr::{self, Call};
use crate::postgres::functions::arguments::{Sites, SourcePair, refuse_shape, site_values};
use crate::postgres::functions::set::{Report, RowSet, Scope, Spill};
use crate::postgres::functions::sources::{Needs, Source, SourceRelation};
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::PostGis;
use crate::postgres::keys::value::Value;
use crate::search::reverse::{self, ReverseMethod, ReverseQuery};
use crate::tree::{CacheSize, Entry, RowId};

arguments!(reverse_knn: SOURCE SITES K AMONG METRIC METHOD KEY AMONG_KEY);

const METHODS: [(&str, ReverseMethod); 3] = [
    ("auto", ReverseMethod::Auto),
    ("circle", ReverseMethod::Circle),
    ("each", ReverseMethod::Each),
];

search_function! {
    nearest_reverse_knn = ReverseKnn;
    // Each row has k nearest competitors, and a site gets about the share of any one of them.
    nearest_reverse_knn_support = |planned| {
        let rows = planned.rows_of(SOURCE);
        let competitors = if planned.is_table(AMONG) { planned.rows_of(AMONG) } else { rows };
        rows * (planned.k(K) * planned.points(SITES) / competitors).min(1.0)
    }
}

struct ReverseKnn {
    source: Rc<Source>,
    competitors: Rc<Source>,
    method: &'static str,
    candidates: u64,
    answers: Spill,
}

impl ReverseKnn {
    fn start(call: Call, scope: &Scope) -> Option<Self> {
        let (_, method) = call.choice(METHOD, "method", &METHODS).unwrap_or(METHODS[0]);
        let (k, metric) = (call.k(K), call.metric(METRIC));
        let source = SourceRelation::of_argument(call, scope, SOURCE, KEY, Needs::Rows);
        let among = among(call, scope);
        [&source].into_iter().chain(&among).for_each(check_column);
        let values = site_values(Value::of_argument(call, SITES)?, &source.key);

        let [source, competitors] = match &among {
            Some(among) => Source::open_pair([&source, among], scope),
            None => {
                let only = Source::open(&source, scope, CacheSize::JOIN);
                [only.clone(), only]
            }
        };
        check_rows(&source);
        among.iter().for_each(|_| check_rows(&competitors));
        // A row is on the left for a site too, so a competitor in its place ties to the last digit.
        let pair = SourcePair::turned(&source, &competitors, metric);
        let (sites, distances) = (Sites::read(&values, &source, metric), pair.distances());

        let to_site = |row: &Entry, site: usize| sites.distance(&source, row, site);
        let query = ReverseQuery {
            source: source.table(),
            among: among.map(|_| competitors.table()),
            distances,
            sites: &sites.points,
            to_site: distances.shapes.is_some().then_some(&to_site),
            k: k as u64,
        };
        let mut effort = reverse::ReverseEffort::default();
        let answers = Spill::gather(scope, |keep| {
            let emit = &mut |answer: reverse::ReverseNeighbor| {
                keep([answer.row.0, sites.positions[answer.site], answer.distance.to_bits()]);
            };
            effort = query.run(method, emit).or_raise();
        });
        let method = match method {
            ReverseMethod::Auto if effort.circles > 1 && effort.circles == effort.places => "each",
            ReverseMethod::Auto | ReverseMethod::Circle => "circle",
            ReverseMethod::Each => "each",
        };
        Some(Self { source, competitors, method, candidates: effort.candidates, answers })
    }
}

impl RowSet<3> for ReverseKnn {
    fn next(&mut self) -> Option<[Datum; 3]> {
        let [row, site, distance] = self.answers.next()?;
        Some([
            self.source.row(RowId(row)),
            (site as i32).into(),
            fmgr::float8(f64::from_bits(distance)),
        ])
    }

    fn report(&self) -> Report {
        Source::report(Report::new(self.method, self.candidates), [&self.source, &self.competitors])
    }
}

/// A table is named by a NULL too, so it is the argument's type that tells whether one is given.
fn among(call: Call, scope: &Scope) -> Option<SourceRelation> {
    let is_untyped = [pg_sys::UNKNOWNOID, pg_sys::TEXTOID].contains(&call.argument_type(AMONG));
    if !is_untyped || call.argument(AMONG).is_some() {
        return Some(SourceRelation::of_argument(call, scope, AMONG, AMONG_KEY, Needs::Keys));
    }
    if call.argument(AMONG_KEY).is_some() {
        invalid(
            "among_key is given without among",
            "Name the competitors as among => NULL::table_name.",
        );
    }
    None
}

fn check_column(relation: &SourceRelation) {
    if relation.key.is_planar() && relation.key.key_type != KeyType::Point {
        refuse_shape(&fmgr::type_name(relation.key.type_oid));
    }
}

/// Unless a PostGIS column is declared to hold points, only its index can tell.
fn check_rows(source: &Source) {
    let relation = &source.relation;
    let Some(postgis) = relation.key.key_type.postgis() else { return };
    let column = &relation.attributes()[relation.key.position];
    if PostGis::is_declared_point(column.atttypid, column.atttypmod) {
        return;
    }
    let check = &mut |row: &Entry| {
        // SAFETY: the key is of PostGIS's type.
        let summary = unsafe { postgis.summary(source.key(row).datum) };
        if !summary.is_point() {
            refuse_shape(summary.type_name);
        }
    };
    reverse::for_each_shape(source.table(), check).or_raise();
}
