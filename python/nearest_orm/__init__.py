"""The `nearest` extension for SQLAlchemy and Django, in the modules of those names."""

from nearest_orm.point import Point, PointLike
from nearest_orm.search import KnnOptions, Metric

__all__ = ["KnnOptions", "Metric", "Point", "PointLike"]
