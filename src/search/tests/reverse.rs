use fastrand::Rng;

use super::scene::*;
use crate::geometry::enclosing::{Circle, Point, padded};
use crate::geometry::{Metric, Rect};
use crate::search::reverse::region::SearchRegion;
use crate::search::reverse::{ReverseEffort, ReverseMethod, ReverseNeighbor, ReverseQuery};
use crate::tree::Entry;

const METHODS: [ReverseMethod; 3] =
    [ReverseMethod::Auto, ReverseMethod::Circle, ReverseMethod::Each];

struct ReverseCase<'a> {
    space: Space,
    source: &'a TestTable,
    among: Option<&'a TestTable>,
    sites: Vec<Point>,
    k: u64,
}

impl ReverseCase<'_> {
    fn run(&self, method: ReverseMethod) -> (Vec<ReverseNeighbor>, ReverseEffort) {
        let to_site =
            |row: &Entry, site: usize| Some(self.space.distance(row, &self.sites[site][..]));
        let mut answers = Vec::new();
        let effort = self.space.with_distances(|distances| {
            let query = ReverseQuery {
                source: self.source.table(),
                among: self.among.map(TestTable::table),
                distances,
                sites: &self.sites,
                to_site: distances.shapes.map(|_| &to_site as _),
                k: self.k,
                patience: &|_| true,
            };
            query.run(method, &mut |answer| answers.push(answer)).unwrap()
        });
        answers.sort_by_key(|answer| answer.row);
        (answers, effort)
    }

    fn brute_force(&self) -> Vec<ReverseNeighbor> {
        let answer = |(row, place): &(_, Rect)| {
            let others = self.among.unwrap_or(self.source).visible.iter();
            let others = others.filter(|(other, _)| self.among.is_some() || other != row);
            let rivals = Vec::from_iter(others.map(|(_, other)| self.space.distance(place, other)));
            let is_own_site = self.among.is_none() && !rivals.contains(&0.0);
            let (site, distance) = (self.sites.iter())
                .map(|site| self.space.distance(place, &site[..]))
                .enumerate()
                .filter(|(_, distance)| *distance > 0.0 || !is_own_site)
                .min_by(|a, b| a.1.total_cmp(&b.1))?;
            let nearer = rivals.iter().filter(|rival| **rival < distance).count();
            ((nearer as u64) < self.k).then_some(ReverseNeighbor { row: *row, site, distance })
        };
        self.source.visible.iter().filter_map(answer).collect()
    }

    fn assert_exact(&self, context: &str) {
        let expected = self.brute_force();
        for method in METHODS {
            assert!(self.run(method).0 == expected, "{context}, {method:?}, {:?}", self.space);
        }
    }
}

fn points(rows: &[Rect], dimensions: usize) -> Vec<Point> {
    rows.iter().map(|row| padded(&row.lo[..dimensions])).collect()
}

/// Scattered, or rows themselves, or a row's neighbours moved a little.
fn random_sites(rng: &mut Rng, space: &Space, source: &TestTable) -> Vec<Point> {
    let count = [1, 1, 2, 5, 20, 90][rng.usize(..6)];
    let mut sites = space.rows(rng, count);
    let mut rows = Vec::from_iter(source.visible.iter().map(|(_, row)| row.clone()));
    rng.shuffle(&mut rows);
    match (rng.u8(..4), rows.first().cloned()) {
        (0, _) => sites.extend(rows.into_iter().take(count)),
        (kind @ (1 | 2), Some(first)) => {
            rows.sort_by(|a, b| space.distance(&first, a).total_cmp(&space.distance(&first, b)));
            rows.truncate(count.min(5));
            rows.iter_mut()
                .filter(|_| kind == 1)
                .for_each(|row| row.lo[0] *= 1.0 - rng.f64().powi(9) * 0.1);
            sites = rows;
        }
        _ => {}
    }
    points(&sites, space.dimensions)
}

#[test]
fn every_method_equals_brute_force() {
    for seed in 0..500 {
        let rng = &mut Rng::with_seed(seed);
        let space = Space::random(rng, false);
        let source = TestTable::random(rng, &space, 250);
        let among = rng.bool().then(|| TestTable::random(rng, &space, 250));
        for _ in 0..3 {
            let (sites, k) =
                (random_sites(rng, &space, &source), [1, 1, 2, 5, 40, u64::MAX][rng.usize(..6)]);
            ReverseCase { space, source: &source, among: among.as_ref(), sites, k }
                .assert_exact(&format!("seed {seed}"));
        }
    }
}

#[test]
fn splits_under_the_search_neither_lose_nor_repeat_a_row() {
    for seed in 0..20 {
        let rng = &mut Rng::with_seed(seed);
        let source = TestTable::under_inserts(rng, 120);
        let among = rng.bool().then(|| TestTable::under_inserts(rng, 50));
        let sites = points(&uniform(rng, 6, 1.0), 2);
        ReverseCase { space: Space::PLANE, source: &source, among: among.as_ref(), sites, k: 4 }
            .assert_exact(&format!("seed {seed}"));
    }
}

#[test]
fn the_row_that_the_papers_rule_loses_is_found() {
    let rows = vec![Rect::point(&[2.0, 0.0]), Rect::point(&[1.6, 10.0])];
    let source = TestTable::packed(&Space::PLANE, rows, usize::MAX, |_| true);
    let sites = vec![padded(&[0.0, 1.0]), padded(&[0.0, -1.0])];
    let case = ReverseCase { space: Space::PLANE, source: &source, among: None, sites, k: 1 };
    assert_eq!(METHODS.map(|method| case.run(method).0.len()), [2; 3]);
}

#[test]
fn every_metric_prunes_and_auto_follows_the_sites() {
    let rng = &mut Rng::with_seed(1);
    let table = |rng: &mut Rng| {
        TestTable::packed(&Space::PLANE, uniform(rng, 40_000, 80.0), 4 << 20, |_| true)
    };
    let (source, other) = (table(rng), table(rng));
    let close =
        Vec::from_iter((0..20).map(|_| padded(&[40.0 + rng.f64() / 2.0, 60.0 + rng.f64() / 2.0])));
    let two_towns =
        Vec::from_iter(close.iter().flat_map(|site| [*site, padded(&[site[0], site[1] - 50.0])]));
    for (metric, among) in
        Metric::ALL.into_iter().flat_map(|metric| [(metric, None), (metric, Some(&other))])
    {
        let mut space = Space::PLANE;
        space.metric = metric;
        for (sites, circles) in [(close.clone(), 1), (two_towns.clone(), 2)] {
            let (answers, effort) =
                ReverseCase { space, source: &source, among, sites, k: 5 }.run(ReverseMethod::Auto);
            assert!(!answers.is_empty());
            assert_eq!(effort.circles, circles);
            assert!(effort.candidates < 100 * circles, "{effort:?} for {metric:?}");
        }
    }
}

#[test]
fn masses_of_duplicates_cost_little() {
    let mut rows = vec![Rect::point(&[0.1, 0.1]); 30_000];
    rows.push(Rect::point(&[5.0, 5.0]));
    let source = TestTable::packed(&Space::PLANE, rows, 4 << 20, |_| true);
    for (site, answers, pages) in [([0.1, 0.1], 30_001, 200), ([1.0, 1.0], 1, 10)] {
        let before = source.forest.pages_read();
        let case = ReverseCase {
            space: Space::PLANE,
            source: &source,
            among: None,
            sites: vec![padded(&site); 5000],
            k: 3,
        };
        assert_eq!(case.run(ReverseMethod::Auto).0.len(), answers);
        assert!(
            source.forest.pages_read() - before < pages,
            "{}",
            source.forest.pages_read() - before
        );
    }
}

#[test]
fn the_enclosing_circle_is_the_smallest() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let (metric, dimensions) =
            if rng.bool() { (Metric::Sphere, 2) } else { (Metric::Euclidean, rng.usize(1..=8)) };
        let mut point =
            |size: f64| padded(&Vec::from_iter((0..dimensions).map(|_| (rng.f64() - 0.5) * size)));
        let sites = Vec::from_iter((0..seed % 40 + 1).map(|_| point(50.0).map(f64::round)));
        let circle = Circle::around(metric, dimensions, &sites);
        // The radius is a convex function of the centre, so a local minimum is the least.
        for _ in 0..100 {
            let step = point(0.5);
            let centre: Point = std::array::from_fn(|axis| circle.centre[axis] + step[axis]);
            let distances =
                sites.iter().map(|site| metric.distance(dimensions, &centre[..], &site[..]));
            assert!(distances.fold(0.0, f64::max) >= circle.radius * (1.0 - 1e-5), "seed {seed}");
        }
    }
}

/// Widens a rectangle for as long as it stays ruled out, and then tries the rule along its edges.
#[test]
fn a_rectangle_is_ruled_out_only_if_all_of_it_is() {
    let mut tried = [0; 3];
    for seed in 0..6000 {
        let rng = &mut Rng::with_seed(seed);
        let mut space = Space::random(rng, false);
        space.wobble = None;
        let (metric, dimensions, rows) = (space.metric, space.dimensions, space.rows(rng, 4));
        let ([centre, competitor, start, end], share) =
            (<&[Rect; 4]>::try_from(&rows[..]).unwrap(), rng.f64());
        let radius = space.distance(centre, competitor) * share * f64::from(rng.bool());
        let circle = Circle { centre: padded(&centre.lo[..dimensions]), radius };
        let mut region =
            space.with_distances(|distances| SearchRegion::new(&distances, &circle, 1));
        region.shrink(competitor);

        let between =
            |a: f64, b: f64, share: f64| (a * (1.0 - share) + b * share).clamp(a.min(b), a.max(b));
        let widened = |share: f64| {
            let corner = (0..dimensions).map(|axis| between(start.lo[axis], end.lo[axis], share));
            let mut rect = start.clone();
            rect.include(&Rect::point(&Vec::from_iter(corner)));
            rect
        };
        let is_excluded =
            |rect: &Rect| region.excludes(rect, metric.least(dimensions, centre, rect), 1);
        if !is_excluded(start) {
            continue;
        }
        let steps = (1..60).map(|power| 0.5f64.powi(power));
        let share =
            steps.fold(
                0.0,
                |share, step| {
                    if is_excluded(&widened(share + step)) { share + step } else { share }
                },
            );
        let rect = widened(share);
        tried[metric as usize] += 1;
        for _ in 0..100 {
            let mut on = |axis: usize| {
                between(rect.lo[axis], rect.hi[axis], (rng.f64() * 3.0 - 1.0).clamp(0.0, 1.0))
            };
            let x = Rect::point(&Vec::from_iter((0..dimensions).map(&mut on)));
            assert!(
                space.distance(&x, competitor) < space.distance(&x, centre) - radius,
                "seed {seed}"
            );
        }
    }
    assert!(tried.iter().all(|count| *count > 200), "{tried:?}");
}
