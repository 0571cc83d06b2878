"""The `point` type, distances and the search functions for SQLAlchemy.

The index needs nothing from here: `Index(name, column, postgresql_using="rtree")`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, Unpack

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql.base import ischema_names
from sqlalchemy.orm import aliased, class_mapper
from sqlalchemy.sql import operators
from sqlalchemy.sql.expression import Grouping
from sqlalchemy.types import UserDefinedType

from nearest_orm.point import Point, PointLike
from nearest_orm.search import (
    ClosestPairsOptions,
    KnnJoinOptions,
    KnnOptions,
    Metric,
    ReverseKnnOptions,
    named_arguments,
    operator_of,
    sites_text,
)

__all__ = ["PointType", "closest_pairs", "distance", "knn", "knn_join", "reverse_knn"]

Model = TypeVar("Model")
Other = TypeVar("Other")
PointExpression = sa.SQLColumnExpression[Point] | sa.SQLColumnExpression[Point | None]


class PointType(UserDefinedType[Point]):
    """A `point` column. It reads as `Point`, and takes anything that `Point.of` does."""

    cache_ok = True

    class Comparator(UserDefinedType.Comparator[Point]):
        def operate(self, op: Any, *other: Any, **options: Any) -> sa.ColumnElement[Any]:
            if op not in (operators.eq, operators.ne) or other[0] is None:
                return super().operate(op, *other, **options)
            # `point` has no `=`, and `~=` is fuzzy. This is exact, and the index serves it.
            corner = _expression(other[0])
            equal = self.expr.bool_op("<@")(sa.func.box(corner, corner))
            return equal if op is operators.eq else ~equal

    comparator_factory = Comparator

    @property
    def python_type(self) -> type[Point]:
        return Point

    def get_col_spec(self, **_: Any) -> str:
        return "POINT"

    def bind_expression(self, bindvalue: sa.BindParameter[Point]) -> sa.ColumnElement[Point]:
        # Through text, so that no driver applies a point encoding of its own.
        return sa.cast(sa.cast(bindvalue, sa.Text), self)

    def bind_processor(self, dialect: sa.Dialect) -> Callable[[Any], str | None]:
        return lambda value: None if value is None else str(Point.of(value))

    def literal_processor(self, dialect: sa.Dialect) -> Callable[[Any], str]:
        return lambda value: f"'{Point.of(value)}'"

    def result_processor(self, dialect: sa.Dialect, coltype: object) -> Callable[[Any], Any]:
        return lambda value: None if value is None else Point.of(value)


class _RowType(UserDefinedType[Any]):
    """A table's row type, which is how the extension's functions are told the table."""

    cache_ok = True

    def __init__(self, table: sa.FromClause) -> None:
        self.table = table

    def get_col_spec(self, **options: Any) -> str:
        return str(options["identifier_preparer"].format_table(self.table))


# Lets reflection, and so Alembic's autogenerate, recognise the column.
ischema_names.setdefault("point", PointType)


def distance(
    column: PointExpression, origin: PointLike | PointExpression, metric: Metric
) -> sa.ColumnElement[float]:
    """The distance from a column to a point or to another column; metres for `sphere`."""
    return _expression(column).op(operator_of(metric), return_type=sa.Double[float]())(
        _expression(origin)
    )


def knn(
    model: type[Model], origin: PointLike, k: int | None = None, **options: Unpack[KnnOptions]
) -> sa.Select[Model, float]:
    """A query for the `k` instances nearest to `origin`, each with its distance, in order."""
    arguments = _table(model), _expression(origin), _count(k)
    found = _call("knn", arguments, options).table_valued("item", _distance())
    order = found.c.distance.desc() if options.get("farthest") else found.c.distance
    item = _instances(model, found.c.item)
    return sa.select(item, found.c.distance).join_from(found, item, sa.true()).order_by(order)


def knn_join(
    source: type[Model], target: type[Other], k: int | None = 1, **options: Unpack[KnnJoinOptions]
) -> sa.Select[Model, Other, int, float]:
    """A query for each instance of `source` with its `k` nearest of `target`.

    Its rows are (item, neighbor, rank, distance).
    """
    call = _call("knn_join", (_table(source), _table(target), _count(k)), options)
    found = call.table_valued("item", "neighbor", sa.column("rank", sa.BigInteger), _distance())
    item = _instances(source, found.c.item, "item")
    neighbor = _instances(target, found.c.neighbor, "neighbor")
    query = sa.select(item, neighbor, found.c.rank, found.c.distance)
    return query.join_from(found, item, sa.true()).join(neighbor, sa.true())


def closest_pairs(
    source: type[Model],
    target: type[Other],
    k: int | None = 1,
    **options: Unpack[ClosestPairsOptions],
) -> sa.Select[Model, Other, float]:
    """A query for the `k` closest pairs, in order. Its rows are (item, neighbor, distance)."""
    call = _call("closest_pairs", (_table(source), _table(target), _count(k)), options)
    found = call.table_valued("item", "neighbor", _distance())
    item = _instances(source, found.c.item, "item")
    neighbor = _instances(target, found.c.neighbor, "neighbor")
    query = sa.select(item, neighbor, found.c.distance).order_by(found.c.distance)
    return query.join_from(found, item, sa.true()).join(neighbor, sa.true())


def reverse_knn(
    model: type[Model],
    sites: Iterable[PointLike],
    k: int | None = 1,
    among: type[Any] | None = None,
    **options: Unpack[ReverseKnnOptions],
) -> sa.Select[Model, int, float]:
    """A query for the instances that have one of `sites` among their `k` nearest.

    Its rows are (item, site, distance), and `site` counts from 1.
    """
    competitors = sa.null() if among is None else _table(among)
    arguments = _table(model), _typed(sites_text(sites)), _count(k), competitors
    call = _call("reverse_knn", arguments, options)
    found = call.table_valued("item", sa.column("site", sa.Integer), _distance())
    item = _instances(model, found.c.item, "item")
    return sa.select(item, found.c.site, found.c.distance).join_from(found, item, sa.true())


def _call(
    function: str, arguments: Iterable[sa.SQLColumnExpression[Any]], options: Mapping[str, object]
) -> sa.Function[Any]:
    named = (
        sa.literal_column(name).op("=>")(_typed(value))
        for name, value in named_arguments(function, options).items()
    )
    return sa.Function(function, *arguments, *named)


def _instances(
    model: type[Model], row: sa.ColumnElement[Any], name: str | None = None
) -> type[Model]:
    """The model, read from a column of its table's row type."""
    fields = (
        Grouping(row).op(".", return_type=column.type)(sa.column(column.name)).label(column.name)
        for column in class_mapper(model).local_table.columns
    )
    rows = sa.select(*fields).correlate(row.table).lateral()
    return aliased(model, rows, name=name, adapt_on_names=True)


def _table(model: type[Any]) -> sa.ColumnElement[Any]:
    return sa.cast(sa.null(), _RowType(class_mapper(model).local_table))


def _count(k: int | None) -> sa.ColumnElement[int]:
    return sa.literal(k, sa.BigInteger)


def _distance() -> sa.ColumnClause[float]:
    return sa.column("distance", sa.Double[float]())


def _typed(value: object) -> sa.ColumnElement[Any]:
    return sa.cast(value, sa.Text) if isinstance(value, str) else sa.literal(value)


def _expression(value: PointLike | PointExpression) -> sa.SQLColumnExpression[Any]:
    if isinstance(value, sa.SQLColumnExpression):
        return value
    return sa.literal(Point.of(value), PointType())
