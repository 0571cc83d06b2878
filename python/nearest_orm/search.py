"""The names in the extension's SQL that both ORMs need."""

from typing import Literal, TypedDict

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


def operator_of(metric: Metric) -> str:
    if metric not in _OPERATORS:
        raise ValueError(f"unknown metric {metric!r}; use one of: {', '.join(_OPERATORS)}")
    return _OPERATORS[metric]


def named_arguments(options: KnnOptions) -> dict[str, object]:
    """The options, checked: their names become part of the SQL text.

    Callers bind strings as text, since PostgreSQL can infer no type for a `region` parameter.
    """
    known = KnnOptions.__annotations__
    for name in options:
        if name not in known:
            raise TypeError(f"unknown knn option {name!r}; use any of: {', '.join(known)}")
    return dict(options)
