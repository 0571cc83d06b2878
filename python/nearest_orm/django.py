"""The `point` field, the `rtree` index, distances and `knn` for Django."""

from typing import TYPE_CHECKING, Any, TypeVar, Unpack

from django.contrib.postgres.indexes import PostgresIndex
from django.core.exceptions import ValidationError
from django.db import connections, models, router
from django.db.backends.postgresql.schema import DatabaseSchemaEditor
from django.db.models.expressions import Combinable
from django.db.models.query import RawQuerySet

from nearest_orm.point import Point, PointLike
from nearest_orm.search import KnnOptions, Metric, named_arguments, operator_of

__all__ = ["After", "Distance", "PointField", "RTreeIndex", "knn"]

Model = TypeVar("Model", bound=models.Model)

# These classes are generic only in Django's type stubs.
if TYPE_CHECKING:
    _Field = models.Field[PointLike | Combinable, Point]
    _Lookup = models.Lookup[Point]
else:
    _Field, _Lookup = models.Field, models.Lookup


class PointField(_Field):
    """A `point` column. It reads as `Point`, and takes anything that `Point.of` does."""

    description = "A point, (x, y)"
    empty_strings_allowed = False

    def db_type(self, connection: object) -> str:
        return "point"

    def get_placeholder(self, value: object, compiler: object, connection: object) -> str:
        return "%s::point"

    def from_db_value(self, value: str | None, *_: object) -> Point | None:
        return None if value is None else Point.of(value)

    def get_prep_value(self, value: PointLike | None) -> str | None:
        return None if value is None else str(Point.of(value))

    def to_python(self, value: PointLike | None) -> Point | None:
        try:
            return None if value is None else Point.of(value)
        except ValueError as error:
            raise ValidationError(str(error), code="invalid") from None

    def formfield(self, *arguments: Any, **options: Any) -> Any:
        options.setdefault("empty_value", None)
        return super().formfield(*arguments, **options)


@PointField.register_lookup
class _Equal(_Lookup):
    """`point` has no `=`, and `~=` is fuzzy. This is exact, and the index serves it."""

    lookup_name = "exact"

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, tuple[Any, ...]]:
        column, column_values = self.process_lhs(compiler, connection)
        point, values = self.process_rhs(compiler, connection)
        return f"{column} <@ box({point}::point, {point}::point)", (
            *column_values,
            *values,
            *values,
        )


class RTreeIndex(PostgresIndex):
    """An `rtree` index, for `Meta.indexes`. It also takes `include` and `condition`."""

    suffix = "rtree"

    def __init__(self, *expressions: Any, fillfactor: int | None = None, **options: Any) -> None:
        self.fillfactor = fillfactor
        super().__init__(*expressions, **options)

    def deconstruct(self) -> Any:
        path, expressions, options = super().deconstruct()
        if self.fillfactor is not None:
            options["fillfactor"] = self.fillfactor
        return path, expressions, options

    def create_sql(self, model: Any, schema_editor: Any, using: str = "", **options: Any) -> Any:
        # GeoDjango's editor makes any index on one spatial field a GiST index, and discards its
        # `include`, `condition` and `concurrently`.
        if hasattr(schema_editor, "geom_index_type"):
            schema_editor = DatabaseSchemaEditor(schema_editor.connection)
        return super().create_sql(model, schema_editor, using, **options)

    def get_with_params(self) -> list[str]:
        return [] if self.fillfactor is None else [f"fillfactor = {self.fillfactor:d}"]


class Distance(models.Func):
    """The distance from a field to a point or to an expression; metres for `sphere`."""

    template = "(%(expressions)s)"

    def __init__(
        self, field: str | Combinable, origin: PointLike | Combinable, metric: Metric
    ) -> None:
        if not isinstance(origin, Combinable):
            origin = models.Value(Point.of(origin), PointField())
        joiner = f" {operator_of(metric)} "
        super().__init__(field, origin, arg_joiner=joiner, output_field=models.FloatField())


class After(models.Func):
    """The filter for the next page: `After(distance=last.distance, pk=last.pk)`.

    It compares the fields as one row, in the order given, which is the form that the index serves.
    """

    template = "%(expressions)s"
    arg_joiner = " > "

    def __init__(self, **last: object) -> None:
        if not last:
            raise TypeError("After needs the ordering fields, with the last row's values")
        row = {"function": "ROW", "output_field": models.Field()}
        super().__init__(
            models.Func(*map(models.F, last), **row),
            models.Func(*map(models.Value, last.values()), **row),
            output_field=models.BooleanField(),
        )


def knn(
    model: type[Model], origin: PointLike, k: int | None = None, **options: Unpack[KnnOptions]
) -> "RawQuerySet[Model]":
    """The `k` instances nearest to `origin`, in order, each with a `distance` attribute."""
    database = router.db_for_read(model)
    table = connections[database].ops.quote_name(model._meta.db_table).replace("%", "%%")
    named = named_arguments(options)
    rest = (f"{name} => %s{'::text' if isinstance(v, str) else ''}" for name, v in named.items())
    arguments = ", ".join([f"NULL::{table}", "%s::point", "%s", *rest])
    query = f"SELECT (item).*, distance FROM knn({arguments})"
    return model._base_manager.db_manager(database).raw(
        query, [str(Point.of(origin)), k, *named.values()]
    )
