"""The `nearest` extension for SQLAlchemy and Django, in the modules of those names."""

from nearest_orm.point import Point, PointLike
from nearest_orm.search import (
    ClosestPairsOptions,
    KnnJoinOptions,
    KnnOptions,
    Metric,
    ReverseKnnOptions,
)

__all__ = [
    "ClosestPairsOptions",
    "KnnJoinOptions",
    "KnnOptions",
    "Metric",
    "Point",
    "PointLike",
    "ReverseKnnOptions",
]
