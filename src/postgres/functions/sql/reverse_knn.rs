//! `reverse_knn()`.

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};

use super::price::Reach;
use crate::postgres::error::{OrRaise, invalid};
use crate::postgres::fmgr::{self, Call};
use crate::postgres::functions::arguments::{Sites, SourcePair, refuse_shape, site_values};
use crate::postgres::functions::set::{Report, RowSet, Scope, Spill};
use crate::postgres::functions::sources::{Copies, Needs, Source, SourceRelation};
use crate::postgres::keys::KeyType;
use crate::postgres::keys::value::Value;
use crate::search::reverse::{self, ReverseEffort, ReverseMethod, ReverseQuery};
use crate::tree::{Entry, RowId};

arguments!(reverse_knn: SOURCE SITES K AMONG METRIC METHOD KEY AMONG_KEY);

const METHODS: [(&str, ReverseMethod); 3] = [
    ("auto", ReverseMethod::Auto),
    ("circle", ReverseMethod::Circle),
    ("each", ReverseMethod::Each),
];

search_function! {
    nearest_reverse_knn = ReverseKnn;
    nearest_reverse_knn_support:
    // Each row has k nearest competitors, and a site gets about the share of any one of them.
    rows = |planned| {
        let rows = planned.rows_of(SOURCE);
        let competitors = if planned.is_table(AMONG) { planned.rows_of(AMONG) } else { rows };
        rows * (planned.k(K) * planned.points(SITES) / competitors).min(1.0)
    },
    price = |planned| {
        let reach = if planned.k(K).is_finite() { Reach::Nearby } else { Reach::Everything };
        planned.price((SOURCE, KEY), reach) + planned.price((AMONG, AMONG_KEY), Reach::Nearby)
    },
}

struct ReverseKnn {
    /// The source, and the competitors.
    sources: [Rc<Source>; 2],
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

        let mut sources = Source::open_pair([&source, among.as_ref().unwrap_or(&source)], scope);
        sources[..1 + usize::from(among.is_some())].iter().for_each(|source| check_rows(source));
        let (mut sites, mut candidates) = (None, 0);
        let (answers, effort) = loop {
            sources = Source::best(sources.each_ref(), Copies::StayApart, scope);
            // A row is on the left for a site too, so a competitor in its place ties to the last digit.
            let pair = SourcePair::turned(&sources[0], &sources[1], metric);
            let sites = sites.get_or_insert_with(|| Sites::read(&values, &sources[0], metric));
            let question = Question { sites, k, has_among: among.is_some(), method };
            let (answers, effort) = question.search(&sources, &pair, scope);
            candidates += effort.candidates;
            if !effort.is_abandoned {
                break (answers, effort);
            }
        };
        let is_concealed =
            Source::report(Report::new("", 0), [&sources[0], &sources[1]]).is_concealed;
        let method = match method {
            // The choice goes by the entries between the sites, hidden or not.
            ReverseMethod::Auto if is_concealed => "auto",
            ReverseMethod::Auto if effort.circles > 1 && effort.circles == effort.places => "each",
            ReverseMethod::Auto | ReverseMethod::Circle => "circle",
            ReverseMethod::Each => "each",
        };
        Some(Self { sources, method, candidates, answers })
    }
}

struct Question<'a> {
    sites: &'a Sites,
    k: usize,
    has_among: bool,
    method: ReverseMethod,
}

impl Question<'_> {
    fn search(
        &self,
        [source, competitors]: &[Rc<Source>; 2],
        pair: &SourcePair,
        scope: &Scope,
    ) -> (Spill, ReverseEffort) {
        let (sites, distances) = (self.sites, pair.distances());
        let to_site = |row: &Entry, site: usize| sites.distance(source, row, site);
        let query = ReverseQuery {
            source: source.table(),
            among: self.has_among.then(|| competitors.table()),
            distances,
            sites: &sites.points,
            to_site: distances.shapes.is_some().then_some(&to_site),
            k: self.k as u64,
            patience: &|progress| Source::has_patience([source, competitors], progress),
        };
        let mut effort = ReverseEffort::default();
        let answers = Spill::gather(scope, |keep| {
            let emit = &mut |answer: reverse::ReverseNeighbor| {
                let row = source.rows_behind(&answer.row)[0];
                keep([row.0, sites.positions[answer.site], answer.distance.to_bits()]);
            };
            effort = query.run(self.method, emit).or_raise();
        });
        (answers, effort)
    }
}

impl RowSet<3> for ReverseKnn {
    fn next(&mut self, _: &Scope) -> Option<[Datum; 3]> {
        let [row, site, distance] = self.answers.next()?;
        Some([
            self.sources[0].row(RowId(row)),
            (site as i32).into(),
            fmgr::float8(f64::from_bits(distance)),
        ])
    }

    fn report(&self) -> Report {
        Source::report(
            Report::new(self.method, self.candidates),
            [&self.sources[0], &self.sources[1]],
        )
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
    if relation.has_declared_points() {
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
