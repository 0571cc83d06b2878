"""The `point` type, distances and `knn` for SQLAlchemy.

The index needs nothing from here: `Index(name, column, postgresql_using="rtree")`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, Unpack

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql.base import ischema_names
from sqlalchemy.orm import aliased, class_mapper
from sqlalchemy.sql import operators
from sqlalchemy.sql.expression import Grouping
from sqlalchemy.types import UserDefinedType

from nearest_orm.point import Point, PointLike
from nearest_orm.search import KnnOptions, Metric, named_arguments, operator_of

__all__ = ["PointType", "distance", "knn"]

Model = TypeVar("Model")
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
    table = class_mapper(model).local_table
    named = (
        sa.literal_column(name).op("=>")(_typed(value))
        for name, value in named_arguments(options).items()
    )
    source = sa.cast(sa.null(), _RowType(table))
    call = sa.func.knn(source, _expression(origin), sa.literal(k, sa.BigInteger), *named)
    found = call.table_valued("item", sa.column("distance", sa.Double))
    item = Grouping(found.c.item)
    fields = (
        item.op(".", return_type=column.type)(sa.column(column.name)).label(column.name)
        for column in table.columns
    )
    rows = sa.select(*fields, found.c.distance.label("knn_distance")).subquery()
    measured = rows.c.knn_distance
    order = measured.desc() if options.get("farthest") else measured
    instance = aliased(model, rows, adapt_on_names=True)
    return sa.select(instance, measured.label("distance")).order_by(order)


def _typed(value: object) -> sa.ColumnElement[Any]:
    return sa.cast(value, sa.Text) if isinstance(value, str) else sa.literal(value)


def _expression(value: PointLike | PointExpression) -> sa.SQLColumnExpression[Any]:
    if isinstance(value, sa.SQLColumnExpression):
        return value
    return sa.literal(Point.of(value), PointType())
