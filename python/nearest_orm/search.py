"""The names in the extension's SQL that both ORMs need."""

from collections.abc import Iterable, Mapping
from typing import Literal, TypedDict

from nearest_orm.point import Point, PointLike

Metric = Literal["euclidean", "sphere", "manhattan"]

_OPERATORS: dict[Metric, str] = {"euclidean": "<->", "sphere": "<~>", "manhattan": "<+>"}


class KnnOptions(TypedDict, total=False):
    """The optional arguments of the SQL function `knn`."""

    metric: Metric
    region: str  # A box, circle or polygon in PostgreSQL's text form.
    min_distance: float
    max_distance: float
    farthest: bool
    ties: bool
    method: Literal["auto", "best_first", "depth_first", "depth_first_minmax"]
    key: str


class KnnJoinOptions(TypedDict, total=False):
    """The optional arguments of `knn_join`."""

    metric: Metric
    max_distance: float
    ties: bool
    key: str
    target_key: str


class ClosestPairsOptions(KnnJoinOptions, total=False):
    """The optional arguments of `closest_pairs`."""

    region: str
    method: Literal["auto", "heap", "range_first", "join_first"]


class ReverseKnnOptions(TypedDict, total=False):
    """The optional arguments of `reverse_knn`, but for `among`."""

    metric: Metric
    method: Literal["auto", "circle", "each"]
    key: str
    among_key: str


_OPTIONS: dict[str, type] = {
    "knn": KnnOptions,
    "knn_join": KnnJoinOptions,
    "closest_pairs": ClosestPairsOptions,
    "reverse_knn": ReverseKnnOptions,
}


def operator_of(metric: Metric) -> str:
    if metric not in _OPERATORS:
        raise ValueError(f"unknown metric {metric!r}; use one of: {', '.join(_OPERATORS)}")
    return _OPERATORS[metric]


def named_arguments(function: str, options: Mapping[str, object]) -> dict[str, object]:
    """The options, checked: their names become part of the SQL text.

    Callers bind strings as text, since PostgreSQL can infer no type for a `region` parameter.
    """
    known = _OPTIONS[function].__annotations__
    for name in options:
        if name not in known:
            raise TypeError(f"unknown {function} option {name!r}; use any of: {', '.join(known)}")
    return dict(options)


def sites_text(sites: Iterable[PointLike]) -> str:
    """The text of a `point[]`. Raises ValueError if a site is not a point."""
    return "{" + ",".join(f'"{Point.of(site)}"' for site in sites) + "}"
