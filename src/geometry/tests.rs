use fastrand::Rng;

use super::*;

/// A coordinate near `centre`, often on a grid so that ties and exact hits occur.
fn coordinate(rng: &mut Rng, centre: f64, scale: f64) -> f64 {
    let unit = if rng.bool() { f64::from(rng.i8(-4..=4)) / 4.0 } else { rng.f64() * 2.0 - 1.0 };
    centre + unit * scale
}

/// Three points around one place, so close together or so far apart as chance has it.
fn points(rng: &mut Rng, metric: Metric, dimensions: usize) -> [Vec<f64>; 3] {
    let scale = match metric {
        Metric::Sphere => 360.0 * 10f64.powi(-rng.i32(0..12)),
        _ => 10f64.powi([-320, -200, -150, -9, 0, 7, 150, 200, 300][rng.usize(..9)]),
    };
    let centres: Vec<f64> = match metric {
        Metric::Sphere => vec![coordinate(rng, 0.0, 360.0), coordinate(rng, 0.0, 90.0)],
        _ => (0..dimensions).map(|_| scale * [0.0, 1e7][rng.usize(..2)]).collect(),
    };
    let mut points: [Vec<f64>; 3] =
        std::array::from_fn(|_| centres.iter().map(|at| coordinate(rng, *at, scale)).collect());
    if metric == Metric::Sphere {
        if rng.u8(..3) == 0 {
            points[0] = vec![points[0][0] - 180.0 * points[0][0].signum(), -points[0][1]];
        }
        for point in &mut points {
            *point = vec![point[0].clamp(-360.0, 360.0), point[1].clamp(-90.0, 90.0)];
        }
    }
    points
}

#[test]
fn bounds_enclose_the_distance_and_kernels_agree_with_them() {
    let mut rng = Rng::with_seed(1);
    for round in 0..150_000 {
        let metric = Metric::ALL[round % 3];
        let dimensions = if metric == Metric::Sphere || rng.bool() { 2 } else { rng.usize(1..=8) };
        let [origin, key, other] = points(&mut rng, metric, dimensions);
        let distance = metric.distance(dimensions, &origin[..], &key[..]);
        assert_eq!(distance, metric.distance(dimensions, &key[..], &origin[..]));

        let (mut from, mut to) = (Rect::point(&origin), Rect::point(&key));
        match rng.u8(..3) {
            0 => from.include(&other[..]),
            1 => to.include(&other[..]),
            _ => {}
        }
        let least = metric.least(dimensions, &from, &to);
        let greatest = metric.greatest(dimensions, &from, &to);
        assert!(least <= distance && distance <= greatest, "{metric:?} {origin:?} {key:?}");

        let ends = to.lo[..dimensions].iter().chain(&to.hi[..dimensions]);
        let words: Vec<f64> = ends.flat_map(|end| [*end; 16]).collect();
        let columns =
            Columns { words: &words, stride: 16, axes: dimensions, boxed_axes: dimensions, len: 9 };
        let mut lanes = [0.0; LANES];
        let between_points = metric.least(dimensions, &origin[..], &key[..]);
        let given = bounds::greatest_for_points(metric, between_points);
        assert!(given.is_none_or(|given| distance <= given), "{metric:?} {origin:?} {key:?}");
        kernels::least(metric, &from, &columns, &mut lanes);
        assert_eq!(lanes[..9], [least; 9]);
        kernels::greatest(metric, &from, &columns, &mut lanes);
        assert_eq!(lanes[..9], [greatest; 9]);
    }
}

#[test]
fn sphere_bounds_are_tight_for_points() {
    let mut rng = Rng::with_seed(2);
    for _ in 0..20_000 {
        let [a, b, _] = points(&mut rng, Metric::Sphere, 2);
        let (a, b) = (&a[..], &b[..]);
        let distance = Metric::Sphere.distance(2, a, b);
        let spread = Metric::Sphere.greatest(2, a, b) - Metric::Sphere.least(2, a, b);
        assert!(
            spread <= 1e-6 + distance * if distance < 1e7 { 1e-8 } else { 1e-5 },
            "{a:?} {b:?}"
        );
    }
}

#[test]
fn a_box_at_the_pole_is_no_nearer_than_its_meridian() {
    let wedge = Rect::planar([60.0, 85.0], [70.0, 90.0]);
    let least = Metric::Sphere.least(2, &[0.0, 86.0][..], &wedge);
    assert!((380_000.0..385_500.0).contains(&least), "{least}");
}

#[test]
fn great_circle_has_the_known_values() {
    let metres = |a: [f64; 2], b: [f64; 2]| Metric::Sphere.distance(2, &a[..], &b[..]);
    assert_eq!(metres([0.0, 60.0], [1.5, 60.0]).round(), 83_395.0);
    assert_eq!(metres([-179.5, 0.0], [179.5, 0.0]).round(), 111_195.0);
    assert_eq!(metres([-179.5, 0.0], [-177.0, 0.0]).round(), 277_988.0);
    assert_eq!(metres([12.3, 45.6], [12.3, 45.6]), 0.0);
    assert_eq!(metres([-180.0, 5.0], [180.0, 5.0]), 0.0);
    assert_eq!(metres([10.0, 90.0], [-77.0, 90.0]), 0.0);
    let degree = EARTH_RADIUS_METRES.to_radians();
    assert!((metres([7.0, 0.0], [7.0, 1e-8]) - degree * 1e-8).abs() < 1e-15);
    assert!((metres([0.0, 0.0], [180.0, 1e-8]) - degree * (180.0 - 1e-8)).abs() < 1e-7);
    assert!(metres([f64::INFINITY, 0.0], [0.0, 0.0]).is_nan());
}

#[test]
fn euclidean_survives_extreme_scales_and_odd_values() {
    let length = |point: &[f64]| Metric::Euclidean.distance(point.len(), point, &[0.0; 3][..]);
    for scale in [2f64.powi(-700), 1.0, 2f64.powi(700)] {
        assert_eq!(length(&[3.0 * scale, 4.0 * scale]), 5.0 * scale);
        assert_eq!(length(&[scale, 2.0 * scale, 2.0 * scale]), 3.0 * scale);
    }
    assert_eq!(length(&[f64::NAN, f64::INFINITY]), f64::INFINITY);
    assert!(length(&[f64::NAN, 0.0]).is_nan() && length(&[1.0, 0.0, f64::NAN]).is_nan());
}

#[test]
fn distances_sort_as_sql_does() {
    let values = [Some(-0.0), Some(1e-320), Some(1.0), Some(f64::INFINITY), Some(-f64::NAN), None];
    assert!(values.map(Distance::from).is_sorted_by(|a, b| a < b));
}

#[test]
fn ewkb_gives_bounds_and_distrusts_what_it_cannot_read() {
    let bytes = ewkb::point(1.5, -2.0, 4326);
    let summary = ewkb::summarise(&bytes);
    assert_eq!((summary.srid, summary.class), (4326, KeyClass::Finite));
    assert_eq!(summary.bounds, Rect::point(&[1.5, -2.0]));
    assert_eq!(ewkb::summarise(&ewkb::point(f64::NAN, f64::NAN, 0)).class, KeyClass::Empty);

    let mut unknown = bytes.clone();
    unknown[1] = 21;
    assert_eq!(ewkb::summarise(&unknown).srid, 4326);
    for unreadable in (0..bytes.len()).map(|length| &bytes[..length]).chain([&unknown[..]]) {
        let summary = ewkb::summarise(unreadable);
        assert_eq!((summary.class, summary.trusted_bounds()), (KeyClass::Finite, None));
    }
    let later_layout = stored::Stored::read(&[0, 0, 0, 0x80]).map(|it| it.header());
    assert_eq!(summary.with_header(later_layout).trusted_bounds(), None);
}

#[test]
fn ewkb_reads_collections_of_any_depth() {
    let nested = [[1, 7, 0, 0, 0, 1, 0, 0, 0].repeat(1_000_000), ewkb::point(3.0, 4.0, 0)].concat();
    assert_eq!(ewkb::summarise(&nested).trusted_bounds(), Some(Rect::point(&[3.0, 4.0])));
}

#[test]
fn only_a_cached_box_that_rounding_does_not_explain_widens_the_bounds() {
    let with_box = |x: f64, ends: [f32; 2]| {
        let header =
            stored::StoredHeader { cached_box: Some([ends[0], ends[1], 0.0, 0.0]), words: 1 };
        ewkb::summarise(&ewkb::point(x, x * 0.0, 0)).with_header(Some(header))
    };
    assert!(with_box(0.1, [0.1f32.next_down(), 0.1]).is_ordinary());
    assert!(with_box(0.1, [0.1, 0.2]).trusted_bounds().unwrap().covers(&[0.2, 0.0][..]));
    assert_eq!(with_box(0.1, [f32::NAN, 0.1]).trusted_bounds(), None);
    let empty = with_box(f64::NAN, [1.0, 2.0]);
    assert_eq!((empty.class, empty.is_ordinary()), (KeyClass::Empty, false));
}

/// A winding line of short steps, or a ring of them.
fn track(rng: &mut Rng, [x, y]: [f64; 2], size: f64, is_ring: bool) -> Vec<[f64; 2]> {
    let corners = rng.usize(3..40);
    let mut corner = |number: usize| {
        let (turn, reach) = (6.2 * number as f64 / corners as f64, size * (0.3 + 0.7 * rng.f64()));
        [x + reach * turn.cos(), (y + reach * turn.sin()).clamp(-89.0, 89.0)]
    };
    let mut vertices = Vec::from_iter((0..corners).map(&mut corner));
    vertices.extend(is_ring.then_some(vertices[0]));
    vertices
}

#[test]
fn a_planar_outline_bounds_the_distance_closely() {
    use geo::{Distance as _, Euclidean};
    use geo_types::{Geometry, GeometryCollection, LineString, Point, Polygon};
    let mut rng = Rng::with_seed(3);
    for _ in 0..300 {
        let [shell, hole] =
            [30.0, 2.0].map(|size| LineString::from(track(&mut rng, [0.0; 2], size, true)));
        let line = LineString::from(track(&mut rng, [40.0, 0.0], 20.0, false));
        let parts = vec![Polygon::new(shell, vec![hole]).into(), line.into()];
        let shape = Geometry::GeometryCollection(GeometryCollection(parts));
        let outline = Outline::planar(ShapeParts::of(&shape));
        for _ in 0..30 {
            let at = [rng.f64() * 140.0 - 60.0, rng.f64() * 100.0 - 50.0];
            let distance = Euclidean.distance(&Point::from(at), &shape);
            let [least, greatest] = outline.range(&Rect::point(&at), true);
            assert!(least <= distance && distance <= greatest && greatest - least < 6.0);
            let around = Rect::planar(
                [at[0] - rng.f64(), at[1] - 9.0 * rng.f64()],
                [at[0] + rng.f64(), at[1]],
            );
            let [least, greatest] = outline.range(&around, true);
            assert!(least <= distance && distance <= greatest);
        }
    }
}

#[test]
fn a_spherical_outline_bounds_the_distance_closely() {
    use geo::{Haversine, InterpolatePoint};
    use geo_types::{Geometry, LineString, Point};
    let mut rng = Rng::with_seed(4);
    for _ in 0..100 {
        let centre = [rng.f64() * 360.0 - 180.0, rng.f64() * 180.0 - 90.0];
        let vertices = track(&mut rng, centre, 50.0, false);
        let steps = vertices.windows(2).flat_map(|ends| {
            let [a, b] = [ends[0], ends[1]].map(Point::from);
            (0..=200)
                .map(move |step| Haversine.point_at_ratio_between(a, b, f64::from(step) / 200.0))
        });
        let on_the_line: Vec<[f64; 2]> = steps.map(Into::into).collect();
        let (bounds, outline) =
            Outline::spherical(ShapeParts::of(&Geometry::from(LineString::from(vertices))))
                .unwrap();
        assert!(on_the_line.iter().all(|at| Metric::Sphere.least(2, &bounds, &at[..]) == 0.0));
        for _ in 0..10 {
            let at = [rng.f64() * 360.0 - 180.0, rng.f64() * 180.0 - 90.0];
            let all = on_the_line.iter().map(|step| Metric::Sphere.distance(2, &at[..], &step[..]));
            let distance = all.fold(f64::INFINITY, f64::min);
            let [least, greatest] = outline.range(&Rect::point(&at), true);
            assert!(least <= distance + 1e-3 && distance < least + 30e3 && greatest - least < 1e-3);
        }
    }
}

#[test]
fn loose_bounds_are_marked_by_a_hair() {
    for lo in [-7.3, -0.0, 0.0, 1e-300, 0.1, 4e6] {
        let exact = Rect::planar([lo, 0.0], [lo + 1.0, 1.0]);
        let marked = exact.clone().marked_loose();
        assert!(!exact.is_loose() && marked.is_loose() && marked.covers(&exact));
        assert!(lo - marked.lo[0] < 1e-8 * (1.0 + lo.abs()));
    }
    assert!(Rect::anywhere().is_loose());
}

#[test]
fn an_arc_stays_within_the_place_of_its_planar_box() {
    let (rng, degrees) =
        (&mut Rng::with_seed(1), Degrees { has_edges: true, misreads_boxes: false });
    for _ in 0..2000 {
        let (west, width) = (rng.f64() * 270.0 - 180.0, rng.f64() * 89.0);
        let latitude = rng.f64() * 178.0 - 89.0;
        let place =
            degrees.place(&Rect::planar([west, latitude], [west + width, latitude])).unwrap();
        let summit =
            (latitude.to_radians().tan() / (width / 2.0).to_radians().cos()).atan().to_degrees();
        assert!((place.lo(1)..=place.hi(1)).contains(&summit), "{latitude} over {width}");
    }
    assert!(degrees.place(&Rect::planar([-50.0, 0.0], [50.0, 1.0])).is_none());
    assert!(degrees.place(&Rect::point(&[0.0, 91.0])).is_none());
}

#[test]
fn the_inverse_of_a_rescaling_holds_every_distance_with_that_value() {
    let rng = &mut Rng::with_seed(1);
    for _ in 0..2000 {
        let [distance, factor, term] = [(); 3].map(|()| 10f64.powf(rng.f64() * 12.0 - 6.0));
        let factor = if rng.bool() { factor } else { -factor };
        let value = f64::from((distance * factor + term) as f32).floor();
        let rescaling = Rescaling::NONE.times(factor).plus(term).stored(1e-5, 1e-37).rounded(1.0);
        let [least, greatest] = rescaling.inverse(value).unwrap();
        assert!((least..=greatest).contains(&distance), "{distance} * {factor} + {term}");
    }
    assert_eq!(Rescaling::NONE.inverse(f64::NAN), None);
}

#[test]
fn the_next_tag_is_the_least_above_another() {
    let mut rng = Rng::with_seed(3);
    let ends = [i64::MIN, i64::MIN + 1, -1, 0, 1, kernels::SPENT - 1, kernels::SPENT];
    let mut any = || if rng.bool() { ends[rng.usize(..ends.len())] } else { rng.i64(..) };
    for round in 0..2000 {
        let few = [(); 4].map(|()| any());
        let tags = std::array::from_fn(|lane| if round % 2 == 0 { any() } else { few[lane % 4] });
        for after in tags.into_iter().chain(ends) {
            let expected = tags.into_iter().filter(|tag| *tag > after).min();
            assert_eq!(kernels::next_tag(&tags, after), expected.unwrap_or(kernels::SPENT));
        }
    }
}
