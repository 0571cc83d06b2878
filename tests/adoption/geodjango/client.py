"""A GeoDjango program. It has a process of its own, since Django is configured once in each.

`client.py DATABASE migrate` writes migrations beside the models and applies them.
`client.py DATABASE query` prints, as JSON, each query's SQL and the ids that it gave.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any

import django
from django.apps import apps
from django.conf import settings
from django.contrib.gis.db.models.functions import Distance, GeometryDistance
from django.contrib.gis.geos import Point
from django.contrib.gis.measure import D
from django.core.management import call_command
from django.db import connection
from django.db.models import QuerySet

from nearest_orm.django import After

ORIGIN = Point(2.35, 48.85, srid=4326)
RADIUS = D(km=50)


def queries(field: str) -> Iterator[tuple[str, QuerySet[Any]]]:
    places = apps.get_model("atlas", "Place").objects
    ranked = places.annotate(distance=Distance(field, ORIGIN)).order_by("distance", "pk")
    last = ranked[9]
    yield "nearest", ranked[:10]
    yield "spheroid", places.order_by(Distance(field, ORIGIN, spheroid=True))[:10]
    yield "operator", places.order_by(GeometryDistance(field, ORIGIN))[:10]
    yield "farthest", places.order_by(-GeometryDistance(field, ORIGIN))[:10]
    yield "distance_lte", places.filter(**{f"{field}__distance_lte": (ORIGIN, RADIUS)})
    reach = RADIUS if field == "geography" else 0.5
    yield "dwithin", places.filter(**{f"{field}__dwithin": (ORIGIN, reach)})
    yield "nearest within", ranked.filter(distance__lte=RADIUS)[:10]
    yield "page by offset", ranked[10:20]
    yield "page by distance", ranked.filter(distance__gt=last.distance)[:10]
    yield "page by row", ranked.filter(After(distance=last.distance.m, pk=last.pk))[:10]


def main(database: str, command: str) -> None:
    engine = {"ENGINE": "django.contrib.gis.db.backends.postgis"}
    settings.configure(
        DEBUG=True,  # Records the SQL.
        DATABASES={"default": engine | json.loads(database)},
        DEFAULT_AUTO_FIELD="django.db.models.AutoField",
        INSTALLED_APPS=["django.contrib.gis", "atlas"],
    )
    django.setup()
    if command == "migrate":
        call_command("makemigrations", "atlas")
        call_command("migrate")
        call_command("makemigrations", check_changes=True)
        return
    sent = {}
    for field in ("geometry", "geography"):
        for name, query in queries(field):
            ids = [place.pk for place in query]
            sent[f"{field} {name}"] = connection.queries[-1]["sql"], ids
    print(json.dumps(sent))


if __name__ == "__main__":
    main(*sys.argv[1:])
