"""`reverse_knn` and `closest_pairs`: against plain SQL, and `auto` against the named methods."""

from collections.abc import Iterator

from .. import calls, datasets, probing
from ..figures import OURS, SPGIST, Figure, Target, scaled
from ..lab import Lab
from ..race import Query, race

K = 5
CLOSE_DEGREES = 0.05
GROUPS = 40
AUTO = Target("within", 1.5)
EUROPE = "box '(-10,36),(30,60)'"
ALPS = "circle '<(10,46.5),2>'"
ANYWHERE = "NULL::box"


def reverse(lab: Lab) -> Iterator[Figure]:
    places = lab.index(datasets.places(lab), "rtree")
    airports = lab.index(datasets.airports(lab), "rtree")
    yield _reverse_against_sql(lab)

    def chain(sites: int) -> str:
        scattered = datasets.probes(lab, places.table, lab.sized(sites))
        return lab.table(
            f"chain_{sites}", f"SELECT 1 AS id, array_agg(p) AS sites FROM {scattered}"
        )

    count = lab.sized(GROUPS)
    close = calls.site_groups(lab, places.table, count, 20, CLOSE_DEGREES)
    headline = "20 sites close together"
    workloads = {
        "one site": ([places], calls.site_groups(lab, places.table, count, 1, CLOSE_DEGREES)),
        headline: ([places], close),
        "the same, among airports": ([places, airports], close),
        "20 sites all over the world": ([places], chain(20)),
        "10,000 sites all over the world": ([places], chain(10_000)),
    }
    for work, (indexes, groups) in workloads.items():
        methods = (*calls.REVERSE_METHODS, "auto")
        seconds = race(lab, {m: calls.reverse_query(lab, indexes, groups, K, m) for m in methods})
        each = scaled(seconds, 1e3 / datasets.row_count(lab, groups))
        if work == headline:
            named = {method: each[method] for method in calls.REVERSE_METHODS}
            caption = "One circle against a search for each site, ms"
            grouped = Figure(caption, work, named, Target("beats", 3), "circle", ("each",))
        caption = f"`reverse_knn` on places, k = {K}, ms"
        yield Figure(caption, work, each, AUTO, "auto", calls.REVERSE_METHODS)
    yield grouped


def _reverse_against_sql(lab: Lab) -> Figure:
    """The SQL probes once for each row, so only the fastest peer at probing takes part."""
    table = datasets.places(lab)
    site = f"point '{lab.scalar(f'SELECT p::text FROM {datasets.probes(lab, table, 1)}')}'"
    ours = [lab.index(table, "rtree")]
    call = f"SELECT (item).id FROM {calls.reverse_call(ours, site, K, 'auto')} ORDER BY 1"
    plain = f"""SELECT id FROM {table} t WHERE t.p <-> {site} <= (
                    SELECT other.p <-> t.p FROM {table} other WHERE other.id <> t.id
                    ORDER BY other.p <-> t.p OFFSET {K - 1} LIMIT 1)
                ORDER BY 1"""
    queries = {
        OURS: Query(lab, call, call, ours),
        SPGIST: Query(lab, plain, plain, [lab.index(table, "spgist")]),
    }
    caption = "`reverse_knn` against SQL that checks every row, ms"
    return Figure(
        caption, f"places, k = {K}", scaled(race(lab, queries), 1e3), Target("beats", 1000)
    )


def pairs(lab: Lab) -> Iterator[Figure]:
    both = [lab.index(table, "rtree") for table in (datasets.airports(lab), datasets.places(lab))]
    airports, places = (index.table for index in both)
    queries = {}
    for name, index, origins in probing.point_indexes(lab, places, airports):
        search = f"SELECT t.id, t.p <-> q.p AS d FROM {index.table} t ORDER BY 2 LIMIT 10"
        best = f"FROM {origins} q, LATERAL ({search}) n ORDER BY d LIMIT 10"
        queries[name] = Query(lab, f"SELECT q.id, n.id {best}", f"SELECT d {best}", [index])
    queries["`closest_pairs`"] = calls.pairs_query(lab, both, 10, ANYWHERE, "auto")
    yield Figure(
        "The closest pairs against `LATERAL`, ms",
        "airports × places, K = 10",
        scaled(race(lab, queries, seconds_each=1.2), 1e3),
        Target("beats", 20),
        subject="`closest_pairs`",
    )

    workloads = {
        "airports × places, K = 10": (both, 10, ANYWHERE),
        "the same, K = 10,000": (both, lab.sized(10_000), ANYWHERE),
        "K = 10, in a box around Europe": (both, 10, EUROPE),
        "K = 10, in a circle around the Alps": (both, 10, ALPS),
        "airports × airports, K = 100": (both[:1], 100, ANYWHERE),
    }
    for work, (indexes, k, region) in workloads.items():
        methods = (*calls.PAIRS_METHODS, "auto")
        seconds = race(lab, {m: calls.pairs_query(lab, indexes, k, region, m) for m in methods})
        caption = "`closest_pairs` by method, ms"
        yield Figure(caption, work, scaled(seconds, 1e3), AUTO, "auto", calls.PAIRS_METHODS)
