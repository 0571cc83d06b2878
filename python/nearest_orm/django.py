"""The `point` field, the `rtree` index, distances and the search functions for Django."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, Unpack

from django.contrib.postgres.indexes import PostgresIndex
from django.core.exceptions import ValidationError
from django.db import connections, models, router
from django.db.backends.postgresql.schema import DatabaseSchemaEditor
from django.db.models.expressions import Combinable
from django.db.models.query import RawQuerySet
from django.db.models.sql import Query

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

__all__ = [
    "After",
    "Distance",
    "Match",
    "Pair",
    "PointField",
    "RTreeIndex",
    "ReverseNeighbor",
    "closest_pairs",
    "knn",
    "knn_join",
    "reverse_knn",
]

Model = TypeVar("Model", bound=models.Model)
Other = TypeVar("Other", bound=models.Model)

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


class Match(NamedTuple, Generic[Model, Other]):
    """A row of `knn_join`."""

    item: Model
    neighbor: Other
    rank: int
    distance: float


class Pair(NamedTuple, Generic[Model, Other]):
    """A row of `closest_pairs`."""

    item: Model
    neighbor: Other
    distance: float


class ReverseNeighbor(NamedTuple, Generic[Model]):
    """A row of `reverse_knn`. `site` counts from 1."""

    item: Model
    site: int
    distance: float


def knn(
    model: type[Model], origin: PointLike, k: int | None = None, **options: Unpack[KnnOptions]
) -> "RawQuerySet[Model]":
    """The `k` instances nearest to `origin`, in order, each with a `distance` attribute."""
    database = router.db_for_read(model)
    call, named = _call("knn", [_table(model, database), "%s::point", "%s"], options)
    return model._base_manager.db_manager(database).raw(
        f"SELECT (item).*, distance FROM {call}", [str(Point.of(origin)), k, *named]
    )


def knn_join(
    source: type[Model], target: type[Other], k: int | None = 1, **options: Unpack[KnnJoinOptions]
) -> list[Match[Model, Other]]:
    """Each instance of `source` with its `k` nearest of `target`."""
    rows = _pairs("knn_join", source, target, k, options, "rank, distance")
    return [Match(*row) for row in rows]


def closest_pairs(
    source: type[Model],
    target: type[Other],
    k: int | None = 1,
    **options: Unpack[ClosestPairsOptions],
) -> list[Pair[Model, Other]]:
    """The `k` closest pairs of an instance of `source` and one of `target`, in order."""
    return [Pair(*row) for row in _pairs("closest_pairs", source, target, k, options, "distance")]


def reverse_knn(
    model: type[Model],
    sites: Iterable[PointLike],
    k: int | None = 1,
    among: type[models.Model] | None = None,
    **options: Unpack[ReverseKnnOptions],
) -> list[ReverseNeighbor[Model]]:
    """The instances that have one of `sites` among their `k` nearest."""
    database = router.db_for_read(model)
    competitors = "NULL" if among is None else _table(among, database)
    arguments = [_table(model, database), "%s::point[]", "%s", competitors]
    call, named = _call("reverse_knn", arguments, options)
    rows = _rows(
        database, {"item": model}, f"site, distance FROM {call}", [sites_text(sites), k, *named]
    )
    return [ReverseNeighbor(*row) for row in rows]


def _pairs(
    function: str,
    source: type[models.Model],
    target: type[models.Model],
    k: int | None,
    options: Mapping[str, object],
    numbers: str,
) -> Iterator[list[Any]]:
    database = router.db_for_read(source)
    call, named = _call(
        function, [_table(source, database), _table(target, database), "%s"], options
    )
    return _rows(
        database, {"item": source, "neighbor": target}, f"{numbers} FROM {call}", [k, *named]
    )


def _rows(
    database: str, instances: Mapping[str, type[models.Model]], rest: str, values: Sequence[Any]
) -> Iterator[list[Any]]:
    """Selects an instance from each of some columns, and then the `rest` of a query."""
    connection = connections[database]
    fields = {name: model._meta.concrete_fields for name, model in instances.items()}
    columns = [(name, field) for name in fields for field in fields[name]]
    selected = "".join(f"({name}).{_quoted(str(it.column), database)}, " for name, it in columns)
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT {selected}{rest}", values)
        found = cursor.fetchall()
    compiler = Query(instances["item"]).get_compiler(connection=connection)
    converters = compiler.get_converters([field.get_col(name) for name, field in columns])
    for row in map(iter, compiler.apply_converters(found, converters)):
        built = [
            model.from_db(
                database, [it.attname for it in fields[name]], [next(row) for _ in fields[name]]
            )
            for name, model in instances.items()
        ]
        yield [*built, *row]


def _call(
    function: str, arguments: list[str], options: Mapping[str, object]
) -> tuple[str, list[Any]]:
    """Its SQL, and the values of the options."""
    named = named_arguments(function, options)
    rest = (f"{name} => %s{'::text' if isinstance(v, str) else ''}" for name, v in named.items())
    return f"{function}({', '.join([*arguments, *rest])})", list(named.values())


def _table(model: type[models.Model], database: str) -> str:
    return f"NULL::{_quoted(model._meta.db_table, database)}"


def _quoted(name: str, database: str) -> str:
    return connections[database].ops.quote_name(name).replace("%", "%%")
