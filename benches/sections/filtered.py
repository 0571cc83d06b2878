"""The functions through a view and under a policy, against a table of just the same rows."""

from collections.abc import Iterator
from functools import partial

from .. import calls, datasets
from ..figures import Figure, Target, scaled
from ..lab import Index, Lab
from ..race import Query, in_turn, race

TABLE, VIEW, POLICY = "table", "view", "policy"
SCATTERED = "id % 3 = 0"
READER = "filtered_reader"
PROBES = 30_000
STATEMENTS = 300
REACH = Target("within", 5)


def filtered(lab: Lab) -> Iterator[Figure]:
    places = datasets.places(lab)
    probes = datasets.probes(lab, places, lab.sized(PROBES))
    airports = lab.index(datasets.airports(lab), "rtree").table
    sites = calls.site_groups(lab, places, lab.sized(40), 20, 0.05)
    west = lab.scalar(f"SELECT percentile_disc(1 / 3.0) WITHIN GROUP (ORDER BY p[0]) FROM {places}")
    lab.db.execute(f"CREATE ROLE {READER}")
    scattered = _contenders(lab, "scattered", SCATTERED)
    western = _contenders(lab, "western", f"p[0] <= {west}")
    lab.db.execute(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {READER}")

    lateral = f"{probes} q, knn(NULL::{{0}}, q.p, 10)"
    join = f"knn_join(NULL::{probes}, NULL::{{0}}, 10)"
    workloads = {
        "`knn` for each of 30,000 probes, k = 10": (scattered, lateral),
        "`knn_join` from those probes, k = 10": (scattered, join),
        "`knn_join` with itself, k = 1": (scattered, "knn_join(NULL::{0}, NULL::{0})"),
        "`reverse_knn` for 40 groups of 20 sites, k = 5": (
            scattered,
            f"{sites} g, reverse_knn(NULL::{{0}}, g.sites, 5)",
        ),
        "`closest_pairs` with the airports, K = 10": (
            scattered,
            f"closest_pairs(NULL::{{0}}, NULL::{airports}, 10)",
        ),
        "`knn` for each probe, in the western third": (western, lateral),
        "`knn_join`, in the western third": (western, join),
    }
    seconds = {"300 statements of one `knn`, k = 10": _one_by_one(lab, scattered, probes)}
    for work, (contenders, source) in workloads.items():
        queries = {}
        for name, (relation, index) in contenders.items():
            rows = f"FROM {source.format(relation)}"
            timed, checked = (
                f"SELECT sum((item).id) {rows}",
                f"SELECT count(*), sum(distance) {rows}",
            )
            queries[name] = Query(lab, timed, checked, [index], settings={"role": READER})
        seconds[work] = race(lab, queries, seconds_each=1)
    for subject, caption in ((VIEW, "through a view"), (POLICY, "under a policy")):
        for work, taken in seconds.items():
            values = scaled({name: taken[name] for name in (TABLE, subject)}, 1e3)
            yield Figure(
                f"A third of the places {caption}, ms", work, values, REACH, subject, (TABLE,)
            )


def _contenders(lab: Lab, name: str, condition: str) -> dict[str, tuple[str, Index]]:
    """Each one's relation, and the index under it."""
    places = datasets.places(lab)
    third = lab.table(f"{name}_places", f"SELECT * FROM {places} WHERE {condition}")
    guarded = lab.table(f"{name}_guarded", f"TABLE {places}")
    lab.db.execute(
        f"""CREATE VIEW {name}_view AS SELECT * FROM {places} WHERE {condition};
            ALTER TABLE {guarded} ENABLE ROW LEVEL SECURITY;
            CREATE POLICY shown ON {guarded} USING ({condition})"""
    )
    tables = {TABLE: (third, third), VIEW: (f"{name}_view", places), POLICY: (guarded, guarded)}
    return {key: (relation, lab.index(table, "rtree")) for key, (relation, table) in tables.items()}


def _one_by_one(
    lab: Lab, contenders: dict[str, tuple[str, Index]], probes: str
) -> dict[str, float]:
    """Each call is parsed and planned alone. They are sent together, to leave the client out."""
    origins = lab.db.execute(f"SELECT p::text FROM {probes} LIMIT {STATEMENTS}").fetchall()

    def run(relation: str, index: Index) -> float:
        call = f"SELECT sum((item).id) FROM knn(NULL::{relation}, point '{{}}', 10)"
        with lab.only([index], {"role": READER}):
            seconds = lab.seconds("; ".join(call.format(origin) for (origin,) in origins))
            if not lab.scalar("SELECT indexed FROM rtree_last_search()"):
                raise AssertionError(f"{index.name} was not read by {call}")
            return seconds

    return in_turn(lab, {name: partial(run, *each) for name, each in contenders.items()})
